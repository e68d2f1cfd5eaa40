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
from beamctl.calibration.effects.leakage import leakage_in, unphased_leakage_in
from beamctl.calibration.effects.placement import FAR_M, is_far, offset_m
from beamctl.calibration.first_guess import cut_of, towards_the_probe
from beamctl.calibration.fit import Fit
from beamctl.calibration.floor import Floor, floor_of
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

# A floor above this is worth a word, and one below this is not worth any more readings.
_NOTABLE_DB, _DEEP_ENOUGH_DB = -40.0, -60.0
# The check is of directions whose cosine from boresight is above this.
_INNER_COSINE = 0.4
# A trouble is more than this: in the echoes' power, the chips' states, and the path's changes.
_ECHOING_DB, _ROUGH_STATES, _LOOSE = -30.0, 0.015, 0.02
# Gains alone should fit one stop this well, with any chips.
_AT_ONE_STOP = 0.35


@dataclass(frozen=True, eq=False)
class _AtOneFrequency:
    """`miss` is the RMS error of the readings that were held back. That, `noise` and `at_one_stop`
    are shares of the readings' own level.
    """

    model: BenchModel
    chips: Chips
    strengths: Floats
    leakage: Complexes | None
    unphased_leakage: float
    floor: Floor
    miss: float
    noise: float | None
    at_one_stop: float
    troubles: int | None
    is_plain: bool
    crossed: list[Finding]
    sentences: dict[str, str]


@dataclass(frozen=True, eq=False)
class Characterized:
    """`troubles` counts which of rough chips, a loose mount and echoes the bench has. It is None if
    more readings would be of no use. A bench `is_plain` if it needed none of a real lab's effects.
    """

    calibration: Calibration
    troubles: int | None
    is_plain: bool


def characterize(
    job: Characterizing,
    surveys: Sequence[Survey],
    origin: Origin,
    identity: BenchIdentity,
    progress: Progress,
) -> Characterized:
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
    floor = max((each.floor for each in fits), key=lambda each: each.level)
    # The error of each weight that would give this floor.
    error = floor.level * math.sqrt(np.count_nonzero(array.feed))
    if job.known_design:
        error = math.hypot(error, job.known_design.error)
    if job.earlier and "unit" in job.keep:
        error = max(error, job.earlier.unit.uncertainty or 0)
    found = fits[usual].model.geometry
    unit, findings = unit_of(
        array,
        frequencies,
        np.array([each.model.gains for each in fits]),
        over_frequencies([each.chips for each in fits]),
        error,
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
            *_of_the_miss(max(fits, key=lambda each: each.miss), floor),
            *_of_the_distance(array, job.geometry, found),
        ),
    )
    design = job.known_design or _design(array, fits, frequencies, readings, found, error)
    rooms = [_room(each, gains, job.is_gated) for each, gains in zip(fits, unit.gains, strict=True)]
    found = replace(job.known_range or found, rooms=tuple(rooms))
    if is_far(found):
        found = replace(found, distance_m=job.geometry.distance_m)
    facts = {
        "stops": len(np.unique(readings.positions.round(1), axis=0)),
        "noise_db": None if (noise := fits[usual].noise) is None else float(to_db(noise)),
        "floor_limit": floor.sentence,
        "offset_m": offset_m(found, array.positions_m).round(5).tolist(),
        "weak_elements": [n for f in findings if f.kind == "weak_element" for n in f.elements],
    }
    kept = "; ".join(f"the {part}" for part in sorted(job.keep)) or None
    calibration = Calibration(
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
    return Characterized(calibration, fits[usual].troubles, fits[usual].is_plain)


def _at_one_frequency(
    job: Characterizing,
    survey: Survey,
    polarizations: Complexes | None,
    checkpoint: Callable[[], None],
) -> _AtOneFrequency:
    fitted = fit_survey(job, survey, polarizations, checkpoint)
    final, unit = fitted.final, job.known_unit
    at, model, readings = (
        final.prediction,
        final.model.as_it_ended(),
        final.prediction.problem.readings,
    )
    towards = towards_the_probe(readings, model.geometry, model.positions_m)
    is_inner = np.broadcast_to(towards[:, 2:] > _INNER_COSINE, readings.held.shape)
    rows = readings.held & is_inner if np.any(readings.held & is_inner) else readings.held
    level = rms(readings.values[rows]) + 1e-300
    chips, lone = chips_in(model, job.array), lone_fields(at)
    floor, crossed = (
        floor_of(final, towards, None if fitted.is_plain else fitted.noise),
        crossed_cables(at, lone),
    )
    is_enough = fitted.is_plain or crossed or to_db(floor.level) < _DEEP_ENOUGH_DB
    return _AtOneFrequency(
        model,
        chips + unit.chips_at(readings.frequency_hz) if unit else chips,
        np.abs(model.gains)
        * np.linalg.norm(at.response, axis=(0, 1))
        / np.linalg.norm(lone, axis=(0, 1)),
        leakage_in(final),
        unphased_leakage_in(final),
        floor,
        rms(fitted.checked.residual[rows]) / level,
        fitted.noise and fitted.noise / level,
        fitted.at_one_stop,
        None if is_enough else _troubles(final, chips),
        fitted.is_plain,
        crossed,
        final.sentences(),
    )


def _troubles(fitted: Fit, chips: Chips) -> int:
    echo_db = to_db(echoes_of(fitted.model).total)
    states = math.hypot(*map(rms, chips.state_errors.values()))
    changes = np.atleast_2d(fitted.model.changes)
    is_loose = rms(changes) > _LOOSE or bool(fitted.model.geometry.play)
    return int(echo_db > _ECHOING_DB) + int(states > _ROUGH_STATES) + int(is_loose)


def _room(fitted: _AtOneFrequency, unit_gains: Complexes, is_gated: bool) -> Room:
    """The echoes, and the leakage on the scale of the unit's gains."""
    model, strongest = fitted.model, np.abs(fitted.model.gains).argmax()
    scale = unit_gains[strongest] / model.gains[strongest]
    return Room(
        float(coupled(model).frequencies_hz[0]),
        echoes_of(model),
        None if fitted.leakage is None else fitted.leakage * scale,
        is_gated,
        float(fitted.unphased_leakage * abs(scale)),
    )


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


def _of_the_miss(worst: _AtOneFrequency, floor: Floor) -> list[str]:
    """The likeliest cause of a fit that failed, or of a floor that is poor."""
    if (miss_db := to_db(worst.miss)) <= MAX_CHECK_ERROR_DB:
        return [floor.sentence] if to_db(floor.level) > _NOTABLE_DB else []
    if worst.noise is not None and worst.noise > worst.miss / 2:
        cause = "that is mostly noise, so raise the power or narrow the IF bandwidth"
    elif worst.at_one_stop > _AT_ONE_STOP:
        cause = (
            "even at one stop the codes do not do what the bench says, so check the shifter's "
            "`direction`, its bits' order and the time that it takes to settle"
        )
    else:
        cause = (
            "one stop fits well, so check what changes as the array turns: an axis that slips or "
            "counts the wrong way, the elements' spacing and order, `distance_m`, and strong "
            "echoes; or else one channel's 180° bit is stuck"
        )
    return [
        f"readings that were held back differ from the fit by {miss_db:.1f} dB, over the limit of "
        f"{MAX_CHECK_ERROR_DB:g}; {cause}"
    ]


def _of_the_distance(array: PhasedArray, stated: RangeGeometry, found: RangeGeometry) -> list[str]:
    """Says so if the probe is near, and plainly not where the bench has it."""
    least_m = far_field_distance_m(array.positions_m, array.frequency_hz)
    said, seen = (each.distance_m or FAR_M for each in (stated, found))
    if min(said, seen) > least_m or abs(math.log(said / seen)) < 0.25:
        return []
    claim = f"{said:g} m" if stated.distance_m else "far away"
    place = "far away" if is_far(found) else f"at {seen:.3g} m"
    return [
        f"the readings put the probe {place}, and [range] has it {claim}; the former was "
        "used. Set `distance_m` there whenever the probe is near"
    ]
