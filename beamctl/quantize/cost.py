"""The search's cost at one frequency.

Each direction has a ratio z that is 1 on its bound, and the cost is Σ z¹⁶, a smooth stand-in for
the worst of them. The user's limits are hard bounds. Sidelobes have a soft one, which the search
keeps just under their present level. Where the whole pattern is to be kept, the soft bound is on
the error from it instead.
"""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.figures.main_region import main_region
from beamctl.model.figures.metrics import Aim, find_lobes
from beamctl.model.geometry import is_line
from beamctl.model.units import Batch, Complexes, from_db
from beamctl.quantize.asked_pattern import asked_lobes, sidelobe_regions
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.sampled_goal import SampledGoal
from beamctl.synthesis.search_settings import SearchSettings

POWER = 16
_SAMPLES_PER_LOBE = {True: 6, False: 3.5}
# A short, calibrated line is known well enough for the last tenth of a decibel to count.
_SHORT_LINE = 48
# Peaks hide between the samples, so the hard bounds are drawn in.
_SAMPLING_MARGIN = {True: 0.96, False: 0.88}
# The main lobe keeps its shape down to this level.
_HELD_LEVEL = 0.4
# Gain and efficiency begin to cost when they come within this share of their limits.
_SLACK = 0.04


class SearchCost:
    """Scores candidate fields against one beam's goal, on a fixed set of directions."""

    def __init__(
        self,
        array: PhasedArray,
        goal: Goal,
        ideal: Complexes,
        rounded: Complexes,
        settings: SearchSettings,
    ) -> None:
        """Sets up the bounds. `array` and `goal` must be those of this frequency."""
        self.array, self.goal, self._size = array, goal, array.size
        line, aim = is_line(array.positions_m), goal.aim
        lobes = find_lobes(array.pattern(ideal), aim)
        reference = aim.direction if aim.difference_axis is None else lobes.tops[0]
        is_fine = line and array.channel_gains is not None and array.size <= _SHORT_LINE
        density = _SAMPLES_PER_LOBE[line] * (1 + is_fine)
        self.sampled = sampled = SampledGoal(array, goal, reference, density)
        ideal_fields, rounded_fields = sampled.forward(ideal), sampled.forward(rounded)
        wanted = sampled.levels(ideal_fields)
        kept = float(from_db(-settings.max_gain_loss_db))
        # A lossy device may put even rounding beyond the limit.
        self.least_field = min(abs(ideal_fields[-1]) * kept, abs(rounded_fields[-1]) * kept**0.5)
        self._field_over_sum = sampled.field_over_sum(ideal)
        self.element = sampled.element.astype(np.float32)

        main = self._main(wanted, aim, lobes.tops[0])
        lower, upper = sampled.lower.copy(), sampled.upper.copy()
        skirt, on_grid = main & (lower == 0), len(sampled.grid.points)
        if not (lower.any() or goal.keeps_pattern):
            held = main & (wanted > _HELD_LEVEL)
            drift = np.abs(sampled.levels(rounded_fields) - wanted)[held].max(initial=0)
            give = max((0.8 if is_fine else 0.65) * (settings.max_widening - 1), drift, 2e-3)
            lower[held], upper[held] = wanted[held] - give, np.minimum(upper, wanted + give)[held]
            skirt &= ~held
        if goal.keeps_pattern:
            for region in map(np.flatnonzero, sidelobe_regions(sampled.grid, wanted[:on_grid])):
                most = sampled.levels(rounded_fields)[region].max(initial=0)
                upper[region] = np.minimum(upper[region], max(most, wanted[region].max(initial=0)))
        self.nulls = np.zeros(len(wanted), bool)
        for zone, members in zip(goal.zones, sampled.members, strict=True):
            self.nulls |= members & (zone.role == "null")
        self.null_bounds = upper[self.nulls]
        # Single moves cannot reach below about this; deeper nulls are finished in combinations.
        grain = 0.35 * np.linalg.norm(rounded - ideal) / abs(ideal_fields[-1]) / np.sqrt(array.size)
        upper = np.where(self.nulls, np.maximum(upper, grain), upper)
        half = np.where(lower > 0, np.minimum((upper - lower) / 2, 0.12 * lower + 0.02), upper)
        half = np.maximum(np.where((lower == 0) & (upper > 0.5), 0.03, half), 1e-6)
        hard = np.isfinite(upper) | (lower > 0)
        self._hard = np.flatnonzero(hard[:-1])
        self._top = np.minimum(upper - half, 1e9)[self._hard].astype(np.float32)
        self._bottom = np.where(lower > 0, lower + half, 0)[self._hard].astype(np.float32)
        margins = np.where(self.nulls | (upper > 0.5), 1, _SAMPLING_MARGIN[line])
        self._steepness = (1 / (half * margins))[self._hard].astype(np.float32)

        self.named_region = bool(sampled.minimised.any())
        self.minimised = sampled.minimised if self.named_region else ~main
        soft = self.minimised | (skirt & (not self.named_region))
        self._soft = soft.astype(np.float32)
        self._skirt = np.where(soft & ~self.minimised, wanted, 0).astype(np.float32)
        self._shoulders = np.flatnonzero(self._skirt[1 : len(sampled.grid.points) - 1]) + 1
        # The top of a further beam would pass for a bump.
        self._shoulders = self._shoulders if line and not aim.others else self._shoulders[:0]
        self.floor = self.highest_sidelobe = float(wanted[self.minimised].max(initial=1e-6))
        if goal.sidelobe_db is not None:
            self.floor = min(self.floor, float(from_db(goal.sidelobe_db)))
        if goal.keeps_pattern:
            self.minimised, self._soft = np.ones(len(wanted), bool), np.ones_like(self._soft)
            self._skirt, self._shoulders = wanted.astype(np.float32), self._shoulders[:0]
            self.floor = 1e-6

    def total(self, fields: Batch, power: Batch, bound: Batch) -> Batch:
        """`fields` is [..., direction]; `power` (Σ|w|²) and the soft `bound` are [...]."""
        levels, beam = self._levels(fields)
        soft = np.abs(levels - self._skirt) * self._soft / bound[..., None].astype(np.float32)
        parts = (soft, np.abs(self._hard_ratios(levels)), self._gain_ratios(beam, power))
        return sum(_sum_of_powers(part) for part in parts)  # type: ignore[return-value]

    def standing(self, fields: Batch, power: Batch) -> tuple[Batch, Batch]:
        """The worst hard ratio, and the sidelobe level or the largest error of a kept pattern."""
        levels, beam = self._levels(fields)
        hard = np.abs(self._hard_ratios(levels)).max(axis=-1, initial=0)
        level = (np.abs(levels - self._skirt) * self.minimised).max(axis=-1)
        # A bump on the main lobe's skirt is a sidelobe too.
        at = self._shoulders
        bumps = (levels[..., at] > levels[..., at - 1]) & (levels[..., at] > levels[..., at + 1])
        level = np.maximum(level, (levels[..., at] * bumps).max(axis=-1, initial=1e-9))
        return np.maximum(hard, self._gain_ratios(beam, power).max(axis=-1)), level

    def slopes(self, fields: Batch, power: Batch, bound: Batch) -> tuple[Batch, Batch]:
        """(pull, curvature): a change d of the fields, of equal size in every direction, changes
        the cost by about Re Σ pull* · d + curvature · |d|²."""
        levels, beam = self._levels(fields)
        steepness = self._soft / bound[:, None].astype(np.float32)
        first, second = _derivatives((levels - self._skirt) * steepness, steepness)
        more = _derivatives(self._hard_ratios(levels), self._steepness)
        first[:, self._hard] += more[0]
        second[:, self._hard] += more[1]
        scale = self.element / beam[:, None]
        curvature = ((second + np.abs(first) / (levels + 1e-6)) * scale**2).sum(axis=1) / 4
        pull = first * scale
        wanting = POWER * np.minimum(self._gain_ratios(beam, power), 20) ** (POWER - 1) / _SLACK
        pull[:, -1] = -((first * levels).sum(axis=1) + wanting.sum(axis=1)) / beam
        return pull / (np.abs(fields) + np.float32(1e-12)) * fields, curvature

    def _levels(self, fields: Batch) -> tuple[Batch, Batch]:
        sizes = np.abs(fields)
        beam = np.maximum(sizes[..., -1], 1e-9)
        sizes *= self.element
        sizes /= beam[..., None]
        return sizes, beam

    def _hard_ratios(self, levels: Batch) -> Batch:
        held = levels[..., self._hard]
        return np.asarray(
            (held - np.minimum(np.maximum(held, self._bottom), self._top)) * self._steepness
        )

    def _gain_ratios(self, beam: Batch, power: Batch) -> Batch:
        shares = [beam / max(self.least_field, 1e-12)]
        if self.goal.min_efficiency:
            least_sum = np.sqrt(self._size * power * self.goal.min_efficiency)
            shares.append(beam / (least_sum * self._field_over_sum))
        return np.asarray(np.maximum(1 + (1 - np.stack(shares, axis=-1)) / _SLACK, 0))

    def _main(self, wanted: Batch, aim: Aim, top: tuple[float, float]) -> Batch:
        from scipy.spatial import KDTree

        sampled, grid = self.sampled, self.sampled.grid
        core = sampled.lower[: len(grid.points)] > 0
        if shaped := (sampled.lower[len(grid.points) :] > 0).any():
            core[KDTree(grid.points).query(sampled.points[sampled.lower > 0])[1]] = True
        reach = np.linalg.norm(np.subtract(top, aim.direction) / grid.steps)
        if not shaped:
            core |= np.linalg.norm(grid.indices, axis=1) <= 1.2 * reach + 1
        on_grid = main_region(grid.indices, wanted[: len(grid.points)], core)
        on_grid |= asked_lobes(
            grid, self.goal, wanted[: len(grid.points)], sampled.element[: len(grid.points)]
        )
        nearest = KDTree(grid.points).query(sampled.points[len(grid.points) :])[1]
        return np.concatenate([on_grid, on_grid[nearest]])


def _sum_of_powers(ratios: Batch) -> Batch:
    # The floor keeps the powers clear of slow subnormal numbers.
    ratios = np.clip(ratios, 0.02, 20)
    for _ in range(3):
        ratios *= ratios
    return np.asarray(np.einsum("...i,...i->...", ratios, ratios))


def _derivatives(signed: Batch, steepness: Batch) -> tuple[Batch, Batch]:
    """The first two derivatives of z¹⁶ against the level, where z = |signed|."""
    ratios = np.clip(np.abs(signed), 0.02, 20)
    square = ratios * ratios
    sixth = square * square * square
    fourteenth = sixth * sixth * square * steepness
    return POWER * fourteenth * np.copysign(ratios, signed), POWER * (
        POWER - 1
    ) * fourteenth * steepness
