"""Σ wₙ exp(+j 2π (xₙ u + yₙ v)), with positions in wavelengths, in bounded memory."""

import math

import numpy as np

from beamctl.model.geometry import distinct
from beamctl.model.units import Complexes, Floats

_BLOCK_TERMS = 1 << 19


def phasors(turns: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * turns))


def steering_matrix(positions: Floats, directions: Floats) -> Complexes:
    """[direction, element], for directions given as rows of (u, v)."""
    return phasors(directions @ positions.T)


def at_points(positions: Floats, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """At any directions; `u` and `v` have the same shape."""
    directions = np.column_stack([u.ravel(), v.ravel()])
    result = np.empty(len(directions), complex)
    lattice = _as_lattice(positions, weights) if len(directions) > 16 else None
    width = len(weights) if lattice is None else max(lattice[2].shape)
    step = max(1, _BLOCK_TERMS // width)
    for start in range(0, len(directions), step):
        block = directions[start : start + step]
        if lattice is None:
            result[start : start + step] = steering_matrix(positions, block) @ weights
        else:
            xs, ys, table = lattice
            rows = phasors(np.outer(block[:, 0], xs)) @ table
            columns = phasors(np.outer(block[:, 1], ys))
            result[start : start + step] = np.einsum("dy,dy->d", rows, columns)
    return result.reshape(u.shape)


def on_grid(positions: Floats, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """At every pair of a `u` and a `v`, as [u, v]. The sum factorises for any positions."""
    along_u = phasors(np.outer(u, positions[:, 0])) * weights
    return along_u @ phasors(np.outer(positions[:, 1], v))


def along_u(x: Floats, weights: Complexes, count: int) -> Complexes:
    """At `count` equal steps from u = -1 to 1, each split into a coarse and a fine part."""
    fine = math.isqrt(count) + 1
    step = 2 / (count - 1)
    coarse = -1 + step * np.arange(0, count, fine, dtype=float)
    return on_grid(
        np.column_stack([x, x]), weights, coarse, step * np.arange(fine, dtype=float)
    ).ravel()[:count]


def _as_lattice(positions: Floats, weights: Complexes) -> tuple[Floats, Floats, Complexes] | None:
    """The weights as a table over distinct x and y, where that saves exponentials."""
    (xs, column), (ys, row) = distinct(positions[:, 0]), distinct(positions[:, 1])
    if len(xs) + len(ys) > len(weights) / 2 or len(xs) * len(ys) > 8 * len(weights):
        return None
    table = np.zeros((len(xs), len(ys)), complex)
    np.add.at(table, (column, row), weights)
    return xs, ys, table
