"""Simulated annealing over subarray sizes, with a short descent on the rest after each move."""

from functools import partial

import numpy as np

from beamctl.model.progress import Progress
from beamctl.model.units import Floats, Ints
from beamctl.synthesis.descent import descend
from beamctl.synthesis.design.subarray_problem import Layout, LobeCost, SubarrayProblem

_CHAINS = 6
_MOVES = 1600
# A cost of 0.01 is about 0.09 dB.
_HOT, _COLD = 0.02, 0.002
# Gaps move every element beyond them, so they are stiffer than amplitudes.
_GAP_UNIT = 0.15


def anneal(problem: SubarrayProblem, rng: np.random.Generator, progress: Progress) -> list[Layout]:
    """Chains run side by side; after each third of the moves the worse half drop out."""
    quick, exact = LobeCost(problem, 3, precise=False), LobeCost(problem, 16, precise=True)
    units = np.array([1.0] * problem.groups + [_GAP_UNIT] * problem.free_gaps)

    def settled(
        sizes: Ints, values: Floats, steps: int, cost: LobeCost = quick, power: float = 30
    ) -> Layout:
        def scaled(at: Floats) -> tuple[float, Floats]:
            value, gradient = cost(at * units, sizes, power, penalty=power)
            return value, gradient * units

        found, value = descend(scaled, values / units, steps, problem.bounds / units[:, None])
        return Layout(sizes, np.clip(found * units, *problem.bounds.T), value)

    starts = [settled(*_random_start(problem, rng), 60) for _ in range(8 * _CHAINS)]
    best = sorted(starts, key=lambda layout: layout.cost)[:_CHAINS]
    # Larger problems get fewer moves, which keeps the time bounded.
    moves = int(_MOVES * min(1.0, (64 / problem.elements) ** 1.5 / np.sqrt(len(problem.sines))))
    done = 0
    for keep in (3, 2, 2):
        for chain, current in enumerate(best):
            for heat in np.geomspace(_HOT, _COLD, max(moves // 3 // len(best), 10)):
                progress("annealing", min(done, moves), moves)
                trial = settled(*_moved(problem, current, rng), 20 if problem.free_gaps else 12)
                if trial.cost < current.cost - heat * np.log(rng.random()):
                    current = trial
                best[chain] = min(best[chain], current, key=lambda layout: layout.cost)
                done += 1
        best = sorted(best, key=lambda layout: layout.cost)[:keep]
    polish = partial(settled, steps=250, cost=exact)
    for power in (60, 250, 1000):
        progress("polishing", 0, 1)
        best = [polish(layout.sizes, layout.values, power=power) for layout in best]
    return best


def _random_start(problem: SubarrayProblem, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Good designs have small, strong subarrays in the middle and large, weak ones outside."""
    distance = np.abs(np.linspace(-1, 1, problem.groups) + rng.uniform(-0.3, 0.3))
    shares = rng.dirichlet(0.02 + 2 * (distance / distance.max()) ** rng.uniform(0, 8))
    spare = problem.elements - problem.groups * problem.least_size
    sizes = problem.least_size + rng.multinomial(spare, shares)
    narrow, wide = problem.gap_range
    gaps = np.full(problem.free_gaps, narrow)
    if problem.free_gaps:
        gaps[np.cumsum(sizes)[:-1] - 1] = rng.uniform(narrow, wide, problem.groups - 1)
    amplitudes = np.log(sizes.min() / sizes) * rng.uniform(0.3, 1.2)
    return sizes, np.clip(np.concatenate([amplitudes, gaps]), *problem.bounds.T)


def _moved(
    problem: SubarrayProblem, layout: Layout, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    sizes, values = layout.sizes.copy(), layout.values.copy()
    givers = np.flatnonzero(sizes > problem.least_size)
    kind = rng.random()
    if problem.free_gaps and (kind < 0.35 or not givers.size):
        values[problem.groups + rng.integers(problem.free_gaps, size=2)] = rng.uniform(
            *problem.gap_range, 2
        )
    elif givers.size and problem.groups > 1:
        giver = rng.choice(givers)
        near = np.abs(np.arange(problem.groups) - giver).astype(float)
        odds = np.where(near > 0, 1 / np.maximum(near, 1), 0)
        taker = rng.choice(problem.groups, p=odds / odds.sum())
        count = 1 if kind < 0.85 else rng.integers(1, sizes[giver] - problem.least_size + 1)
        sizes[giver] -= count
        sizes[taker] += count
    return sizes, values
