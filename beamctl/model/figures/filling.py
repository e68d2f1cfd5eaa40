"""How far the errors that are left in the weights fill a pattern's nulls and raise its sidelobes.

Independent errors of relative RMS size σ add a random field whose mean power is σ² Σ|wₙ|² times
the element's pattern. A null shows that mean. The highest sidelobe is the worst of many draws, so
it is given as a median.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.figures.plane_lobes import level_at, sample_disc
from beamctl.model.pattern import Pattern, front_amplitude
from beamctl.model.units import Bools, Floats
from beamctl.model.zones import HORIZON, Segment, Zone

_CURVE_SAMPLES_PER_LOBE, _LEAST_CURVE_SAMPLES = 12, 200
_AREA_SAMPLES_PER_LOBE, _LEAST_AREA_SAMPLES = 5, 30
# A sum over directions is taken from about so many of them.
_MOST_SUMMED = 4000
# The random field never reaches this many times its RMS.
_REACH = 5.0
# The median of a complex Gaussian's size, over its RMS.
_RAYLEIGH_MEDIAN = np.log(2) ** 0.5


def error_field(pattern: Pattern, points: Floats, uncertainty: float) -> Floats:
    """The RMS of the random field, at rows of (u, v)."""
    element = front_amplitude(pattern.element, points[..., 0], points[..., 1], pattern.frequency_hz)
    return np.asarray(uncertainty * np.linalg.norm(pattern.weights) * element)


@dataclass(frozen=True, eq=False)
class _Samples:
    """A curve [sample] or an area [u, v]: the field's size, -1 outside it, and the errors' RMS.

    `cell` is a sample's length or area, in radians of the random field's RMS turning.
    """

    levels: Floats
    errors: Floats
    cell: float


@dataclass(frozen=True, eq=False)
class FilledLobes:
    """The lobes of one region, whose highest is `highest` on paper, with the errors upon them."""

    highest: float
    _parts: tuple[_Samples, ...]

    def median_peak(self) -> float:
        """The level t that the region's highest point stays under for half of all errors.

        That chance is exp(−H). With s the RMS of one part of the random field, a lobe of height a
        passes t with about the chance Q = Φ((√(a² + s²) − t) / s), and T = −Σ ln(1 − Q). Between
        the tops, the field crosses t at Rice's rate p(t) λ s / √(2π), where p is the Rice density
        and λ the random field's RMS wavenumber. In a plane, each crossing spreads over a width
        √(2π) s / (λ (t − a)). Those sum to W, and Laplace's method joins the two in d dimensions
        as H = (T^(2/d) + W^(2/d))^(d/2). Lobes count as independent, which errs on the high side.
        """
        from scipy.optimize import brentq

        largest = max(each.errors[each.levels >= 0].max(initial=0) for each in self._parts)
        low, high = max(self.highest, _RAYLEIGH_MEDIAN * largest), self.highest + _REACH * largest
        if high <= low * (1 + 1e-6):
            return float(low)
        hazards = [_Hazard(each, self.highest, low) for each in self._parts]

        def excess(level: float) -> float:
            return float(sum(each(level) for each in hazards) - np.log(2))

        return float(low if excess(low) <= 0 else brentq(excess, low, high, rtol=1e-4))

    def flattened(self) -> "FilledLobes":
        """The same region with no lobes on paper, which no choice of weights could better."""
        parts = (replace(each, levels=np.minimum(each.levels, 0)) for each in self._parts)
        return FilledLobes(0.0, tuple(parts))


class _Hazard:
    """H of `FilledLobes.median_peak` for one curve or area, at any level above `least`."""

    def __init__(self, samples: _Samples, highest: float, least: float) -> None:
        from scipy.ndimage import maximum_filter

        levels, errors = samples.levels, samples.errors
        counts = (levels >= 0) & (errors > 0) & (levels + _REACH * errors > least)
        # What is higher than the highest sidelobe is a main lobe.
        counts &= levels <= max(highest * (1 + 1e-6), errors.max())
        tops = counts & (levels > 0) & (levels >= maximum_filter(levels, size=3))
        self._top_spreads = errors[tops] / 2**0.5
        self._tops = np.hypot(_refined(levels, tops, highest), self._top_spreads)
        every = np.flatnonzero(counts)
        # Steps of the golden ratio cannot fall in step with the lobes.
        shares = np.arange(_MOST_SUMMED) * (5**0.5 - 1) / 2 % 1
        some = every if len(every) <= _MOST_SUMMED else every[(shares * len(every)).astype(int)]
        self._levels, self._spreads = levels.ravel()[some], errors.ravel()[some] / 2**0.5
        self._cell, self._dimensions = samples.cell * len(every) / max(len(some), 1), levels.ndim

    def __call__(self, level: float) -> float:
        from scipy.special import i0e, log_ndtr

        at_tops = -log_ndtr((level - self._tops) / self._top_spreads).sum()
        height, mean = level / self._spreads, self._levels / self._spreads
        rates = height * np.exp(-((height - mean) ** 2) / 2) * i0e(height * mean)
        if self._dimensions == 2:
            rates = rates * np.maximum(height - mean, 0)
        between = rates.sum() * self._cell / (2 * np.pi) ** (self._dimensions / 2)
        power = 2 / self._dimensions
        return float((at_tops**power + between**power) ** (1 / power))


def _refined(levels: Floats, tops: Bools, highest: float) -> Floats:
    """The tops' heights between the samples, by a parabola along each axis."""
    padded, cells = np.pad(levels, 1, constant_values=-1), np.argwhere(tops) + 1
    middle = levels[tops]
    heights = middle.copy()
    for step in np.eye(levels.ndim, dtype=int):
        before, after = padded[*(cells - step).T], padded[*(cells + step).T]
        lift = (after - before) ** 2 / (8 * np.maximum(2 * middle - before - after, 1e-12 * middle))
        heights += np.where(np.minimum(before, after) >= 0, lift, 0)
    return np.asarray(np.minimum(heights, highest))


def sidelobes_of(pattern: Pattern, highest: float, uncertainty: float) -> FilledLobes:
    """All the sidelobes, of which the highest has the field `highest`."""
    sizes, axes = np.linalg.eigh(_wavenumbers(pattern))
    # A line's pattern, or that of one driven row, varies only along it.
    if sizes[0] <= 1e-9 * sizes[1]:
        u, v = axes[:, 1].tolist() if sizes[1] else (1.0, 0.0)
        everywhere = Zone("", "", "sidelobes", (Segment((-u, -v), (u, v)),))
    else:
        everywhere = Zone("", "", "sidelobes", area=HORIZON)
    return lobes_in(pattern, everywhere, highest, uncertainty)


def lobes_in(pattern: Pattern, zone: Zone, highest: float, uncertainty: float) -> FilledLobes:
    """The lobes of a zone, as fields over its law."""
    wavenumbers, parts = _wavenumbers(pattern), []

    def sampled(points: Floats, levels: Floats, cell: float) -> _Samples:
        scale = np.maximum(zone.scale(points), 1e-100)
        return _Samples(levels / scale, error_field(pattern, points, uncertainty) / scale, cell)

    if zone.area is not None:
        points, levels = sample_disc(pattern, _AREA_SAMPLES_PER_LOBE, _LEAST_AREA_SAMPLES)
        cell = np.prod(points[1, 1] - points[0, 0]) * max(np.linalg.det(wavenumbers), 0) ** 0.5
        parts.append(sampled(points, np.where(zone.area.holds(points), levels, -1), float(cell)))
    else:
        for curve, count in zone.curves(pattern.positions_wavelengths, _CURVE_SAMPLES_PER_LOBE):
            points = curve(np.linspace(0, 1, 1 if count == 1 else max(count, _LEAST_CURVE_SAMPLES)))
            step = (points[-1] - points[0]) / len(points)
            cell = max(step @ wavenumbers @ step, 0) ** 0.5
            parts.append(sampled(points, level_at(pattern, points), float(cell)))
    return FilledLobes(highest, tuple(parts))


def _wavenumbers(pattern: Pattern) -> Floats:
    """λ² as a matrix over u and v: the covariance of 2π (x, y), weighted by power."""
    places, powers = 2 * np.pi * pattern.positions_wavelengths, np.abs(pattern.weights) ** 2
    return np.asarray(np.cov(places.T, aweights=powers, bias=True))
