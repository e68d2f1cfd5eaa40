"""Surveys at one or more frequencies → a calibration that knows how the array radiates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from beamctl.calibration.coupling_fit import CouplingFit, fit_coupling
from beamctl.calibration.fitting import MAX_CHECK_ERROR_DB, scaled_gains
from beamctl.calibration.result import Calibration, FitQuality, Origin, Radiation
from beamctl.calibration.survey import FAR_M, Survey
from beamctl.model.array import PhasedArray
from beamctl.model.directions import azimuth_elevation
from beamctl.model.elements.coupled import CoupledElements, ShapedElement, reach_of
from beamctl.model.identity import BenchIdentity
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import DB_PER_NEPER, Bools, Document, Floats, format_indices, to_db
from beamctl.range.geometry import RangeGeometry, centre_of, far_field_distance_m

_WEAK_DB = -5.0
# A miss above this, that is not noise, is worth a word.
_NOTABLE_DB = -28.0
# Readings that were held back are few, so the error is never taken as less than this share of the
# noise on them.
_LEAST_OF_NOISE = 0.5


def characterize(
    array: PhasedArray,
    surveys: Sequence[Survey],
    geometry: RangeGeometry,
    origin: Origin,
    identity: BenchIdentity,
    progress: Progress,
) -> Calibration:
    """Fits each survey. `surveys` rise in frequency, and `geometry` is what the bench states."""

    def checkpoint(index: int, done: int, total: int) -> None:
        progress("fitting", index * total + done, len(surveys) * total)

    with one_thread():
        fits = [
            fit_coupling(each, array, geometry, partial(checkpoint, at))
            for at, each in enumerate(surveys)
        ]
    frequencies = np.array([each.frequency_hz for each in surveys])
    usual = int(np.abs(frequencies - array.frequency_hz).argmin())
    error = max(map(_error_of, fits))
    channels, warnings = scaled_gains(
        array,
        frequencies,
        np.array([fit.gains for fit in fits]),
        {kind: np.array([fit.bit_errors[kind] for fit in fits]) for kind in fits[0].bit_errors},
        error,
    )
    found, survey = fits[usual].unknowns.geometry, surveys[usual]
    directions = survey.towards(found, array.positions_m)
    sound = (array.feed != 0) & ~np.isin(np.arange(array.size), channels.dead_elements)
    weak = np.flatnonzero(sound & (to_db(channels.gains[usual]) < _WEAK_DB))
    if weak.size:
        warnings.append(
            f"elements {format_indices(weak)} are weak, by up to "
            f"{-to_db(channels.gains[usual, weak]).min():.0f} dB"
        )
    miss_db = float(to_db(max(fit.miss for fit in fits)))
    quality = FitQuality(
        trusted=miss_db <= MAX_CHECK_ERROR_DB,
        readings=survey.values.shape[0] * survey.values.shape[1],
        check_error_db=miss_db,
        gain_error_db=error / math.sqrt(2) * DB_PER_NEPER,
        phase_error_deg=math.degrees(error / math.sqrt(2)),
        warnings=(
            *warnings,
            *_of_the_miss(fits, miss_db),
            *_of_the_distance(array, geometry, found),
        ),
    )
    if found.distance_m and found.distance_m > FAR_M / 100:
        found = replace(found, distance_m=geometry.distance_m)
    elements = _elements(fits, frequencies, sound, directions)
    radiation = Radiation(elements, array.positions_m, found, geometry)
    offset = found.origin_m + np.append(centre_of(array.positions_m), 0)
    facts: Document = {
        "stops": len(np.unique(survey.positions.round(1), axis=0)),
        "noise_db": None if (noise := fits[usual].noise) is None else float(to_db(noise)),
        "floor_db": float(to_db(error / math.sqrt(sound.sum()))),
        "coverage": _coverage(directions, frequencies, survey.parts),
        "offset_m": offset.round(5).tolist(),
        "weak_elements": weak.tolist(),
    }
    origin = replace(origin, distance_m=found.distance_m)
    return Calibration(channels, quality, origin, identity, facts, radiation)


def _error_of(fit: CouplingFit) -> float:
    """The error in a channel's field, as a share of it: what the miss shows beyond the noise."""
    noise = fit.noise or 0.0
    return math.sqrt(
        max(fit.inner_miss**2 - noise**2, (_LEAST_OF_NOISE * min(noise, fit.inner_miss)) ** 2)
    )


def _elements(
    fits: Sequence[CouplingFit], frequencies_hz: Floats, sound: Bools, directions: Floats
) -> CoupledElements:
    """Scales the fits so that a channel's own current is 1, and so is the element at boresight."""
    shapes, couplings, owns = [], [], []
    strongest = np.abs(fits[0].unknowns.shape[:, 0]).argmax()
    for unknowns in (fit.unknowns for fit in fits):
        ahead = unknowns.shape[:, 0]
        unit = np.linalg.norm(ahead) * np.exp(1j * np.angle(ahead[strongest]))
        per_gain = np.where(sound, 1 / np.where(sound, unknowns.currents.diagonal(), 1), 0)
        shapes.append(unknowns.shape / unit)
        couplings.append(unknowns.currents * per_gain[:, None] + np.diag(~sound))
        owns.append(unknowns.own * per_gain[:, None, None] / unit)
    shared = ShapedElement(np.array(shapes), frequencies_hz)
    return CoupledElements(
        shared, frequencies_hz, np.array(couplings), np.array(owns), reach_of(directions[:, :2])
    )


def _coverage(directions: Floats, frequencies_hz: Floats, parts: int) -> Document:
    azimuth, elevation = (
        [round(float(each.min())), round(float(each.max()))]
        for each in azimuth_elevation(directions)
    )
    across = np.linalg.svd(directions[:, :2] - directions[:, :2].mean(axis=0), compute_uv=False)
    return {
        "azimuth_deg": azimuth,
        "elevation_deg": elevation,
        "is_one_cut": bool(across[1] < 0.05 * across[0]),
        "frequencies_hz": frequencies_hz.tolist(),
        "polarizations": parts,
    }


def _of_the_miss(fits: Sequence[CouplingFit], miss_db: float) -> list[str]:
    worst = max(fits, key=lambda fit: fit.miss)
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
    return [f"{said}, which limits the nulls; {mend}"] * bool(to_db(_error_of(worst)) > _NOTABLE_DB)


def _of_the_distance(array: PhasedArray, stated: RangeGeometry, found: RangeGeometry) -> list[str]:
    """Says so if the probe is near, and plainly not where the bench has it."""
    least_m = far_field_distance_m(array.positions_m, array.frequency_hz)
    said, seen = (each.distance_m or FAR_M for each in (stated, found))
    if min(said, seen) > least_m or abs(math.log(said / seen)) < 0.25:
        return []
    claim = f"{said:g} m" if stated.distance_m else "far away"
    return [
        f"the readings put the probe at {seen:.3g} m, and [range] has it {claim}; the former was "
        "used"
    ]
