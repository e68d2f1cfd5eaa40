"""`characterize`: the design, the unit and the range at once, from readings at many stops.

No stop needs enough states to separate the channels, since all the readings are fitted together.
Any of the three may instead be kept from an earlier calibration.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamctl.calibration.channels import through_one_port
from beamctl.calibration.effects.base import Effect, Part, Prior, rms
from beamctl.calibration.effects.chips import bit_errors_in, chip_effects
from beamctl.calibration.effects.coupling import coupled, coupling_effects, lone_fields
from beamctl.calibration.effects.drift import drift, level
from beamctl.calibration.effects.gains import GainChanges
from beamctl.calibration.effects.leakage import Leakage
from beamctl.calibration.effects.patterns import as_stated, pattern_effects
from beamctl.calibration.effects.placement import FAR_M, Placement, is_far, offset_m
from beamctl.calibration.first_guess import rough_geometry, towards_the_probe
from beamctl.calibration.fit import Estimate, Fit, fit
from beamctl.calibration.health import crossed_cables, unit_of
from beamctl.calibration.one_stop import fit_gains
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import (
    MAX_CHECK_ERROR_DB,
    Calibration,
    Coverage,
    FitQuality,
    LearntDesign,
    LearntRange,
    LearntUnit,
    Origin,
)
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.directions import azimuth_elevation
from beamctl.model.elements.coupled import CoupledElements, over_a_band, reach_of
from beamctl.model.elements.element import polarizations_of, shared_pattern
from beamctl.model.findings import Finding
from beamctl.model.identity import BenchIdentity
from beamctl.model.interpolation import at_frequency
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import DB_PER_NEPER, Complexes, Floats, to_db
from beamctl.range.geometry import RangeGeometry, far_field_distance_m

_ROUNDS = 16
# Further rounds gain little that the beam of so many elements would show.
_LARGE, _ROUNDS_IF_LARGE = 200, 8
# A miss above this, that is not noise, is worth a word.
_NOTABLE_DB = -28.0
# Readings that were held back are few, so the error is never taken as less than this share of the
# noise on them.
_LEAST_OF_NOISE = 0.5
# The floor is that of directions whose cosine from boresight is above this.
_INNER_COSINE = 0.4
# How far, in nepers and radians, a gain may be from what the first stop showed.
_GAIN_SPREAD = 1.0
# A stated distance is given up if the fitted one is so many standard errors from it.
_RULED_OUT = 15.0
# An outline is fitted to so many readings for each element, and so many more at each visit.
_OUTLINE_READINGS, _OUTLINE_STATES = 8, 8
# Nothing is chased that would show less than this in a beam: -70 dB. It would take much longer.
_DEEPEST_FLOOR = 3e-4
_EARLIER = "the active calibration"


@dataclass(frozen=True, eq=False)
class Survey:
    """Readings whose first `anchors` visits are to one stop. `noise` is that of a repeat."""

    readings: Readings
    anchors: int
    noise: float | None = None


@dataclass(frozen=True)
class Characterizing:
    """`geometry` is what the bench states. The parts to `keep` are those of `earlier`."""

    array: PhasedArray
    geometry: RangeGeometry
    earlier: Calibration | None = None
    keep: frozenset[Part] = frozenset()

    @property
    def known_unit(self) -> LearntUnit | None:
        """The chips' tables as far as they are kept: whole, or only what all of them share."""
        if self.earlier is None or not self.keep & {"unit", "design"}:
            return None
        return self.earlier.unit if "unit" in self.keep else self.earlier.unit.as_usual()

    @property
    def known_design(self) -> LearntDesign | None:
        return self.earlier.design if self.earlier and "design" in self.keep else None

    @property
    def known_range(self) -> RangeGeometry | None:
        is_kept = self.earlier and "range" in self.keep
        return self.earlier.geometry_for(self.geometry) if self.earlier and is_kept else None


@dataclass(frozen=True, eq=False)
class _AtOneFrequency:
    """`miss` is the RMS error of the visits that were held back, and `inner_miss` that of those not
    far from boresight. Both, and `noise`, are shares of the readings' own level.
    """

    model: BenchModel
    bit_errors: dict[Kind, Complexes]
    strengths: Floats
    miss: float
    inner_miss: float
    noise: float | None
    crossed: list[Finding]
    sentences: dict[str, str]

    @property
    def error(self) -> float:
        """The error in a channel's field, as a share of it: what the miss shows beyond noise."""
        noise, miss = self.noise or 0.0, self.inner_miss
        return math.sqrt(max(miss**2 - noise**2, (_LEAST_OF_NOISE * min(noise, miss)) ** 2))


def characterize(
    job: Characterizing,
    surveys: Sequence[Survey],
    origin: Origin,
    identity: BenchIdentity,
    progress: Progress,
) -> Calibration:
    """Fits each survey. They rise in frequency."""
    array, rounds = job.array, _ROUNDS if job.array.size < _LARGE else _ROUNDS_IF_LARGE

    def checkpoint(index: int, done: int) -> None:
        progress("fitting", index * (rounds + 1) + done, len(surveys) * (rounds + 1))

    frequencies = np.array([each.readings.frequency_hz for each in surveys])
    usual = int(np.abs(frequencies - array.frequency_hz).argmin())
    surveys = [replace(each, readings=_as_modelled(each.readings, job)) for each in surveys]
    readings = surveys[usual].readings
    polarizations = _polarizations(readings.of_visits(slice(surveys[usual].anchors)), job.geometry)
    with one_thread():
        fits = [
            _at_one_frequency(job, survey, polarizations, rounds, partial(checkpoint, index))
            for index, survey in enumerate(surveys)
        ]
    error, found = max(each.error for each in fits), fits[usual].model.geometry
    unit, findings = unit_of(
        array,
        frequencies,
        np.array([each.model.gains for each in fits]),
        {kind: np.array([each.bit_errors[kind] for each in fits]) for kind in fits[0].bit_errors},
        max(error, job.known_design.error if job.known_design else 0),
        np.array([each.strengths for each in fits]),
    )
    findings += (crossed := fits[usual].crossed)
    miss_db = float(to_db(max(each.miss for each in fits)))
    quality = FitQuality(
        trusted=miss_db <= MAX_CHECK_ERROR_DB and not crossed,
        readings=readings.held.size,
        check_error_db=miss_db,
        gain_error_db=error / math.sqrt(2) * DB_PER_NEPER,
        phase_error_deg=math.degrees(error / math.sqrt(2)),
        warnings=(
            *(each.message for each in findings),
            *_of_the_miss(fits, miss_db),
            *_of_the_distance(array, job.geometry, found),
        ),
    )
    design = job.known_design or _design(array, fits, frequencies, readings, found, error)
    if is_far(found):
        found = replace(found, distance_m=job.geometry.distance_m)
    facts = {
        "stops": len(np.unique(readings.positions.round(1), axis=0)),
        "noise_db": None if (noise := fits[usual].noise) is None else float(to_db(noise)),
        "offset_m": offset_m(found, array.positions_m).round(5).tolist(),
        "weak_elements": [n for f in findings if f.kind == "weak_element" for n in f.elements],
    }
    kept = "; ".join(f"the {part}" for part in sorted(job.keep)) or None
    return Calibration(
        unit,
        quality,
        replace(origin, distance_m=found.distance_m, kept=kept),
        identity,
        design,
        LearntRange(found, job.geometry),
        tuple(findings),
        fits[usual].sentences,
        facts,
    )


def _at_one_frequency(
    job: Characterizing,
    survey: Survey,
    polarizations: Complexes | None,
    rounds: int,
    checkpoint: Callable[[int], None],
) -> _AtOneFrequency:
    readings, unit = survey.readings.normalized(), job.known_unit
    problem = Problem(readings, unit.with_its_chips(job.array, _EARLIER) if unit else job.array)
    base, effects = _start(job, problem, survey.anchors, polarizations)
    outline, least = _outline(problem, base, effects), _DEEPEST_FLOOR * job.array.size**0.5
    checked = fit(
        problem, base, effects, outline, rounds=rounds, least_noise=least, checkpoint=checkpoint
    )
    left = checked.prediction.residual
    going_on = _at_the_stated_distance(checked, job.geometry)
    del checked
    checkpoint(rounds)
    final = fit(problem, *going_on, rounds=rounds // 2, least_noise=least, uses_held=True)
    at, model, held = final.prediction, final.model, readings.held
    towards = towards_the_probe(readings, model.geometry, model.positions_m)
    is_inner = np.broadcast_to(towards[:, 2:] > _INNER_COSINE, held.shape)
    miss, inner_miss = (
        rms(left[rows]) / (rms(readings.values[rows]) + 1e-300)
        for rows in (held, held & is_inner if np.any(held & is_inner) else held)
    )
    noise = survey.noise and survey.noise / (rms(survey.readings.values[is_inner]) or 1)
    bit_errors = bit_errors_in(model, job.array)
    for kind, known in unit.bit_errors_at(readings.frequency_hz).items() if unit else ():
        bit_errors[kind] = bit_errors.get(kind, 0) + known
    lone = lone_fields(at)
    strengths = np.linalg.norm(at.fields, axis=(0, 1)) / np.linalg.norm(lone, axis=(0, 1))
    crossed = crossed_cables(at, lone)
    return _AtOneFrequency(
        model, bit_errors, strengths, miss, inner_miss, noise, crossed, final.sentences()
    )


def _outline(problem: Problem, base: BenchModel, effects: Sequence[Effect]) -> Estimate:
    """The gains and what all the elements share, from a few states of each visit.

    The first guess may be far out, and these steps are cheap.
    """
    readings = problem.readings
    if readings.codes is not None:
        states = _OUTLINE_READINGS * problem.array.size // len(readings.values) + _OUTLINE_STATES
        problem = Problem(readings.of_states(slice(states)), problem.array)
    few = [each for each in effects if 1 in each.prior.spreads.shape]
    return Estimate(fit(problem, base, few, rounds=_ROUNDS).estimate.unknowns)


def _at_the_stated_distance(
    free: Fit, stated: RangeGeometry
) -> tuple[BenchModel, Sequence[Effect], Estimate]:
    """What to go on from: the probe where the bench has it, unless that is clearly ruled out.

    A distance is only weakly seen, so any small fault of the model drags a free one about.
    """
    placement = next((each for each in free.effects if isinstance(each, Placement)), None)
    if placement is None or stated.mount.is_planar:
        return free.base, free.effects, free.estimate
    geometry = replace(free.model.geometry, distance_m=stated.distance_m or FAR_M)
    apart = abs(placement.bend(geometry) - placement.bend(free.model.geometry))
    if apart > _RULED_OUT * free.standard_errors(placement.name)[0, 3]:
        return free.base, free.effects, free.estimate
    turns = (free.prediction.response * free.prediction.response_on(geometry).conj())[0].sum(axis=0)
    gains = free.base.gains * np.exp(1j * np.angle(turns))
    effects = [each.holding_the_distance() if each is placement else each for each in free.effects]
    return (
        replace(free.base, geometry=geometry, gains=gains),
        effects,
        free.estimate.without(placement.name),
    )


def _start(
    job: Characterizing, problem: Problem, anchors: int, polarizations: Complexes | None
) -> tuple[BenchModel, list[Effect]]:
    """The model to start from, and the effects to fit on top of it."""
    readings, array, hertz = problem.readings, problem.array, problem.readings.frequency_hz
    anchored, model = through_one_port(array, job.geometry, readings.of_visits(slice(anchors)))
    if readings.codes is None:
        at_first_stop = anchored.values[0, :, 0]
    else:
        found = fit_gains(Problem(anchored.normalized(), array), model, [Leakage(1)]).fit
        at_first_stop = found.prediction.fields[0, 0] * rms(anchored.values)
    port = readings.of_visits(slice(anchors)).strongest_port
    geometry = job.known_range or rough_geometry(problem.of_port(port), at_first_stop, job.geometry)
    cut_phi_deg = _cut_of(towards_the_probe(readings, geometry, array.positions_m))
    effects: list[Effect] = []
    if design := job.known_design:
        elements = design.elements.at(hertz)
    else:
        shared = as_stated(
            shared_pattern(array.element), polarizations, hertz, cut_phi_deg is not None
        )
        elements = CoupledElements(shared, np.array([hertz]), _stated_coupling(array, hertz)[None])
        effects += pattern_effects(shared, array.size, cut_phi_deg)
        effects += coupling_effects(array.pattern(array.feed, hertz).positions_wavelengths)
    model = BenchModel(array.positions_m, elements, geometry, model.gains, np.array([0, 1 + 0j]))
    gains = at_first_stop / Prediction(problem, model).response[0, port]
    if job.earlier and "unit" in job.keep:
        known = at_frequency(job.earlier.unit.gains, job.earlier.unit.frequencies_hz, hertz)
        gains = known * np.vdot(known, gains) / np.vdot(known, known)
        effects.append(replace(level(readings), part="design" if "range" in job.keep else "range"))
    model = replace(model, gains=gains)
    effects += [
        GainChanges(Prior(np.full((array.size, 1), _GAIN_SPREAD))),
        Placement.of(model, hertz, cut_phi_deg),
    ]
    if readings.codes is None:
        return model, effects
    effects = [
        each
        for each in (*effects, *chip_effects(array, by_element=True))
        if each.part not in job.keep
    ]
    return model, [*effects, Leakage(readings.values.shape[2]), drift(readings)]


def _as_modelled(readings: Readings, job: Characterizing) -> Readings:
    """One port that always faces the array is taken to read the whole of its field.

    It cannot show the rest. A scanner's port is seen aslant, so what that costs it is modelled.
    """
    is_lone = len(readings.ports or ()) == 1 and "probe" not in readings.axes
    design = job.known_design
    is_polarized = design is not None and polarizations_of(design.elements) is not None
    if is_polarized or not (design or (is_lone and not job.geometry.mount.is_planar)):
        return readings
    return replace(readings.of_port(readings.strongest_port), ports=None)


def _polarizations(anchors: Readings, geometry: RangeGeometry) -> Complexes | None:
    """The parts of the field that the survey tells apart: the strongest port's, and any other."""
    if anchors.ports is None:
        return None
    port = anchors.ports[anchors.strongest_port]
    x, y, _ = anchors.poses(geometry).ports[0, port]
    parts: Complexes = np.array([[x, y], [y, -x]], complex) / math.hypot(x, y)
    return parts if len(anchors.ports) == 2 or "probe" in anchors.axes else parts[:1]


def _stated_coupling(array: PhasedArray, frequency_hz: float) -> Complexes:
    if not isinstance(stated := array.element, CoupledElements):
        return np.eye(array.size, dtype=complex)
    coupling = at_frequency(stated.coupling, stated.frequencies_hz, frequency_hz)
    return np.asarray(coupling / coupling.diagonal()[:, None])


def _cut_of(directions: Floats) -> float | None:
    """The φ of the one cut in which `directions` lie, if they do."""
    _, sizes, ((x, y), _) = np.linalg.svd(
        directions[:, :2] - directions[:, :2].mean(axis=0), full_matrices=False
    )
    phi_deg = 90 - (90 - round(math.degrees(math.atan2(y, x)), 1)) % 180
    return phi_deg if sizes[1] < 0.05 * sizes[0] else None


def _design(
    array: PhasedArray,
    fits: Sequence[_AtOneFrequency],
    frequencies_hz: Floats,
    readings: Readings,
    geometry: RangeGeometry,
    error: float,
) -> LearntDesign:
    directions = towards_the_probe(readings, geometry, array.positions_m)
    elements = over_a_band([coupled(each.model) for each in fits], reach_of(directions[:, :2]))
    azimuth, elevation = (
        (round(float(each.min())), round(float(each.max())))
        for each in azimuth_elevation(directions)
    )
    parts = 2 if len(readings.ports or ()) == 2 or "probe" in readings.axes else 1
    phi, band = _cut_of(directions), tuple(frequencies_hz.tolist())
    coverage = Coverage(azimuth, elevation, phi is not None, band, parts, phi or 0.0)
    drives = np.array([array.weights(array.first_codes, hertz) for hertz in frequencies_hz])
    return LearntDesign(elements, array.positions_m, error, coverage, drives)


def _of_the_miss(fits: Sequence[_AtOneFrequency], miss_db: float) -> list[str]:
    worst = max(fits, key=lambda each: each.miss)
    is_noise = worst.noise is not None and worst.noise > worst.inner_miss / 2
    mend = (
        "that is mostly noise, so raise the power or narrow the IF bandwidth"
        if is_noise
        else "check for echoes (set `gate` in [range]), drift, an axis that counts the wrong way, "
        "the shifter's `direction` and the elements' order"
    )
    said = f"readings that were held back differ from the fit by {miss_db:.1f} dB"
    if miss_db > MAX_CHECK_ERROR_DB:
        return [f"{said}, over the limit of {MAX_CHECK_ERROR_DB:g}; {mend}"]
    return [f"{said}, which limits the nulls; {mend}"] if to_db(worst.error) > _NOTABLE_DB else []


def _of_the_distance(array: PhasedArray, stated: RangeGeometry, found: RangeGeometry) -> list[str]:
    """Says so if the probe is near, and plainly not where the bench has it."""
    least_m = far_field_distance_m(array.positions_m, array.frequency_hz)
    said, seen = (each.distance_m or FAR_M for each in (stated, found))
    if min(said, seen) > least_m or abs(math.log(said / seen)) < 0.25:
        return []
    claim = f"{said:g} m" if stated.distance_m else "far away"
    return [
        f"the readings put the probe at {seen:.3g} m, and [range] has it {claim}; the former was "
        "used. Set `distance_m` there whenever the probe is near"
    ]
