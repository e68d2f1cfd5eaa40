"""The codes to calibrate with. Every channel is always on, so each reading informs all."""

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.units import Floats, Ints
from beamctl.quantize.rounding import nearest

MAX_UNKNOWNS = 3000
# Readings for each complex unknown: the channel gains, then the bits' errors.
_PER_GAIN = {True: 2, False: 8}
_PER_BIT = {True: 1.7, False: 5}
_LEAST_CHECKS = 8


def calibrated_control(array: PhasedArray) -> Control:
    if array.phasing is None or array.phasing.channels < 2:
        raise InputError(
            "calibration tells channels apart by their phase, so the bench needs phase shifters"
        )
    return array.phasing


def deep_controls(array: PhasedArray) -> list[Control]:
    """The controls whose bits have errors of their own to fit."""
    return [
        each for each in array.controls.values() if each.kind != "delay" and not each.continuous
    ]


def calibration_codes(
    array: PhasedArray, has_phase: bool, deep: bool, rng: np.random.Generator
) -> tuple[Codes, int]:
    """Codes as [reading, channel], and how many of them are to fit; the rest are to check with."""
    control = calibrated_control(array)
    bits = sum(each.channels * each.bits for each in deep_controls(array)) * deep
    if control.channels + bits > MAX_UNKNOWNS:
        raise InputError(
            f"this calibration has {control.channels + bits} unknowns, over the limit of "
            f"{MAX_UNKNOWNS}"
        )
    # A few more than the unknowns are always needed, to tell the noise.
    first = max(_PER_GAIN[has_phase] * control.channels, control.channels + 5)
    fitted = first + int(_PER_BIT[has_phase] * bits)
    total = fitted + max(_LEAST_CHECKS, control.channels // 4)
    codes: dict[Kind, Ints] = {}
    for kind, each in array.controls.items():
        codes[kind] = np.full((total, each.channels), each.table.codes[0])
        if each is control:
            turns = rng.random((total, each.channels))
            if has_phase:
                turns[:first] = _orthogonal_turns(array, control, first, rng)
            codes[kind] = nearest_codes(array, control, turns)
        elif deep and each in deep_controls(array):
            codes[kind][first:] = rng.choice(each.table.codes, (total - first, each.channels))
    return codes, fitted


def _orthogonal_turns(
    array: PhasedArray, control: Control, count: int, rng: np.random.Generator
) -> Floats:
    """Hadamard or Fourier columns, whichever the device's own states keep nearer to orthogonal."""
    from scipy.linalg import hadamard

    channels = control.channels
    signs = hadamard(1 << channels.bit_length())[:, 1 : channels + 1]
    # Scrambling the columns keeps any one reading from being a beam or a null.
    options = [
        (np.resize(signs, (count, channels)) * rng.choice([1, -1], channels) < 0) / 2,
        np.outer(np.arange(count), np.arange(1, channels + 1)) / count + rng.random(channels),
    ]

    def noise_gain(turns: Floats) -> float:
        states = control.table.index_of(nearest_codes(array, control, turns))
        columns = np.pad(
            control.states(array.frequency_hz)[np.arange(channels), states],
            ((0, 0), (0, 1)),
            constant_values=1,
        )
        return float((1 / np.maximum(np.linalg.svd(columns, compute_uv=False), 1e-9) ** 2).sum())

    return np.asarray(min(options, key=noise_gain))


def nearest_codes(array: PhasedArray, control: Control, turns: Floats) -> Ints:
    """The codes whose phases are nearest `turns` [state, channel]."""
    phases = np.angle(control.table.at(array.frequency_hz))
    columns = [
        nearest(phases[[channel % len(phases)]], 2 * np.pi * each, 2 * np.pi)[0]
        for channel, each in enumerate(turns.T)
    ]
    return np.asarray(control.table.codes[np.column_stack(columns)])
