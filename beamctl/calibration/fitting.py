"""Readings at one or more frequencies → a calibration, with how far it can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.gain_fit import GainModel, fit_gains, misfit
from beamctl.calibration.probing import calibrated_control, deep_controls
from beamctl.calibration.result import Calibration
from beamctl.errors import InputError
from beamctl.measurement.probe import Probe
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Kind
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Document, Floats, format_indices, to_db

# Fresh readings must be predicted this well, relative to their own level.
MAX_CHECK_ERROR_DB = -14.0
_DEAD_BELOW = 0.1


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings at one frequency. Those from `fitted` on are kept back to check the fit."""

    frequency_hz: float
    codes: Codes
    values: Complexes
    has_phase: bool
    fitted: int


def fit_calibration(
    array: PhasedArray,
    sets: list[Readings],
    probe: Probe,
    deep: bool,
    leakage: bool,
    progress: Progress,
) -> tuple[Calibration, Document]:
    """The figures are those of the worst frequency. `leakage` also fits a constant stray path."""
    results = []
    with one_thread():
        for done, readings in enumerate(sets):
            progress("fitting", done, len(sets))
            results.append(_fit(array, readings, probe, deep, leakage))
    gains, errors, each_figures = zip(*results, strict=True)
    figures = {key: max(each[key] for each in each_figures) for key in each_figures[0]}
    identifiable, checked = not figures.pop("ambiguous"), figures.get("check_error_db")
    controls = deep_controls(array) if deep else []
    calibration, warnings = from_gains(
        array,
        np.array([each.frequency_hz for each in sets]),
        np.array(gains),
        {
            control.kind: np.array([each[index] for each in errors])
            for index, control in enumerate(controls)
        },
        figures.pop("uncertainty"),
    )
    if not identifiable:
        count = calibrated_control(array).channels
        warnings = [
            "these readings do not fix the gains: others fit as well. Measure with each channel's "
            f"phase code drawn at random, {8 * count} readings with power alone or {2 * count} "
            "with phase, well above the noise"
        ]
    elif checked is not None and checked > MAX_CHECK_ERROR_DB:
        warnings.append(
            f"fresh readings differ from the fit by {checked:.1f} dB, over the limit of "
            f"{MAX_CHECK_ERROR_DB:g}; check the shifter's `direction`, the signal level and the "
            "drift"
        )
    trusted = identifiable and (checked is None or checked <= MAX_CHECK_ERROR_DB)
    return calibration, {"check_error_db": None} | figures | {
        "identifiable": identifiable,
        "trusted": trusted,
        "readings": len(sets[0].values),
        "warnings": warnings,
    }


def from_gains(
    array: PhasedArray,
    frequencies_hz: Floats,
    gains: Complexes,
    bit_errors: Mapping[Kind, Complexes],
    uncertainty: float | None,
) -> tuple[Calibration, list[str]]:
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
    return Calibration(frequencies_hz, gains, bit_errors, uncertainty, tuple(dead.tolist())), [
        warning
    ] * bool(dead.size)


def _fit(
    array: PhasedArray, readings: Readings, probe: Probe, deep: bool, leakage: bool
) -> tuple[Complexes, list[Complexes], Document]:
    control, has_phase, hertz = calibrated_control(array), readings.has_phase, readings.frequency_hz
    terms = array.weights(readings.codes, hertz) * probe.paths(array, hertz)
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
    gains, sizes = fit.unknowns[group_of], np.abs(values[used])
    # Standard errors of the log-gain's real and imaginary parts, which are about equal.
    share = float(
        np.sqrt(np.mean(fit.spread[group_of] ** 2) / max(np.mean(np.abs(gains) ** 2), 1e-300))
    )
    strong = sizes > sizes.max() / 10**0.5
    figures = {
        "ambiguous": not fit.identifiable,
        "residual_rms_db": float(
            np.sqrt(np.mean((to_db(model.evaluate(fit.unknowns)[0]) - to_db(sizes))[strong] ** 2))
        ),
        "gain_error_db": share / np.sqrt(2) * 20 / np.log(10),
        "phase_error_deg": float(np.degrees(share / np.sqrt(2))),
        "uncertainty": share,
    }
    if len(values[kept]):
        fields = model_of(kept).evaluate(fit.unknowns)[0]
        error = np.mean(np.abs(misfit(values[kept], fields, has_phase)) ** 2) * (2 - has_phase)
        power = max(float(np.mean(np.abs(terms[kept]) ** 2 @ np.abs(gains) ** 2)), 1e-300)
        figures["check_error_db"] = float(to_db(np.sqrt(error / power)))
        # What the fresh readings show beyond the noise is error in the weights.
        figures["uncertainty"] = float(np.sqrt(max((error - 2 * fit.noise**2) / power, share**2)))
    return gains, model.bit_errors(fit.unknowns), figures
