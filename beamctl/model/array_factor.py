"""Σ wₙ exp(+j 2π (xₙ u + yₙ v)), with positions in wavelengths, in bounded memory."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from beamctl.model.geometry import distinct
from beamctl.model.units import Complexes, Floats

_BLOCK_TERMS = 1 << 17
_BlockSum = Callable[[Floats], Complexes]
# From sines to real functions of them, as [function, sine].
_Basis = Callable[[Floats], Floats]
# The sum for a block of directions, and how many terms it holds for each.
_Factorised = tuple[_BlockSum, int]


def phasors(turns: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * turns))


def steering_matrix(positions: Floats, directions: Floats) -> Complexes:
    """Each element's phase factor as [direction, element], for rows of (u, v)."""
    return phasors(directions @ positions.T)


def at_points(positions: Floats, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """Sums the array factor at any directions; `u` and `v` have the same shape."""
    directions = np.column_stack([u.ravel(), v.ravel()])
    factorised = None
    if len(directions) > 16:
        factorised = (
            _line_sum(positions, weights)
            or _lattice_sum(positions, weights)
            or _series_sum(positions, weights, directions)
        )
    total, width = factorised or (
        lambda block: steering_matrix(positions, block) @ weights,
        len(weights),
    )
    result, step = np.empty(len(directions), complex), max(1, _BLOCK_TERMS // width)
    for start in range(0, len(directions), step):
        result[start : start + step] = total(directions[start : start + step])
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


def _line_sum(positions: Floats, weights: Complexes) -> _Factorised | None:
    """A long, even line, folded into rows so that it sums as a lattice does."""
    count = len(weights)
    even, gap = np.linspace(positions[0], positions[-1], count, retstep=True)
    if count < 64 or np.abs(positions - even).max() > 1e-11:
        return None
    side = math.isqrt(count - 1) + 1
    table = np.pad(weights, (0, side**2 - count)).reshape(side, side)
    folded = _table_sum(table, np.arange(side, dtype=float), side * np.arange(side, dtype=float))

    def total(block: Floats) -> Complexes:
        turns = block @ gap
        return np.asarray(folded(np.column_stack([turns, turns])) * phasors(block @ positions[0]))

    return total, side


def _lattice_sum(positions: Floats, weights: Complexes) -> _Factorised | None:
    """Sums the weights as a table over distinct x and y, where that saves exponentials."""
    (xs, column), (ys, row) = distinct(positions[:, 0]), distinct(positions[:, 1])
    if len(xs) + len(ys) > len(weights) / 2 or len(xs) * len(ys) > 8 * len(weights):
        return None
    table = np.zeros((len(ys), len(xs)), complex)
    np.add.at(table, (row, column), weights)
    return _table_sum(table, xs, ys), max(table.shape)


def _table_sum(table: Complexes, xs: Floats, ys: Floats) -> _BlockSum:
    """Sums weights given as [y, x]. Places that mirror each other share a cosine and a sine."""
    centre = np.array([xs[0] + xs[-1], ys[0] + ys[-1]]) / 2
    (x_radii, x_mix), (y_radii, y_mix) = _folded(xs - centre[0]), _folded(ys - centre[1])
    return _basis_sum(
        y_mix.T @ table @ x_mix, partial(_waves, x_radii), partial(_waves, y_radii), centre
    )


def _folded(places: Floats) -> tuple[Floats, Complexes]:
    """The distinct distances from zero, and each place's phasor as a mix of their waves."""
    radii, rank = distinct(np.abs(places))
    mix, rows = np.zeros((len(places), len(radii), 2), complex), np.arange(len(places))
    mix[rows, rank, 0], mix[rows, rank, 1] = 1, 1j * np.sign(places)
    return radii, mix.reshape(len(places), -1)


def _waves(radii: Floats, sines: Floats) -> Floats:
    """A row of cosines and one of sines for each radius. Even steps need no trigonometry."""
    even = np.linspace(radii[0], radii[-1], len(radii))
    computed = 2 if len(radii) > 2 and np.abs(radii - even).max() < 1e-12 else len(radii)
    waves = np.empty((len(radii), 2, len(sines)))
    angles = np.outer(2 * np.pi * radii[:computed], sines)
    waves[:computed, 0], waves[:computed, 1] = np.cos(angles), np.sin(angles)
    if computed < len(radii):
        step = 2 * (waves[0] * waves[1]).sum(axis=0)
        for row in range(2, len(radii)):
            np.multiply(waves[row - 1], step, out=waves[row])
            waves[row] -= waves[row - 2]
    return waves.reshape(-1, len(sines))


def _basis_sum(table: Complexes, in_u: _Basis, in_v: _Basis, centre: Floats) -> _BlockSum:
    """Σ table[m, n] in_v(v)[m] in_u(u)[n] about `centre`. Real bases halve the arithmetic."""
    parts = np.vstack([table.real, table.imag])

    def total(block: Floats) -> Complexes:
        rows = (parts @ in_u(block[:, 0])).reshape(2, len(table), -1)
        real, imaginary = np.einsum("pyd,yd->pd", rows, in_v(block[:, 1]))
        sums = real + 1j * imaginary
        return np.asarray(sums * phasors(block @ centre) if centre.any() else sums)

    return total


def _series_sum(positions: Floats, weights: Complexes, directions: Floats) -> _Factorised | None:
    """Sums a Chebyshev series in u and v, whose length grows with the aperture, not the count."""
    centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
    phases = np.pi * np.ptp(positions, axis=0)
    # The terms are Bessel functions of the largest phase, and under 1e-13 past this order.
    across, down = (phases + 10 * np.cbrt(phases) + 4).astype(int).tolist()
    if (
        max(across, down) > min(1024, len(weights), len(directions) / 8)
        or across * down > 100 * len(weights)
        or not np.abs(directions).max() <= 1
    ):
        return None
    (u, from_u), (v, from_v) = _chebyshev_fit(across), _chebyshev_fit(down)
    table = (from_u @ on_grid(positions - centre, weights, u, v) @ from_v.T).T
    total = _basis_sum(table, partial(_chebyshev, across), partial(_chebyshev, down), centre)
    return total, max(across, down)


def _chebyshev(count: int, sines: Floats) -> Floats:
    return np.asarray(chebvander(sines, count - 1).T)


def _chebyshev_fit(count: int) -> tuple[Floats, Floats]:
    """The nodes, and the matrix that turns values there into coefficients."""
    nodes = chebpts1(count)
    matrix = _chebyshev(count, nodes) * (2 / count)
    matrix[0] /= 2
    return nodes, matrix
