"""Finding lobes in sampled magnitudes, and their tops between the samples."""

import itertools
from collections.abc import Callable

import numpy as np

from beamctl.model.units import Floats, Ints

HALF_POWER = 2**-0.5
# Rounding noise must not split a flat pattern into lobes.
_FLAT = 1e-12


def lobe_end(levels: Floats, start: int, step: int, below: float) -> int:
    """The first minimum under `below`, going from `start` in steps of ±1; or the last sample."""
    outward = levels[start::step]
    rising = np.diff(outward) > _FLAT * outward[0]
    minima = np.flatnonzero(rising & (outward[:-1] < below))
    return start + step * int(minima[0] if minima.size else len(outward) - 1)


def lobe_around(levels: Floats, start: int) -> tuple[int, int, int]:
    """(first, top, last) of the lobe that holds `start`. Dips above half power do not end it."""
    top = start
    while True:
        first, last = (lobe_end(levels, top, step, levels[top] * HALF_POWER) for step in (-1, 1))
        highest = first + int(levels[first : last + 1].argmax())
        if levels[highest] <= levels[top] * (1 + _FLAT):
            return first, top, last
        top = highest


def local_maxima(levels: Floats) -> Ints:
    """Indices of the maxima, counting an end that the pattern rises to."""
    padded = np.concatenate([[-np.inf], levels, [-np.inf]])
    return np.flatnonzero((levels >= padded[:-2]) & (levels > padded[2:]))


def parabolic_tops(levels: Floats, indices: Ints) -> Floats:
    """Estimates of the maxima's heights, from equally spaced samples."""
    inner = np.clip(indices, 1, len(levels) - 2)
    left, middle, right = levels[inner - 1], levels[inner], levels[inner + 1]
    lift = (right - left) ** 2 / (
        8 * np.maximum(2 * middle - left - right, 1e-300 + _FLAT * middle)
    )
    return np.asarray(levels[indices] + np.where(inner == indices, lift, 0))


def nearest_of_highest(levels: Floats, distances: Floats, within: float = 1e-6) -> int:
    """Picks the nearest of the levels that tie for the top, as grating lobes do."""
    return int(np.where(levels >= levels.max() * (1 - within), distances, np.inf).argmin())


def climb(
    level: Callable[[Floats], Floats], starts: Floats, reach: Floats, rounds: int = 12
) -> tuple[Floats, Floats]:
    """The maxima near `starts` [point, axis] and their heights, by ever finer local grids.

    `level` maps points [..., axis] to heights. No derivative is needed, so measured element
    patterns and the edge of visible space need no special care.
    """
    offsets = np.array(list(itertools.product([0, -0.5, 0.5, -1, 1], repeat=starts.shape[1])))
    points, rows = starts, np.arange(len(starts))
    for turn in range(rounds):
        trials = points[:, None] + offsets * reach * 0.4**turn
        heights = level(trials)
        best = (heights >= heights.max(axis=1, keepdims=True) * (1 - 1e-15)).argmax(axis=1)
        points = trials[rows, best]
    return points, heights[rows, best]


def half_power_span(levels: Floats, first: int, top: int, last: int, peak: float) -> Ints | None:
    """The outermost samples of a lobe that reach half power; None if it never falls that far."""
    high = first + np.flatnonzero(levels[first : last + 1] >= min(peak * HALF_POWER, levels[top]))
    return None if high[0] == first or high[-1] == last else high[[0, -1]]
