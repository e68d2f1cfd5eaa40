"""Σ wₙ exp(+j 2π (xₙ u + yₙ v)), with positions in wavelengths, in bounded memory."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from beamctl.model.geometry import distinct
from beamctl.model.units import Complexes, Floats

_BLOCK_TERMS = 1 << 17
# The sum for a block of directions, and how many terms it holds for each.
_Factorised = tuple[Callable[[Floats], Complexes], int]


def phasors(turns: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * turns))


def steering_matrix(positions: Floats, directions: Floats) -> Complexes:
    """[direction, element], for directions given as rows of (u, v)."""
    return phasors(directions @ positions.T)


def at_points(positions: Floats, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """At any directions; `u` and `v` have the same shape."""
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
    fine, coarse = np.arange(side, dtype=float), np.arange(0, side**2, side, dtype=float)

    def total(block: Floats) -> Complexes:
        turns = block @ gap
        folded = _table_sum(table, fine, coarse, turns, turns)
        return np.asarray(folded * phasors(block @ positions[0]))

    return total, side


def _lattice_sum(positions: Floats, weights: Complexes) -> _Factorised | None:
    """With the weights as a table over distinct x and y, where that saves exponentials."""
    (xs, column), (ys, row) = distinct(positions[:, 0]), distinct(positions[:, 1])
    if len(xs) + len(ys) > len(weights) / 2 or len(xs) * len(ys) > 8 * len(weights):
        return None
    table = np.zeros((len(ys), len(xs)), complex)
    np.add.at(table, (row, column), weights)
    return lambda block: _table_sum(table, xs, ys, block[:, 0], block[:, 1]), max(table.shape)


def _table_sum(table: Complexes, xs: Floats, ys: Floats, u: Floats, v: Floats) -> Complexes:
    """For weights as [y, x]."""
    rows = table @ _phasor_rows(xs, u)
    rows *= _phasor_rows(ys, v)
    return np.asarray(rows.sum(axis=0))


def _phasor_rows(places: Floats, sines: Floats) -> Complexes:
    """[place, sine]. For even spacing each row is the last times a step, with no exponential."""
    even, gap = np.linspace(places[0], places[-1], len(places), retstep=True)
    if len(places) < 3 or np.abs(places - even).max() > 1e-12:
        return phasors(np.outer(places, sines))
    rows, step = np.empty((len(places), len(sines)), complex), phasors(gap * sines)
    rows[0] = phasors(places[0] * sines)
    for last, row in itertools.pairwise(rows):
        np.multiply(last, step, out=row)
    return rows


def _series_sum(positions: Floats, weights: Complexes, directions: Floats) -> _Factorised | None:
    """As a Chebyshev series in u and v, whose length depends on the aperture and not the count."""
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
    parts = np.vstack([table.real, table.imag])

    def total(block: Floats) -> Complexes:
        rows = (parts @ chebvander(block[:, 0], across - 1).T).reshape(2, down, -1)
        real, imaginary = np.einsum("pyd,yd->pd", rows, chebvander(block[:, 1], down - 1).T)
        return np.asarray((real + 1j * imaginary) * phasors(block @ centre))

    return total, max(across, down)


def _chebyshev_fit(count: int) -> tuple[Floats, Floats]:
    """The nodes, and the matrix that turns values there into coefficients."""
    nodes = chebpts1(count)
    matrix = chebvander(nodes, count - 1).T * (2 / count)
    matrix[0] /= 2
    return nodes, matrix.astype(float)
