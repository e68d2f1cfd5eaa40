"""The highest lobe of a line of unequal subarrays, each delayed to suit its own centroid."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.elements.element import Element
from beamctl.model.figures.lobes import HALF_POWER, lobe_end
from beamctl.model.pattern import front_amplitude
from beamctl.model.units import Floats, Ints
from beamctl.synthesis.descent import soft_maximum
from beamctl.synthesis.sampled_goal import half_width_in_sine


@dataclass(frozen=True, eq=False)
class Layout:
    """`values` are the subarrays' log-amplitudes, then any free gaps in wavelengths."""

    sizes: Ints
    values: Floats
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class SubarrayProblem:
    elements: int
    groups: int
    least_size: int
    gap_range: tuple[float, float]
    weight_range_db: float
    sines: Floats
    max_beamwidth_deg: float
    element: Element
    frequency_hz: float

    @property
    def free_gaps(self) -> int:
        return self.elements - 1 if self.gap_range[1] > self.gap_range[0] else 0

    @property
    def bounds(self) -> Floats:
        amplitude = (-self.weight_range_db * np.log(10) / 20, 0.0)
        return np.array([amplitude] * self.groups + [self.gap_range] * self.free_gaps)

    def positions(self, values: Floats) -> Floats:
        gaps = (
            values[self.groups :] if self.free_gaps else [self.gap_range[0]] * (self.elements - 1)
        )
        x = np.concatenate([[0.0], np.cumsum(gaps)])
        return np.asarray(x - x[-1] / 2)


class LobeCost:
    """ln of the highest lobe over the scan, plus a penalty on beamwidth, with its gradient.

    Each scan angle has a row of directions: an even grid, then the two where the beam must have
    fallen to half power, then the beam's own.
    """

    def __init__(self, problem: SubarrayProblem, per_lobe: float, precise: bool) -> None:
        self._problem = problem
        # Single precision makes the sines, which take most of the time, several times faster.
        self._real = np.float64 if precise else np.float32
        aperture = problem.elements * np.mean(problem.gap_range)
        grid = np.linspace(-1, 1, int(2 * per_lobe * aperture) + 1)
        sines = problem.sines[:, None]
        widths = [half_width_in_sine(sine, problem.max_beamwidth_deg) for sine in problem.sines]
        half = np.array(widths)[:, None] * 0.998
        self._u = np.hstack([np.tile(grid, (len(sines), 1)), sines - half, sines + half, sines])
        element = front_amplitude(problem.element, self._u, 0 * self._u, problem.frequency_hz)
        self._element = element / np.maximum(element[:, -1:], 1e-9)
        self._beam = np.abs(grid - sines).argmin(axis=1)
        # A shoulder may not hide in the main lobe beyond this.
        self._far = np.abs(grid - sines) > 4.5 * half
        self._fixed = None if problem.free_gaps else self._phasors(problem.positions(np.zeros(0)))

    def __call__(
        self, values: Floats, sizes: Ints, power: float, penalty: float
    ) -> tuple[float, Floats]:
        problem = self._problem
        x, firsts = problem.positions(values), np.cumsum(sizes) - sizes
        centroids = np.add.reduceat(x, firsts) / sizes
        gains = np.exp(values[: problem.groups] - 2j * np.pi * np.outer(problem.sines, centroids))
        phasors = self._phasors(x) if self._fixed is None else self._fixed
        weights = np.repeat(gains, sizes, axis=1).astype(phasors.dtype)
        fields = (phasors @ weights[..., None])[..., 0].astype(complex)
        levels = np.abs(fields) * self._element / np.abs(fields[:, -1:])
        outside = self._far.copy()
        for row, start in enumerate(self._beam):
            first, last = (lobe_end(levels[row, :-3], start, way, HALF_POWER) for way in (-1, 1))
            outside[row, :first] = outside[row, last + 1 :] = True
        cost, shares = soft_maximum((levels[:, :-3] * outside).ravel(), power)
        excess = np.maximum(np.log(np.maximum(levels[:, -3:-1], 1e-9) / HALF_POWER), 0)
        slopes = np.hstack([shares.reshape(outside.shape), 2 * penalty * excess, 0 * excess[:, :1]])
        slopes[:, -1] = -slopes.sum(axis=1)
        pull = slopes * fields.conj() / (np.abs(fields) ** 2 + 1e-30)
        sums = np.stack([pull, pull * self._u], axis=1).astype(phasors.dtype) @ phasors
        by_group = np.add.reduceat(sums[:, 0] * weights, firsts, axis=1).astype(complex)
        gradient = by_group.real.sum(axis=0)
        if problem.free_gaps:
            delayed = np.repeat(problem.sines @ by_group / sizes, sizes)
            by_position = -2 * np.pi * ((sums[:, 1] * weights).sum(axis=0) - delayed).imag
            gradient = np.concatenate([gradient, np.cumsum(by_position[:0:-1])[::-1]])
        return cost + penalty * float((excess**2).sum()), gradient

    def _phasors(self, x: Floats) -> np.ndarray:
        angles = np.multiply.outer((2 * np.pi * self._u).astype(self._real), x.astype(self._real))
        phasors = np.empty(angles.shape, np.result_type(self._real, np.complex64))
        phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
        return phasors
