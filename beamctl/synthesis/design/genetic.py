"""Omer and Mitkees's genetic algorithm: decimation, one-point crossover and 20% mutation.

The paper leaves the rest open. Here a mutant has up to a tenth of its genes redrawn, and a child
that only repeats its mother mutates too.
"""

import numpy as np

from beamctl.model.progress import Progress
from beamctl.model.units import Floats
from beamctl.synthesis.design.subarray_problem import Layout, LobeCost, SubarrayProblem

_POPULATION = 200
_GENERATIONS = 400
_MUTATION_RATE = 0.2


def evolve(problem: SubarrayProblem, rng: np.random.Generator, progress: Progress) -> list[Layout]:
    cost, (low, high) = LobeCost(problem, 6, precise=False), problem.bounds.T
    spare = problem.elements - problem.groups * problem.least_size

    # Genes are skewed so that most subarrays start small, and most gaps narrow.
    skew = np.array([1] * problem.groups + [6] * problem.free_gaps)

    def decoded(genes: Floats) -> Layout:
        shares = np.cumsum(genes[: problem.groups] ** 8 + 1e-9)
        sizes = problem.least_size + np.diff([0, *np.round(spare * shares / shares[-1])]).astype(
            int
        )
        values = low + genes[problem.groups :] ** skew * (high - low)
        return Layout(sizes, values, cost(values, sizes, power=500, penalty=2000)[0])

    length, half = problem.groups + len(low), _POPULATION // 2
    people = [(genes, decoded(genes)) for genes in rng.random((_POPULATION, length))]
    for generation in range(_GENERATIONS):
        progress("evolving", generation, _GENERATIONS)
        people = sorted(people, key=lambda person: person[1].cost)[:half]
        for mother, father in rng.integers(half, size=(half, 2)):
            cut = rng.integers(1, length)
            genes = np.concatenate([people[mother][0][:cut], people[father][0][cut:]])
            if rng.random() < _MUTATION_RATE or np.array_equal(genes, people[mother][0]):
                redrawn = rng.integers(length, size=rng.integers(1, length // 10 + 2))
                genes[redrawn] = rng.random(len(redrawn))
            people.append((genes, decoded(genes)))
    return [min((layout for _, layout in people), key=lambda layout: layout.cost)]
