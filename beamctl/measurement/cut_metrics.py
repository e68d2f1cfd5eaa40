"""Peak, beamwidth and sidelobe level of a sampled cut, which may be noisy and have gaps.

Lobes end where the level climbs again by more than noise could make it. A polynomial is fitted to
the top of each, of as high a degree as the samples justify, and the figures are read from that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from beamctl.measurement.noise import Noise, estimate_noise
from beamctl.model.figures.lobes import HALF_POWER, local_maxima, nearest_of_highest
from beamctl.model.units import DB_PER_NEPER, Bools, Floats, to_db, wrap_deg

# A step this many times the usual ones on both its sides is a gap.
_GAP = 3.5
# The climb that ends a lobe, in standard deviations of the noise; and its bounds in dB.
_CLIMB, _LEAST_CLIMB_DB, _MOST_CLIMB_DB = 6.0, 0.5, 8.0
# How far down a lobe is fitted: the main one, and a sidelobe.
_FITTED_MAIN, _FITTED_SIDE = 10 ** (-13 / 20), 10 ** (-7 / 20)
# This power of a main lobe's magnitude is nearly a parabola, whatever its taper.
_ROOT = 1 / 3
# How far off a lobe's width may be, as a share, if noise hides all but that parabola.
_PARABOLA_ERROR = 0.012
_MOST_DEGREE, _MOST_SIDELOBES = 24, 4
# No fit is asked to follow its samples more closely than this share of their top.
_FINEST = 1e-4


@dataclass(frozen=True, slots=True)
class CutMetrics:
    """For a difference beam `peak_deg` is the null between its lobes. What is unknown is None.

    `peak_db` is the main lobe's top, on the scale of the levels that were given.
    """

    peak_deg: float | None = None
    beamwidth_deg: float | None = None
    sidelobe_db: float | None = None
    peak_db: float | None = None


def tidy_cut(angles_deg: Floats, magnitudes: Floats) -> tuple[Floats, Floats]:
    """Sorts a cut's angles within ±180°, and averages the power at any that repeat."""
    angles, places = np.unique(wrap_deg(angles_deg).round(9), return_inverse=True)
    return angles, np.sqrt(np.bincount(places, magnitudes**2) / np.bincount(places))


def gaps_in(angles_deg: Floats) -> Bools:
    """Which steps between rising angles leave out samples. A change of step is no gap."""
    steps = np.diff(angles_deg)
    gaps = np.zeros(len(steps), bool)
    for at in np.flatnonzero(steps > _GAP * steps.min(initial=np.inf)) if len(steps) > 2 else ():
        sides = [side for side in (steps[max(at - 3, 0) : at], steps[at + 1 : at + 4]) if side.size]
        gaps[at] = steps[at] > _GAP * max(np.sort(side)[(len(side) - 1) // 2] for side in sides)
    return gaps


def cut_metrics(
    angles_deg: Floats,
    magnitudes: Floats,
    near_deg: float = 0.0,
    within_db: float = 1.0,
    difference: bool = False,
    noise: Noise | None = None,
) -> tuple[CutMetrics, CutMetrics]:
    """A cut's figures, and the standard deviation of each that its noise leads to.

    The main lobe is the one nearest `near_deg` of those `within_db` of the highest.
    """
    angles, levels = tidy_cut(angles_deg, magnitudes)
    cut = _SampledCut(angles, levels, noise or estimate_noise(angles, levels))
    maxima, whole = local_maxima(levels), (0, len(levels) - 1)
    distances = np.abs(angles[maxima] - near_deg)
    seed = maxima[nearest_of_highest(levels[maxima], distances, 1 - 10 ** (-within_db / 20))]
    lobe = cut.lobe(int(seed), *whole)
    top = cut.top(lobe)
    pointing: _Figure | None = top.angle
    peak, width = top.level, cut.width(lobe, top)
    first, last = lobe.first, lobe.last
    plateau = angles[first : last + 1][levels[first : last + 1] == levels[lobe.top]]
    if len(plateau) > 2:
        # Rounded levels cannot tell where on their plateau the peak is.
        pointing = _Figure(float(np.clip(near_deg, plateau[0], plateau[-1])), np.ptp(plateau) / 4)
    if difference and (twin := cut.twin(lobe)):
        pointing = cut.null_between(lobe, twin)
        peak = max(peak, cut.top(twin).level, key=lambda each: each.value)
        first, last = min(first, twin.first), max(last, twin.last)
    sidelobe = None
    if (highest := cut.highest_outside(first, last)) and peak.value > 0:
        shares = np.hypot(highest.error / max(highest.value, 1e-300), peak.error / peak.value)
        sidelobe = _Figure(float(to_db(highest.value / peak.value)), float(DB_PER_NEPER * shares))
    height = _Figure(float(to_db(peak.value)), DB_PER_NEPER * peak.error / max(peak.value, 1e-300))
    figures = (pointing, width, sidelobe, height)
    return (
        CutMetrics(*(float(each.value) if each else None for each in figures)),
        CutMetrics(*(float(each.error) if each else None for each in figures)),
    )


@dataclass(frozen=True)
class _Figure:
    value: float
    error: float


@dataclass(frozen=True)
class _Lobe:
    """The indices of a lobe's first, highest and last samples."""

    first: int
    top: int
    last: int


class _Curve:
    """A polynomial through some samples, with the error that their `spreads` give it."""

    def __init__(self, angles: Floats, values: Floats, spreads: Floats) -> None:
        self.low, self.high, count = float(angles[0]), float(angles[-1]), len(angles)
        most = min(count - 1, max(2, min(count - 3, int(2 * count**0.5), _MOST_DEGREE)))
        basis, triangle = np.linalg.qr(chebyshev.chebvander(self._scaled(angles), most))
        terms = most + 1
        if most > 2:
            # The Bayesian information criterion, corrected for few samples.
            parts, sizes = basis.T @ values, np.arange(3, most + 2)
            left = np.maximum(values @ values - np.cumsum(parts**2)[2:], 0) / count
            misfit = count * np.log(left + (_FINEST * np.abs(values).max()) ** 2 + 1e-300)
            penalty = sizes * max(np.log(count), 2) * count / (count - sizes - 1)
            terms = int(sizes[(misfit + penalty).argmin()])
        self.is_parabola = terms <= 3
        solver = np.linalg.solve(triangle[:terms, :terms], basis[:, :terms].T)
        self._coefficients, self._noise = solver @ values, solver * spreads
        self.angles = np.linspace(self.low, self.high, 257)
        self.values = self.at(self.angles)

    def at(self, angles: Floats) -> Floats:
        return np.asarray(self._rows(angles) @ self._coefficients)

    def error(self, angles: list[float], factors: list[float]) -> float:
        """The standard deviation of a weighted sum of the curve's values."""
        return float(np.linalg.norm(np.array(factors) @ self._rows(np.array(angles)) @ self._noise))

    def slope(self, angle: float) -> float:
        step = (self.high - self.low) / 1000
        return float(np.diff(self.at(np.array([angle - step, angle + step])))[0] / (2 * step))

    def summit(self) -> _Figure:
        """The angle of its highest point."""
        best, step = int(self.values.argmax()), float(self.angles[1] - self.angles[0])
        angle, reach = float(self.angles[best]), (self.high - self.low) / 2
        if not 0 < best < len(self.angles) - 1:
            return _Figure(angle, reach)
        before, middle, after = self.values[best - 1 : best + 2]
        bend = max(2 * middle - before - after, 1e-300)
        angle += step * float(np.clip(after - before, -bend, bend)) / (2 * bend)
        # The summit moves by the error of the slope, over the curvature.
        tilt = self.error([angle - step, angle + step], [-1, 1])
        return _Figure(angle, min(step * tilt / 2, reach * bend) / bend)

    def _scaled(self, angles: Floats) -> Floats:
        return 2 * (angles - self.low) / max(self.high - self.low, 1e-300) - 1

    def _rows(self, angles: Floats) -> Floats:
        return np.asarray(chebyshev.chebvander(self._scaled(angles), len(self._coefficients) - 1))


@dataclass(frozen=True)
class _Top:
    """A lobe's top, and the curve over the whole of it, where one follows the samples."""

    angle: _Figure
    level: _Figure
    curve: _Curve | None


class _SampledCut:
    def __init__(self, angles: Floats, levels: Floats, noise: Noise) -> None:
        self._angles, self._levels, self._spreads = angles, levels, noise.at(levels)
        self._levels_db = to_db(levels)
        self._spreads_db = DB_PER_NEPER * self._spreads / np.maximum(levels, 1e-300)
        # Samples with the same number have no gap between them.
        self._stretch = np.concatenate([[0], np.cumsum(gaps_in(angles))])

    def lobe(self, top: int, low: int, high: int) -> _Lobe:
        """The lobe that holds sample `top`, looked for from sample `low` to `high`."""
        while True:
            first = top - self._lobe_length(slice(top, low - 1 if low else None, -1))
            last = top + self._lobe_length(slice(top, high + 1))
            highest = first + int(self._levels[first : last + 1].argmax())
            if self._levels[highest] <= self._levels[top]:
                return _Lobe(first, top, last)
            top = highest

    def top(self, lobe: _Lobe, is_main: bool = True) -> _Top:
        power, depth = (_ROOT, _FITTED_MAIN) if is_main else (1, _FITTED_SIDE)
        levels, top = self._levels, lobe.top
        own = np.arange(lobe.first, lobe.last + 1)
        own = own[self._stretch[own] == self._stretch[top]]
        high = own[levels[own] >= depth * levels[top]]
        half = own[levels[own] >= HALF_POWER * levels[top]]
        first, last = (
            max(min(high[0], half[0] - 1), own[0]),
            min(max(high[-1], half[-1] + 1), own[-1]),
        )
        step = float(np.ptp(self._angles[max(top - 1, 0) : top + 2])) / 2
        for span in (slice(first, last + 1), slice(max(top - 1, first), min(top + 1, last) + 1)):
            if span.stop - span.start >= 3:
                roots = levels[span] ** power
                spreads = power * roots * np.minimum(self._spreads_db[span] / DB_PER_NEPER, 1)
                curve = _Curve(self._angles[span], roots, spreads)
                angle = curve.summit()
                root = max(float(curve.at(np.array([angle.value]))[0]), 1e-100)
                level, share = root ** (1 / power), curve.error([angle.value], [1]) / root / power
                # A curve that passes far under the highest sample has smoothed away a real ripple.
                if levels[top] - level <= 4.5 * self._spreads[top] + 30 * _FINEST * levels[top]:
                    whole = curve if span == slice(first, last + 1) else None
                    return _Top(angle, _Figure(level, share * level), whole)
        at = _Figure(float(self._angles[top]), step / 2)
        return _Top(at, _Figure(float(levels[top]), float(self._spreads[top])), None)

    def width(self, lobe: _Lobe, top: _Top) -> _Figure | None:
        """The width between the outermost half-power points, if both were measured."""
        half, levels, curve = top.level.value * HALF_POWER, self._levels, top.curve
        high = lobe.first + np.flatnonzero(levels[lobe.first : lobe.last + 1] >= half)
        if not high.size or high[0] == lobe.first or high[-1] == lobe.last:
            return None
        if self._stretch[high[0] - 1] != self._stretch[high[-1] + 1]:
            return None
        if curve is not None and max(curve.values[0], curve.values[-1]) < half**_ROOT:
            edges = _crossings(curve.angles, curve.values, half**_ROOT)
            left, right = (1 / max(abs(curve.slope(each)), 1e-300) for each in edges)
            factors = [left, right, -(HALF_POWER**_ROOT) * (left + right)]
            width, error = edges[1] - edges[0], curve.error([*edges, top.angle.value], factors)
            return _Figure(
                width, float(np.hypot(error, _PARABOLA_ERROR * width * curve.is_parabola))
            )
        span = slice(high[0] - 1, high[-1] + 2)
        edges = _crossings(self._angles[span], levels[span], half)
        # On a rounded lobe, the width changes by 0.75% for each 1% at one of its edges.
        share = np.hypot(
            self._spreads[high[0]] / half * 2**0.5, 2 * top.level.error / top.level.value
        )
        return _Figure(edges[1] - edges[0], 0.75 * float(share) * (edges[1] - edges[0]))

    def twin(self, lobe: _Lobe) -> _Lobe | None:
        """The higher of the two lobes next to this one."""
        end, sides = len(self._levels) - 1, []
        if lobe.first > 0:
            sides.append(self.lobe(lobe.first - 1, 0, lobe.first))
        if lobe.last < end:
            sides.append(self.lobe(lobe.last + 1, lobe.last, end))
        return max(sides, key=lambda each: self._levels[each.top], default=None)

    def null_between(self, one: _Lobe, other: _Lobe) -> _Figure | None:
        """The bottom of the parabola through the power round the lowest sample between two tops."""
        low, high = sorted([one.top, other.top])
        null = low + int(self._levels[low : high + 1].argmin())
        if not low < null < high or self._stretch[null - 1] != self._stretch[null + 1]:
            return None
        near = slice(null - 1, null + 2)
        levels = self._levels[near]
        return _Curve(self._angles[near], -(levels**2), 2 * levels * self._spreads[near]).summit()

    def highest_outside(self, first: int, last: int) -> _Figure | None:
        """The level of the highest lobe before sample `first` or after sample `last`."""
        left, end, best = self._levels.copy(), len(self._levels) - 1, None
        left[first : last + 1] = -1
        for _ in range(_MOST_SIDELOBES):
            top = int(left.argmax())
            # A top between two samples is at most an eighth above them.
            if left[top] < (0 if best is None else best.value / 1.125):
                break
            lobe = self.lobe(top, *((0, first) if top < first else (last, end)))
            level = self.top(lobe, is_main=False).level
            best = level if best is None or level.value > best.value else best
            left[lobe.first : lobe.last + 1] = -1
        return best

    def _lobe_length(self, outward: slice) -> int:
        """How many samples from a top its lobe ends: at a minimum under half power, or the last."""
        levels = self._levels_db[outward]
        lowest = np.minimum.accumulate(levels)
        # The steeper the fall from sample to sample, the less can noise reverse it.
        needed, drop = (
            np.minimum(_CLIMB * self._spreads_db[outward], _MOST_CLIMB_DB),
            levels[0] - lowest,
        )
        needed = needed - (drop > needed + 2) * drop / np.maximum(np.arange(len(levels)), 1)
        climbed = np.flatnonzero(
            (lowest < levels[0] - 3.0103) & (levels > lowest + np.maximum(needed, _LEAST_CLIMB_DB))
        )
        return int(levels[: climbed[0]].argmin()) if climbed.size else len(levels) - 1


def _crossings(angles: Floats, values: Floats, level: float) -> list[float]:
    """The outermost angles at which `values`, which begin and end under `level`, cross it."""
    inner = np.flatnonzero(values >= level)[[0, -1]]
    return [
        float(np.interp(level, values[[at + step, at]], angles[[at + step, at]]))
        for at, step in zip(inner, (-1, 1), strict=True)
    ]
