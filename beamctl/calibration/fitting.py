"""Readings at one or more frequencies → a calibration, with how far it can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.gain_fit import fit_gains
from beamctl.calibration.gain_model import GainModel
from beamctl.calibration.probing import calibrated_control, deep_controls
from beamctl.calibration.result import ChannelGains, FitQuality
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Kind
from beamctl.model.misfit import misfit
from beamctl.model.progress import Progress
from beamctl.model.states import StateTable
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Floats, format_indices, to_db
from beamctl.range.geometry import (
    RangeGeometry,
    Stop,
    centre_of,
    far_field_distance_m,
    radius_of,
)

# Fresh readings must be predicted this well, relative to their own level.
MAX_CHECK_ERROR_DB = -14.0
_DEAD_BELOW = 0.1
_ENOUGH_FOR_CURVATURE = 10
_BLOCK_READINGS = 256


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings at one frequency. Those from `fitted` on are kept back to check the fit."""

    frequency_hz: float
    codes: Codes
    values: Complexes
    has_phase: bool
    fitted: int


@dataclass(frozen=True, eq=False)
class _FitAtOneFrequency:
    """`spread` is the gains' standard error and `uncertainty` a weight's, each as a share."""

    gains: Complexes
    bit_errors: list[Complexes]
    identifiable: bool
    residual_rms_db: float
    spread: float
    uncertainty: float
    check_error_db: float | None


def fit_calibration(
    array: PhasedArray,
    sets: list[Readings],
    geometry: RangeGeometry,
    stop: Stop,
    deep: bool,
    leakage: bool,
    progress: Progress,
) -> tuple[ChannelGains, FitQuality]:
    """Fits each frequency's readings, and gives the quality of the worst fit.

    `deep` also fits each bit's error, and `leakage` a constant stray path.
    """
    fits = []
    with one_thread():
        for done, readings in enumerate(sets):
            progress("fitting", done, len(sets))
            paths = geometry.paths_to(array, stop, readings.frequency_hz)
            fits.append(_fit(array, readings, paths, deep, leakage))
    channels, warnings = scaled_gains(
        array,
        np.array([each.frequency_hz for each in sets]),
        np.array([fit.gains for fit in fits]),
        {
            control.kind: np.array([fit.bit_errors[index] for fit in fits])
            for index, control in enumerate(deep_controls(array) if deep else [])
        },
        max(fit.uncertainty for fit in fits),
    )
    identifiable = all(fit.identifiable for fit in fits)
    checked = max((each for fit in fits if (each := fit.check_error_db) is not None), default=None)
    fails_its_check = checked is not None and checked > MAX_CHECK_ERROR_DB
    if not identifiable:
        count = calibrated_control(array).channels
        warnings = [
            "these readings do not fix the gains: others fit as well. Measure with each channel's "
            f"phase code drawn at random, {8 * count} readings with power alone or {2 * count} "
            "with phase, well above the noise"
        ]
    elif fails_its_check:
        warnings.append(
            f"fresh readings differ from the fit by {checked:.1f} dB, over the limit of "
            f"{MAX_CHECK_ERROR_DB:g}; check the shifter's `direction`, the signal level and the "
            "drift"
        )
    elif geometry.distance_m is None:
        warnings += _of_curvature(array, channels)
    # The log-gain's real and imaginary parts share the error about equally.
    part = max(fit.spread for fit in fits) / math.sqrt(2)
    return channels, FitQuality(
        trusted=identifiable and not fails_its_check,
        identifiable=identifiable,
        readings=len(sets[0].values),
        residual_rms_db=max(fit.residual_rms_db for fit in fits),
        check_error_db=checked,
        gain_error_db=part * 20 / math.log(10),
        phase_error_deg=math.degrees(part),
        warnings=tuple(warnings),
    )


def from_transmissions(
    array: PhasedArray, measured: StateTable, codes: Codes, frequencies_hz: Floats
) -> tuple[ChannelGains, FitQuality]:
    """Gains from each channel's S21 at `codes`, which is the one state of `measured`."""
    strongest = np.abs(measured.gains).sum(axis=(0, 2)).argmax()
    # The common phase turns too fast to interpolate, so it goes first.
    common = np.exp(1j * np.angle(measured.gains[:, [strongest]]))
    table = replace(measured, gains=measured.gains / common)
    nominal = np.array([array.weights(codes, each) for each in frequencies_hz])
    gains = np.array([table.at(each)[:, 0] for each in frequencies_hz])
    gains = (gains / np.where(nominal == 0, 1, nominal)).astype(complex)
    channels, warnings = scaled_gains(array, frequencies_hz, gains, {}, None)
    return channels, FitQuality(readings=array.size, warnings=tuple(warnings))


def _of_curvature(array: PhasedArray, channels: ChannelGains) -> list[str]:
    """A near probe that was taken to be far leaves a phase that grows as the radius squared."""
    row = int(np.abs(channels.frequencies_hz - array.frequency_hz).argmin())
    radius, hertz = radius_of(array.positions_m), float(channels.frequencies_hz[row])
    if array.size < _ENOUGH_FOR_CURVATURE:
        return []
    squares = ((array.positions_m - centre_of(array.positions_m)) ** 2).sum(axis=1) / radius**2
    # From 2D²/λ inwards: there the edge lags by a sixteenth of a turn.
    lags = np.append(0, np.geomspace(1 / 16, 3, 120))
    units = np.exp(1j * np.angle(channels.gains[row]))
    agreements = np.abs(np.exp(2j * np.pi * np.outer(lags, squares)) @ units) / array.size
    best = int(agreements.argmax())
    if agreements[best] < 0.7 or 1.001 - agreements[best] > (1 - agreements[0]) / 3:
        return []
    least_m = far_field_distance_m(array.positions_m, hertz)
    return [
        f"the phases curve as if the probe were about {least_m / 16 / lags[best]:.2g} m away, "
        f"inside 2D²/λ = {least_m:.2g} m. If so, this focuses the array on the probe and spoils "
        "its far field; set `distance_m` in [range], and calibrate again"
    ]


def scaled_gains(
    array: PhasedArray,
    frequencies_hz: Floats,
    gains: Complexes,
    bit_errors: Mapping[Kind, Complexes],
    uncertainty: float | None,
) -> tuple[ChannelGains, list[str]]:
    """Scales each frequency's gains to a median of 1, with a strong element's phase at zero."""
    fed = array.feed != 0
    typical = np.median(np.abs(gains[:, fed]), axis=1, keepdims=True)
    if not typical.all():
        raise InputError("most channels show no signal; check the source, the cables and the probe")
    sizes = np.abs(gains) / typical
    reference = int(np.argmax(fed & (sizes.min(axis=0) > 0.5 * sizes[:, fed].min(axis=0).max())))
    gains = np.where(fed, gains / typical * np.exp(-1j * np.angle(gains[:, [reference]])), 1)
    dead = np.flatnonzero(fed & (sizes.max(axis=0) < _DEAD_BELOW))
    warning = (
        f"elements {format_indices(dead)} do not answer their codes (dead, or a stuck 180° bit); "
        "plans work round them"
    )
    channels = ChannelGains(frequencies_hz, gains, bit_errors, uncertainty, tuple(dead.tolist()))
    return channels, [warning] if dead.size else []


def _terms(array: PhasedArray, readings: Readings, paths: Complexes) -> Complexes:
    """Each element's field at the probe in each reading, if it had no errors."""
    count = len(readings.values)
    # Single precision halves a large fit's memory, and errs by less than any receiver does.
    terms = np.empty((count, array.size), np.complex64 if count * array.size > 1e6 else complex)
    for start in range(0, count, _BLOCK_READINGS):
        rows = slice(start, start + _BLOCK_READINGS)
        codes = {kind: each[rows] for kind, each in readings.codes.items()}
        terms[rows] = array.weights(codes, readings.frequency_hz) * paths
    return terms


def _fit(
    array: PhasedArray, readings: Readings, paths: Complexes, deep: bool, leakage: bool
) -> _FitAtOneFrequency:
    control, has_phase = calibrated_control(array), readings.has_phase
    terms = _terms(array, readings, paths)
    # Elements with no shifter make one group; those known to be dead join any other.
    groups = np.where(
        array.feed != 0, control.channel_of, control.channel_of[np.argmax(array.feed != 0)]
    )
    group_of = np.unique(groups, return_inverse=True)[1]
    level = float(np.sqrt(np.mean(np.abs(readings.values) ** 2)))
    if not level > 0:
        raise InputError("every reading is zero; check the source, the cables and the probe")
    values = readings.values / level

    def model_of(rows: slice) -> GainModel:
        codes = {kind: each[rows] for kind, each in readings.codes.items()}
        stray = leakage and has_phase and bool(control.reached.all())
        return GainModel(terms[rows], group_of, stray, codes, deep_controls(array) if deep else [])

    used, kept = slice(readings.fitted), slice(readings.fitted, None)
    model = model_of(used)
    fit = fit_gains(model, values[used], has_phase, np.random.default_rng(0))
    gains, sizes, spread = fit.unknowns[group_of], np.abs(values[used]), fit.spread
    misses_db = (to_db(model.at(fit.unknowns).fields) - to_db(sizes))[sizes > sizes.max() / 10**0.5]
    uncertainty, check_error_db = spread, None
    if len(values[kept]):
        fields = model_of(kept).at(fit.unknowns).fields
        error = np.mean(np.abs(misfit(values[kept], fields, has_phase)) ** 2) * (2 - has_phase)
        power = max(float(np.mean(np.abs(terms[kept]) ** 2 @ np.abs(gains) ** 2)), 1e-300)
        check_error_db = float(to_db(np.sqrt(error / power)))
        # What the fresh readings show beyond the noise is error in the weights.
        uncertainty = float(np.sqrt(max((error - 2 * fit.noise**2) / power, spread**2)))
    return _FitAtOneFrequency(
        gains,
        model.bit_errors(fit.unknowns),
        fit.identifiable,
        float(np.sqrt(np.mean(misses_db**2))),
        spread,
        uncertainty,
        check_error_db,
    )
