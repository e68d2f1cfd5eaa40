"""The codes to calibrate with. Every channel is always on, so each reading informs all."""

import numpy as np

from beamctl.calibration.effects.chips import deep_controls
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.units import Floats, Ints
from beamctl.quantize.rounding import nearest

# A fit holds a term for each element in each reading. A power-only fit works much harder on each.
_MOST_TERMS = {True: 45_000_000, False: 12_000_000}
_ALWAYS_ALLOWED_UNKNOWNS = 3000
_MOST_COMPARED_CHANNELS = 128
# Readings for each complex unknown: the channel gains, then the bits' errors.
_PER_GAIN = {True: 2, False: 8}
_PER_BIT = {True: 1.7, False: 5}
_LEAST_CHECKS = 8
# This share of a deep calibration's random readings repeat others, up to so many, to show noise.
_REPEATED_SHARE, _MOST_REPEATS = 0.1, 64
# A delay line whose steps are too coarse to fill one turn is probed with this many of them.
_LEAST_DELAYS = 8


def calibrated_control(array: PhasedArray) -> Control:
    if array.phasing is None or array.phasing.channels < 2:
        raise InputError(
            "calibration tells channels apart by their phase, so the bench needs phase shifters"
        )
    return array.phasing


def calibration_codes(
    array: PhasedArray, has_phase: bool, deep: bool, rng: np.random.Generator
) -> tuple[Codes, int]:
    """Codes as [reading, channel], and how many of them are to fit; the rest are to check with."""
    control = calibrated_control(array)
    bits = sum(each.channels * each.bits for each in deep_controls(array)) * deep
    # A few more than the unknowns are always needed, to tell the noise.
    first = max(_PER_GAIN[has_phase] * control.channels, control.channels + 5)
    fitted = first + int(_PER_BIT[has_phase] * bits)
    total = fitted + max(_LEAST_CHECKS, control.channels // 4)
    most = _MOST_TERMS[has_phase]
    if total * array.size > most and control.channels + bits > _ALWAYS_ALLOWED_UNKNOWNS:
        raise InputError(
            f"this calibration needs {total} readings of {array.size} elements, and their product "
            f"is over the limit of {most:,}; "
            + ("leave out `deep`" if deep else "calibrate each part of the array as its own bench")
            + ", or use a receiver with phase" * (not has_phase)
        )
    codes: dict[Kind, Ints] = {}
    for kind, each in array.controls.items():
        codes[kind] = np.full((total, each.channels), each.table.codes[0], np.int32)
        if each is control:
            turns = rng.random((total, each.channels))
            if has_phase:
                turns[:first] = _orthogonal_turns(array, control, first, rng)
            codes[kind] = nearest_codes(array, control, turns)
        elif deep and each in deep_controls(array):
            codes[kind][first:] = rng.choice(each.table.codes, (total - first, each.channels))
    count = min(int(_REPEATED_SHARE * (fitted - first)), _MOST_REPEATS)
    # The pairs lie at random, so that drift parts them as much as it spoils the fit.
    originals, repeats = first + rng.choice(fitted - first, (2, count), replace=False)
    for table in codes.values():
        table[repeats] = table[originals]
    return codes, fitted


def further_codes(
    array: PhasedArray, has_phase: bool, taken: int, rng: np.random.Generator
) -> tuple[Codes, int] | None:
    """Random codes that double those `taken`, and how many of them are to fit.

    They are fewer, or None, where a fit could not hold so many.
    """
    total = min(taken, _MOST_TERMS[has_phase] // array.size - taken)
    if total < max(taken // 4, 2 * _LEAST_CHECKS):
        return None
    codes: dict[Kind, Ints] = {}
    for kind, each in array.controls.items():
        codes[kind] = np.full((total, each.channels), each.table.codes[0], np.int32)
        if each in deep_controls(array):
            codes[kind][:] = rng.choice(each.table.codes, codes[kind].shape)
        elif each is array.phasing:
            codes[kind] = nearest_codes(array, each, rng.random(codes[kind].shape))
    return codes, total - max(_LEAST_CHECKS, total // 25)


def _orthogonal_turns(
    array: PhasedArray, control: Control, count: int, rng: np.random.Generator
) -> Floats:
    """Hadamard or Fourier columns, whichever the device's own states keep nearer to orthogonal."""
    channels, rows = control.channels, np.arange(count, dtype=np.int32)[:, None]
    columns = np.arange(1, channels + 1, dtype=np.int32)
    # Scrambling the columns keeps any one reading from being a beam or a null.
    flips, offsets = rng.choice([1, -1], channels) < 0, rng.random(channels)

    def hadamard(own: slice) -> Floats:
        return np.asarray((np.bitwise_count(rows & columns[own]) + flips[own]) % 2 / 2)

    def fourier(own: slice) -> Floats:
        return np.asarray(rows * columns[own] / count + offsets[own])

    def noise_gain(turns: Floats) -> float:
        states = control.table.index_of(nearest_codes(array, control, turns))
        gains = control.states(array.frequency_hz)[np.arange(turns.shape[1]), states]
        sizes = np.linalg.svd(np.column_stack([gains, np.ones(count)]), compute_uv=False)
        return float((1 / np.maximum(sizes, 1e-9) ** 2).sum())

    some = slice(_MOST_COMPARED_CHANNELS)
    return min([hadamard, fourier], key=lambda option: noise_gain(option(some)))(slice(None))


def nearest_codes(array: PhasedArray, control: Control, turns: Floats) -> Ints:
    """The codes whose phases are nearest `turns` [state, channel]."""
    phases = np.angle(control.table.at(array.frequency_hz))
    if (delays_s := control.table.delays_s) is not None:
        # Longer delays repeat the first turn's phases, and would need a wider gate.
        first_turn = int(np.count_nonzero(delays_s * array.frequency_hz < 1))
        phases = phases[:, : max(first_turn, _LEAST_DELAYS)]
    codes = np.empty(turns.shape, np.int32)
    for channel, each in enumerate(turns.T):
        states = nearest(phases[[channel % len(phases)]], 2 * np.pi * each, 2 * np.pi)[0]
        codes[:, channel] = control.table.codes[states]
    return codes
