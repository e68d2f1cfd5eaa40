"""Element positions, as [element, (x, y)]."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


@dataclass(frozen=True, eq=False)
class Lattice:
    """Even steps in x and y from `corner`. `cells` are each element's steps, as [axis, element]."""

    corner: Floats
    pitches: Floats
    cells: Ints
    shape: tuple[int, int]

    @property
    def axes(self) -> list[Floats]:
        """The x of each column and the y of each row."""
        return [self.corner[at] + self.pitches[at] * np.arange(self.shape[at]) for at in (0, 1)]

    def table(self, weights: NDArray[Any]) -> NDArray[Any]:
        """Lays weights [..., element] out as [..., x, y], with zero where there is no element."""
        table = np.zeros(weights.shape[:-1] + self.shape, np.result_type(weights, 1j))
        table[..., *self.cells] = weights
        return table


def lattice_of(positions: Floats) -> Lattice | None:
    """The lattice on which each element has a cell of its own, unless it is nearly empty."""
    pitches, cells = [], []
    for coordinates in positions.T:
        ordered = np.sort(coordinates)
        gaps, span = np.diff(ordered), ordered[-1] - ordered[0]
        steps = round(span / gaps[gaps > 1e-9].min(initial=np.inf))
        pitches.append(span / steps if steps else 0.5)
        places = (coordinates - ordered[0]) / pitches[-1]
        cells.append(places.round().astype(int))
        if np.abs(places - cells[-1]).max() > 1e-12 + 1e-15 * steps:
            return None
    across, up = (int(each.max()) + 1 for each in cells)
    if across * up > 8 * len(positions) + 256 or np.bincount(cells[0] * up + cells[1]).max() > 1:
        return None
    return Lattice(positions.min(axis=0), np.array(pitches), np.array(cells), (across, up))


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


def centre_of(positions: Floats) -> Floats:
    return np.asarray((positions.min(axis=0) + positions.max(axis=0)) / 2)


def radius_of(positions: Floats) -> float:
    return float(np.linalg.norm(positions - centre_of(positions), axis=1).max())


def is_collinear(positions: Floats) -> bool:
    """Whether the elements lie along one line, in any direction."""
    sizes = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(sizes[-1] <= 1e-6 * sizes[0] or len(sizes) < 2)
