"""The array factor Σ wₙ exp(+j 2π (xₙ u + yₙ v)), with positions in wavelengths.

Small sums are done term by term. Large ones go to FINUFFT (Barnett, Magland and af Klinteberg,
2019), and agree with the plain sum to about 1e-12 of the peak, or 1e-10 on the longest lines.
"""

from typing import Any

import numpy as np

from beamctl.model.geometry import lattice_of
from beamctl.model.units import Complexes, Floats

_BLOCK_TERMS = 1 << 17
# What a transform costs, in terms of the plain sum: to start, for each point, and for each cell.
_START_TERMS, _POINT_TERMS, _CELL_TERMS = 20_000, 3, 2
_MOST_CELLS = 1 << 23


def phasors(turns: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * turns))


def steering_matrix(positions: Floats, directions: Floats) -> Complexes:
    """Each element's phase factor as [direction, element], for rows of (u, v)."""
    return phasors(directions @ positions.T)


def at_points(positions: Floats, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """Sums the array factor at any directions; `u` and `v` have the same shape.

    `weights` may be [set, element], which gives [set, ...].
    """
    sines = [np.asarray(each, float).ravel() for each in (u, v)]
    sums = _transformed(positions, weights, sines)
    if sums is None:
        directions, step = np.column_stack(sines), _BLOCK_TERMS // len(positions) + 1
        blocks = (directions[at : at + step] for at in range(0, max(u.size, 1), step))
        sums = np.concatenate([steering_matrix(positions, each) @ weights.T for each in blocks]).T
    return sums.reshape(weights.shape[:-1] + u.shape)


def on_square(
    positions: Floats, weights: Complexes, counts: tuple[int, int], tolerance: float = 1e-9
) -> Complexes:
    """Samples u and v from -1 to 1, in odd `counts` of equal steps, and gives [..., u, v].

    It is for finding lobes, so a large irregular array is summed only to `tolerance` of its peak.
    """
    u, v = (np.linspace(-1, 1, count) for count in counts)
    if lattice := lattice_of(positions):
        xs, ys = lattice.axes
        along_u = phasors(np.outer(u, xs)) @ lattice.table(weights)
        return np.asarray(along_u @ phasors(np.outer(ys, v)))
    if len(positions) < 128:
        along_u = phasors(np.outer(u, positions[:, 0])) * weights[..., None, :]
        return along_u @ phasors(np.outer(positions[:, 1], v))
    import finufft

    x, y = (4 * np.pi * axis / (n - 1) for axis, n in zip(positions.T, counts, strict=True))
    return np.asarray(finufft.nufft2d1(x, y, _packed(weights), counts, **_options(0, tolerance)))


def _transformed(positions: Floats, weights: Complexes, sines: list[Floats]) -> Complexes | None:
    """The sums by a non-uniform FFT, or None where the plain sum is quicker."""
    size, count = len(positions), len(sines[0])
    saved = size * count - _START_TERMS - _POINT_TERMS * (size + count) * weights.size // size
    if saved < 0:
        return None
    # An axis along which every element is at zero adds nothing, and a line sums faster without it.
    axes = [0, 1] if positions[:, 1].any() else [0]
    spans = np.array([np.ptp(sines[axis]) * np.ptp(positions[:, axis]) for axis in axes])
    if not np.isfinite(spans).all():
        return None
    import finufft

    if (lattice := lattice_of(positions)) and _CELL_TERMS * np.prod(lattice.shape) < saved:
        angles = [2 * np.pi * lattice.pitches[axis] * sines[axis] for axis in axes]
        table, options = lattice.table(weights), _options(max(lattice.shape))
        if len(axes) == 1:
            sums = finufft.nufft1d2(*angles, table[..., 0], **options)
        else:
            sums = finufft.nufft2d2(*angles, table, **options)
        # The transform counts from the middle cell.
        x, y = (each[len(each) // 2] for each in lattice.axes)
        return np.asarray(sums * phasors(x * sines[0] + y * sines[1]) if x or y else sums)
    if np.prod(4 * spans + 32) > min(saved / _CELL_TERMS, _MOST_CELLS):
        return None
    places = [2 * np.pi * positions[:, axis] for axis in axes]
    transform = finufft.nufft1d3 if len(axes) == 1 else finufft.nufft2d3
    options = _options(4 * spans.max())
    return np.asarray(transform(*places, _packed(weights), *sines[: len(axes)], **options))


def _options(cells: float, tolerance: float = 1e-12) -> dict[str, Any]:
    """Rounding limits a transform of many `cells` along one axis, and FINUFFT refuses to do better.

    Directions come in an order already, so sorting them gains nothing.
    """
    return {"isign": 1, "nthreads": 1, "spread_sort": 0, "eps": max(tolerance, 2e-15 * cells)}


def _packed(weights: Complexes) -> Complexes:
    return np.ascontiguousarray(weights, complex)
