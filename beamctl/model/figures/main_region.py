"""Which points of an even grid belong to the main lobe, and to each of the others."""

from itertools import product

import numpy as np

from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.units import Bools, Floats, Ints


def inward_neighbours(indices: Ints) -> Ints:
    """Finds, for each row of whole steps from a centre, the row one step nearer, or itself."""
    towards = np.round(indices / np.maximum(np.abs(indices).max(axis=1, keepdims=True), 1))
    low = np.minimum(indices.min(axis=0), 0)
    rows = np.full(np.maximum(indices.max(axis=0), 0) - low + 1, -1)
    rows[tuple((indices - low).T)] = np.arange(len(indices))
    found = rows[tuple((indices - towards.astype(int) - low).T)]
    return np.where(found < 0, np.arange(len(indices)), found)


def main_region(indices: Ints, levels: Floats, core: Bools) -> Bools:
    """`core`, and all that is reached from it outward without climbing from below half power."""
    inward, rings = inward_neighbours(indices), np.abs(indices).max(axis=1)
    main = core | (rings == rings.min())
    continues = (levels <= levels[inward]) | (levels[inward] >= HALF_POWER * levels[main].max())
    last = rings[main].max()
    for ring in range(rings.max() + 1):
        rows = np.flatnonzero(rings == ring)
        main[rows] |= main[inward[rows]] & continues[rows]
        if ring > last and not main[rows].any():
            break
    return np.asarray(main)


def lobe_tops(indices: Ints, levels: Floats) -> Ints:
    """Finds, for each row of whole steps, the row at the top of its lobe, by steepest ascent."""
    cells = indices - indices.min(axis=0) + 1
    rows = np.full(cells.max(axis=0) + 2, -1)
    rows[tuple(cells.T)] = tops = np.arange(len(indices))
    heights = np.append(levels, -np.inf)
    for step in product((-1, 0, 1), repeat=2):
        neighbours = rows[tuple((cells + step).T)]
        tops = np.where(heights[neighbours] > heights[tops], neighbours, tops)
    while not np.array_equal(further := tops[tops], tops):
        tops = further
    return tops
