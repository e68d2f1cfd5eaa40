"""Phases that minimise the highest sidelobe within a goal's bounds.

The cost is ln ‖levels‖ₚ over the minimised directions, plus a penalty on every broken bound.
L-BFGS runs on its exact gradient while p and the penalty rise. The problem has many local minima,
so several starts race and the worse ones drop out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from beamctl.model.controls import Control
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import Bools, Complexes, Floats, Ints
from beamctl.synthesis.descent import descend, soft_maximum
from beamctl.synthesis.sampled_goal import SampledGoal

# Bounds are drawn in by this share, to cover the penalty's give and the gaps between samples.
_MARGIN = 0.002
# Deep bounds are judged on this scale rather than their own, or the cost would be too stiff.
_SMALLEST_SCALE = 0.05


@dataclass(frozen=True)
class Stage:
    power: float
    penalty: float
    steps: int
    survivors: int


@dataclass
class Start:
    """`falling` pairs an outer direction with an inner one, whose level it must not pass."""

    phases: Floats
    minimised: Bools
    falling: tuple[Ints, Ints] = field(default_factory=lambda: (np.zeros(0, int), np.zeros(0, int)))
    cost: float = np.inf


class PhaseMinimax:
    def __init__(
        self, goal: SampledGoal, base: Complexes, control: Control, min_efficiency: float | None
    ) -> None:
        self._goal, self._base, self._control = goal, base, control
        power = len(base) * np.vdot(base, base).real
        self._least_sum = np.sqrt((min_efficiency or 0) * power) * (1 + _MARGIN / 4)
        self._bounded = bounded = np.flatnonzero(np.isfinite(goal.upper) | (goal.lower > 0))
        lower, upper = goal.lower[bounded], goal.upper[bounded]
        self._scale = np.maximum(np.where(lower > 0, lower, upper), _SMALLEST_SCALE)
        room = np.where((lower > 0) & np.isfinite(upper), upper - lower, 0) * (
            0.02 if goal.line else 0.1
        )
        self._lower = lower * (1 + _MARGIN) + room
        self._upper = upper * np.where((lower == 0) & (upper < 0.5), 0.98, 1 - _MARGIN) - room
        # A strong channel moves the pattern more; scaling evens out the cost's curvature.
        strength = control.gather(np.abs(base))
        self._units = 1 / np.sqrt(np.maximum(strength / strength.max(), 0.05))

    def weights(self, phases: Floats) -> Complexes:
        return np.asarray(self._base * np.exp(1j * self._control.spread(phases, 0.0)))

    def race(
        self, starts: Sequence[Start], stages: Sequence[Stage], progress: Progress
    ) -> list[Complexes]:
        """Races the starts through each stage, and gives the weights of the survivors."""
        entrants = [len(starts), *(stage.survivors for stage in stages[:-1])]
        total, done = sum(min(count, len(starts)) for count in entrants), 0
        with one_thread():
            for stage in stages:
                for start in starts:
                    progress("optimising phases", done, total)
                    cost = partial(self._cost, start=start, stage=stage)
                    scaled, start.cost = descend(cost, start.phases / self._units, stage.steps)
                    start.phases = scaled * self._units
                    done += 1
                starts = sorted(starts, key=lambda start: start.cost)[: stage.survivors]
        return [self.weights(start.phases) for start in starts]

    def _cost(self, scaled: Floats, start: Start, stage: Stage) -> tuple[float, Floats]:
        weights = self.weights(scaled * self._units)
        fields = self._goal.forward(weights)
        levels = self._goal.levels(fields)
        # Slopes are against the logarithm of each level.
        cost, slopes = 0.0, np.zeros(len(levels))
        if start.minimised.any():
            cost, slopes = soft_maximum(levels * start.minimised, stage.power)

        held = levels[self._bounded]
        excess = (held - np.clip(held, self._lower, self._upper)) / self._scale
        cost += stage.penalty * float(excess @ excess)
        slopes[self._bounded] += 2 * stage.penalty * excess * held / self._scale

        outer, inner = start.falling
        if outer.size:
            rise = np.maximum(levels[outer] - 0.995 * levels[inner], 0) / _SMALLEST_SCALE
            cost += stage.penalty * float(rise @ rise)
            push = 2 * stage.penalty * rise / _SMALLEST_SCALE
            slopes[outer] += push * levels[outer]
            np.subtract.at(slopes, inner, 0.995 * push * levels[inner])

        slopes[-1] -= slopes.sum()
        back = self._goal.adjoint(fields * (slopes / (fields.real**2 + fields.imag**2 + 1e-30)))
        row = self._goal.efficiency_row
        beam = complex(row @ weights)
        if (shortfall := np.log(max(self._least_sum, 1e-12) / max(abs(beam), 1e-12))) > 0:
            cost += 10 * stage.penalty * shortfall**2
            back -= 20 * stage.penalty * shortfall * row.conj() * beam / (abs(beam) ** 2 + 1e-30)
        return cost, self._control.gather((back * weights.conj()).imag) * self._units
