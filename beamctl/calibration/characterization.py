"""`characterize`: the design, the unit and the range at once, from readings at many stops.

No stop needs enough states to separate the channels, since all the readings are fitted together.
Any of the three may instead be kept from an earlier calibration.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamctl.calibration.chips import Chips, over_frequencies
from beamctl.calibration.effects.base import rms
from beamctl.calibration.effects.chips import chips_in
from beamctl.calibration.effects.coupling import coupled, lone_fields
from beamctl.calibration.effects.echoes import echoes_of
from beamctl.calibration.effects.leakage import leakage_in
from beamctl.calibration.effects.placement import FAR_M, is_far, offset_m
from beamctl.calibration.first_guess import cut_of, towards_the_probe
from beamctl.calibration.floor import floor_of
from beamctl.calibration.health import crossed_cables, unit_of
from beamctl.calibration.prediction import BenchModel
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import (
    MAX_CHECK_ERROR_DB,
    Calibration,
    Coverage,
    FitQuality,
    LearntDesign,
    LearntRange,
    Origin,
)
from beamctl.calibration.survey_fit import Characterizing, Survey, fit_survey
from beamctl.model.array import PhasedArray
from beamctl.model.directions import azimuth_elevation
from beamctl.model.elements.coupled import over_a_band, reach_of
from beamctl.model.elements.element import polarizations_of
from beamctl.model.findings import Finding
from beamctl.model.identity import BenchIdentity
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import DB_PER_NEPER, Complexes, Floats, to_db
from beamctl.range.geometry import RangeGeometry, far_field_distance_m
from beamctl.range.room import Room

# A miss above this, that is not noise, is worth a word.
_NOTABLE_DB = -28.0
# Readings that were held back are few, so the error is never taken as less than this share of the
# noise on them.
_LEAST_OF_NOISE = 0.5
# The floor is that of directions whose cosine from boresight is above this.
_INNER_COSINE = 0.4


@dataclass(frozen=True, eq=False)
class _AtOneFrequency:
    """`miss` is the RMS error of the visits that were held back, and `inner_miss` that of those not
    far from boresight. Both, and `noise`, are shares of the readings' own level.
    """

    model: BenchModel
    chips: Chips
    strengths: Floats
    leakage: Complexes | None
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
    array = job.array
    frequencies = np.array([each.readings.frequency_hz for each in surveys])
    usual = int(np.abs(frequencies - array.frequency_hz).argmin())
    surveys = [replace(each, readings=_as_modelled(each.readings, job)) for each in surveys]
    readings = surveys[usual].readings
    polarizations = _polarizations(readings.of_visits(slice(surveys[usual].anchors)), job.geometry)
    with one_thread():
        fits = [
            _at_one_frequency(
                job, survey, polarizations, partial(progress, "fitting", index, len(surveys))
            )
            for index, survey in enumerate(surveys)
        ]
    error, found = max(each.error for each in fits), fits[usual].model.geometry
    unit, findings = unit_of(
        array,
        frequencies,
        np.array([each.model.gains for each in fits]),
        over_frequencies([each.chips for each in fits]),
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
    rooms = [_room(each, gains) for each, gains in zip(fits, unit.gains, strict=True)]
    found = job.known_range or replace(found, rooms=tuple(filter(None, rooms)))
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
    checkpoint: Callable[[], None],
) -> _AtOneFrequency:
    fitted = fit_survey(job, survey, polarizations, checkpoint)
    final, unit = fitted.final, job.known_unit
    at, model, readings = final.prediction, final.model.as_it_ended(), final.prediction.problem.readings
    held, left = readings.held, fitted.checked.residual
    if readings.has_phase:
        turns = np.exp(
            1j * np.angle((readings.values * fitted.checked.values.conj()).sum(axis=(1, 2)))
        )
        left = readings.values - fitted.checked.values * turns[:, None, None]
    towards = towards_the_probe(readings, model.geometry, model.positions_m)
    is_inner = np.broadcast_to(towards[:, 2:] > _INNER_COSINE, held.shape)
    miss, inner_miss = (
        rms(left[rows]) / (rms(readings.values[rows]) + 1e-300)
        for rows in (held, held & is_inner if np.any(held & is_inner) else held)
    )
    noise = fitted.noise and fitted.noise / (rms(readings.values[is_inner]) or 1)
    chips = chips_in(model, job.array)
    lone = lone_fields(at)
    strengths = np.linalg.norm(at.fields, axis=(0, 1)) / np.linalg.norm(lone, axis=(0, 1))
    sentences = final.sentences()
    sentences["floor"] = f"{to_db(floor_of(fitted, towards)):.1f}"
    sentences["noise"] = f"{to_db(final.noise):.1f} {to_db(fitted.noise or 0):.1f}"
    global LAST
    LAST = fitted
    return _AtOneFrequency(
        model,
        chips + unit.chips_at(readings.frequency_hz) if unit else chips,
        strengths,
        leakage_in(final),
        miss,
        inner_miss,
        noise,
        crossed_cables(at, lone),
        sentences,
    )


def _room(fitted: _AtOneFrequency, unit_gains: Complexes) -> Room | None:
    """The echoes, and the leakage on the scale of the unit's gains."""
    model, leakage = fitted.model, None
    if fitted.leakage is not None:
        strongest = np.abs(model.gains).argmax()
        leakage = fitted.leakage * unit_gains[strongest] / model.gains[strongest]
    if leakage is None and not len(echoes_of(model)):
        return None
    return Room(float(coupled(model).frequencies_hz[0]), echoes_of(model), leakage)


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
    phi, band = cut_of(directions), tuple(frequencies_hz.tolist())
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
