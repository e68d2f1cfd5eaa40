"""Peak, beamwidth and sidelobe level of a sampled cut, which may be noisy."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.lobes import HALF_POWER, half_power_span, local_maxima, nearest_of_highest
from beamctl.model.units import Floats, to_db, wrap_deg

# A lobe ends only where the level climbs again by this factor; smaller steps are noise.
_RISE = 10 ** (0.5 / 20)


@dataclass(frozen=True, slots=True)
class CutMetrics:
    """For a difference beam `peak_deg` is the null between its lobes."""

    peak_deg: float
    beamwidth_deg: float | None
    sidelobe_db: float | None


def tidy_cut(angles_deg: Floats, magnitudes: Floats) -> tuple[Floats, Floats]:
    """Angles ascending within ±180°, with repeated ones averaged in power."""
    angles, places = np.unique(wrap_deg(angles_deg).round(9), return_inverse=True)
    return angles, np.sqrt(np.bincount(places, magnitudes**2) / np.bincount(places))


def cut_metrics(
    angles_deg: Floats,
    magnitudes: Floats,
    near_deg: float = 0.0,
    within_db: float = 1.0,
    difference: bool = False,
) -> CutMetrics:
    """The main lobe is the one nearest `near_deg` of those `within_db` of the highest."""
    angles, levels = tidy_cut(angles_deg, magnitudes)
    maxima = local_maxima(levels)
    distances = np.abs(angles[maxima] - near_deg)
    seed = maxima[nearest_of_highest(levels[maxima], distances, 1 - 10 ** (-within_db / 20))]
    first, top, last = _lobe(levels, int(seed))
    pointing, peak = _top(angles, levels, first, top, last)
    plateau = angles[first : last + 1][levels[first : last + 1] == levels[top]]
    if len(plateau) > 2:
        # Rounded levels cannot tell where on their plateau the peak is.
        pointing, peak = float(np.clip(near_deg, plateau[0], plateau[-1])), float(levels[top])
    width = _width(angles, levels, first, top, last, peak)
    if difference:
        # The twin is the higher of the two neighbouring lobes.
        sides = [
            _lobe(levels, int(beyond[index]))
            for beyond, index in [(maxima[maxima < first], -1), (maxima[maxima > last], 0)]
            if beyond.size
        ]
        if sides:
            twin = max(sides, key=lambda lobe: levels[lobe[1]])
            low, high = sorted([top, twin[1]])
            null = low + int(levels[low : high + 1].argmin())
            pointing = _vertex(angles, -(levels**2), null - 1, null + 1, null)[0]
            peak = max(peak, _top(angles, levels, *twin)[1])
            first, last = min(first, twin[0]), max(last, twin[2])
    outside = maxima[(maxima < first) | (maxima > last)]
    sidelobe = float(to_db(levels[outside].max() / peak)) if outside.size else None
    return CutMetrics(pointing, width, sidelobe)


def _lobe(levels: Floats, top: int) -> tuple[int, int, int]:
    while True:
        first, last = (_lobe_end(levels, top, step) for step in (-1, 1))
        highest = first + int(levels[first : last + 1].argmax())
        if levels[highest] <= levels[top]:
            return first, top, last
        top = highest


def _lobe_end(levels: Floats, top: int, step: int) -> int:
    outward = levels[top::step]
    lowest = np.minimum.accumulate(outward)
    climbed = np.flatnonzero((lowest < outward[0] * HALF_POWER) & (outward > lowest * _RISE))
    if not climbed.size:
        return top + step * (len(outward) - 1)
    return top + step * int(outward[: climbed[0]].argmin())


def _top(angles: Floats, levels: Floats, first: int, top: int, last: int) -> tuple[float, float]:
    """A fit in dB through the top decibel, so that one noisy sample does not move the peak."""
    high = first + np.flatnonzero(levels[first : last + 1] >= levels[top] * 10 ** (-1 / 20))
    angle, level_db = _vertex(
        angles, to_db(levels), min(high[0], top - 1), max(high[-1], top + 1), top
    )
    return angle, 10 ** (level_db / 20)


def _vertex(angles: Floats, values: Floats, low: int, high: int, best: int) -> tuple[float, float]:
    """The top of the curve fitted from `low` to `high`; sample `best` if there is none."""
    if low < 0 or high >= len(angles) or values[low : high + 1].min() < values[best] - 40:
        return float(angles[best]), float(values[best])
    near = slice(low, high + 1)
    # A steered lobe leans, which a parabola cannot follow; a cubic needs samples to spare.
    curve = np.polynomial.Polynomial.fit(angles[near], values[near], 3 if high - low > 5 else 2)
    trials = np.append(np.clip(curve.deriv().roots().real, angles[low], angles[high]), angles[best])
    top = trials[curve(trials).argmax()]
    return float(top), float(curve(top))


def _width(
    angles: Floats, levels: Floats, first: int, top: int, last: int, peak: float
) -> float | None:
    span = half_power_span(levels, first, top, last, peak)
    if span is None:
        return None
    left, right = (
        np.interp(peak * HALF_POWER, levels[[inner + step, inner]], angles[[inner + step, inner]])
        for inner, step in zip(span, (-1, 1), strict=True)
    )
    return float(right - left)
