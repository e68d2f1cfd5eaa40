"""Element positions, as [element, (x, y)]."""

import numpy as np

from beamctl.model.units import Bools, Floats, Ints


def grid_positions(
    counts: tuple[int, int], spacing: tuple[float, float], is_triangular: bool = False
) -> Floats:
    """Centred on the origin; element 0 is at the most negative x and y, and x runs fastest.

    In a triangular lattice every second row is moved along by half a step.
    """
    x, y = ((np.arange(n) - (n - 1) / 2) * pitch for n, pitch in zip(counts, spacing, strict=True))
    shifts = np.arange(counts[1]) % 2 * spacing[0] / 2 * is_triangular
    return np.column_stack(
        [np.add.outer(shifts - shifts.mean(), x).ravel(), np.repeat(y, counts[0])]
    )


def disc_positions(radius: float, spacing: tuple[float, float], is_triangular: bool) -> Floats:
    """The points of a lattice within a circle about one of them, row by row."""
    across, up = (int(radius / pitch) + 1 for pitch in spacing)
    row, column = np.mgrid[-up : up + 1, -across : across + 1].reshape(2, -1)
    points = np.column_stack([column + row % 2 / 2 * is_triangular, row]) * spacing
    return np.asarray(points[np.linalg.norm(points, axis=1) <= radius * (1 + 1e-9)])


def ring_positions(counts: tuple[int, ...], spacing: float) -> Floats:
    """An element at the centre, and then each ring from its +x side towards +y."""
    rings = (spacing * at * np.exp(2j * np.pi * np.arange(n) / n) for at, n in enumerate(counts, 1))
    points = np.concatenate([[0j], *rings])
    return np.column_stack([points.real, points.imag])


def is_line(positions: Floats) -> bool:
    """Whether the elements lie along x."""
    return bool(np.ptp(positions[:, 1]) <= 1e-9 * np.ptp(positions[:, 0]))


def distinct(coordinates: Floats) -> tuple[Floats, Ints]:
    """The different values in ascending order, ignoring rounding noise, and each one's place."""
    scale = float(np.ptp(coordinates)) or 1.0
    steps = np.round((coordinates - coordinates.min()) / scale, 11)
    _, first, places = np.unique(steps, return_index=True, return_inverse=True)
    return coordinates[first], places


def perimeter(positions: Floats) -> Bools:
    """The ends of a line, the ends of a lattice's rows and columns, or else the convex hull."""
    (xs, column), (ys, row) = distinct(positions[:, 0]), distinct(positions[:, 1])
    if min(len(xs), len(ys)) == 1:
        rank = column + row
        return np.asarray((rank == 0) | (rank == rank.max()))
    if len(xs) * len(ys) <= 2 * len(positions):
        return _ends(column, row) | _ends(row, column)
    from scipy.spatial import ConvexHull

    faces = ConvexHull(positions, qhull_options="QJ").equations
    depth = (positions @ faces[:, :2].T + faces[:, 2]).max(axis=1)
    return np.asarray(depth > -1e-6 * np.ptp(positions))


def _ends(place: Ints, group: Ints) -> Bools:
    low, high = np.full(group.max() + 1, place.max()), np.zeros(group.max() + 1, int)
    np.minimum.at(low, group, place)
    np.maximum.at(high, group, place)
    return np.asarray((place == low[group]) | (place == high[group]))


def lattice_steps(positions: Floats) -> Floats:
    """The steps from a central element to its nearest neighbour, and to the nearest off that line.

    A line has only the first row, and a single element has neither.
    """
    centre = positions[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()]
    steps = positions - centre
    steps = steps[np.argsort(np.linalg.norm(steps, axis=1), kind="stable")[1:]]
    if not steps.size:
        return np.asarray(steps)
    headings = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    aside = np.abs(headings @ [-headings[0, 1], headings[0, 0]]) > 0.3
    return np.vstack([steps[:1], steps[aside][:1]])
