"""The exact best grouping of sorted values: weighted one-dimensional k-means."""

import numpy as np

from beamctl.model.units import Floats, Ints


def best_borders(values: Floats, weights: Floats, groups: int) -> Ints:
    """Borders 0 = b₀ < … < b_Q = n that minimise Σ weight · (value - its group's mean)².

    With `values` sorted, the best groups are runs, so dynamic programming finds the optimum.
    """
    centred = values - np.average(values, weights=weights)
    mass, first, second = (
        np.concatenate([[0], np.cumsum(weights * centred**power)]) for power in range(3)
    )
    # spread[i, j] is the cost of one group from i up to j.
    held = mass - mass[:, None]
    spread = second - second[:, None] - (first - first[:, None]) ** 2 / np.where(held > 0, held, 1)
    spread[held <= 0] = 0
    spread[np.tril_indices(len(mass))] = np.inf
    cost, choices = spread[0], []
    for _ in range(groups - 1):
        totals = cost[:, None] + spread
        choices.append(totals.argmin(axis=0))
        cost = totals.min(axis=0)
    borders = [len(values)]
    for choice in reversed(choices):
        borders.append(int(choice[borders[-1]]))
    return np.array([0, *reversed(borders)])


def group_means(values: Floats, weights: Floats, borders: Ints) -> Floats:
    sums, masses = (np.add.reduceat(each, borders[:-1]) for each in (values * weights, weights))
    return np.asarray(sums / masses)
