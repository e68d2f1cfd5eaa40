"""Iterative projection (Rocca, Haupt and Massa): clip the pattern to its masks, transform back,
keep only the phases, and repeat until the distance to the masks stagnates."""

import numpy as np

from beamctl.model.controls import Control
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Floats
from beamctl.synthesis.sampled_goal import SampledGoal

_MOST_STEPS = 5000
_WINDOW = 100
_STAGNATION = 1e-3


def project(
    goal: SampledGoal,
    upper: Floats,
    weights: Complexes,
    control: Control,
    min_efficiency: float,
    progress: Progress,
) -> Complexes:
    """Improves the phases of `weights` by projections. `upper` replaces the goal's bounds."""
    on_grid = len(goal.grid.points)
    lower, upper = (each / np.maximum(goal.element, 1e-9) for each in (goal.lower, upper))
    shaped = lower > 0
    middle = np.sqrt(lower[shaped] * np.minimum(upper, 1.5 * lower)[shaped])
    # Projections creep up on a mask from outside, so they aim inside it.
    lower[shaped] += 0.6 * (middle - lower[shaped])
    upper[shaped] = 0.4 * upper[shaped] + 0.6 * middle
    least = np.sqrt(min_efficiency * len(weights) * np.vdot(weights, weights).real)
    # Over a whole FFT period the inverse is the adjoint over this; grating lobes add to it.
    grid_gain = max(1 / np.prod(goal.grid.steps[: 1 if goal.line else 2]) * 2, on_grid)
    exact = np.flatnonzero(np.isfinite(upper[on_grid:]) & (upper[on_grid:] < 0.01))
    to_weights = np.linalg.pinv(goal.extra_rows[[*exact, -1]], rcond=3e-2)
    earlier = np.inf
    with one_thread():
        for step in range(_MOST_STEPS):
            if step % _WINDOW == 0:
                field_over_sum = goal.field_over_sum(weights)
            fields = goal.forward(weights)
            sizes = np.maximum(np.abs(fields), 1e-12)
            peak = np.mean(sizes[shaped] / middle) if shaped.any() else sizes[-1]
            peak = max(peak, least * field_over_sum * 1.002)
            wanted = np.clip(sizes, peak * lower, peak * upper)
            wanted[-1] = peak
            change = fields * (wanted / sizes - 1)
            if step % _WINDOW == 0:
                progress("projecting", step, _MOST_STEPS)
                distance = float(np.linalg.norm(change) / np.linalg.norm(fields))
                if abs(earlier - distance) <= _STAGNATION * distance or distance < 1e-9:
                    break
                earlier = distance
            moved = weights + goal.grid.adjoint(change[:on_grid]) / grid_gain
            moved += to_weights @ change[on_grid:][[*exact, -1]]
            turn = np.angle(control.gather(moved * weights.conj()))
            weights = weights * np.exp(1j * control.spread(turn, 0.0))
    return weights
