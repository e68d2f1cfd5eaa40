"""Interpolation along a measured frequency axis, which never extrapolates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.errors import InputError
from beamctl.model.units import Complexes, Floats, format_hz

# Instruments round the frequencies that they save.
_ROUNDING = 1e-6


def bracket(frequencies_hz: Floats, frequency_hz: float, source: str) -> tuple[int, int, float]:
    """The rows on each side of `frequency_hz`, and the share of the upper one."""
    low, high = float(frequencies_hz[0]), float(frequencies_hz[-1])
    if not low * (1 - _ROUNDING) <= frequency_hz <= high * (1 + _ROUNDING):
        covered = format_hz(low) if low == high else f"{format_hz(low)} to {format_hz(high)}"
        raise InputError(
            f"{source} covers {covered}, not {format_hz(frequency_hz)}; "
            "use a frequency that it covers, or measure a wider band"
        )
    position = float(np.interp(frequency_hz, frequencies_hz, np.arange(len(frequencies_hz))))
    below = int(position)
    return below, min(below + 1, len(frequencies_hz) - 1), position - below


def at_frequency(table: NDArray[Any], frequencies_hz: Floats, frequency_hz: float) -> Complexes:
    """Interpolates what was measured of an array's elements along the table's first axis."""
    below, above, share = bracket(frequencies_hz, frequency_hz, "the array's measured coupling")
    return np.asarray((1 - share) * table[below] + share * table[above] if share else table[below])
