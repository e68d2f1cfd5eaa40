"""Frequencies as the sweeps that an analyser can make."""

from collections.abc import Sequence

TOLERANCE_HZ = 1.0


def as_sweeps(frequencies_hz: Sequence[float], most_points: int) -> list[list[float]]:
    """Evenly spaced frequencies in as few sweeps as fit; any others one at a time."""
    first, count = frequencies_hz[0], len(frequencies_hz)
    step = (frequencies_hz[-1] - first) / max(count - 1, 1)
    even = all(
        abs(first + index * step - each) <= TOLERANCE_HZ
        for index, each in enumerate(frequencies_hz)
    )
    size = most_points if even else 1
    return [list(frequencies_hz[start : start + size]) for start in range(0, count, size)]
