"""The array factor on a fixed set of directions, many times over, with its adjoint.

Only magnitudes are meant to be used: each direction's phase has an arbitrary origin.
"""

import math
from typing import Protocol

import numpy as np

from beamctl.model.array_factor import phasors
from beamctl.model.geometry import Lattice, is_line, lattice_of
from beamctl.model.units import UV, Complexes, Floats, Ints


class _Transform(Protocol):
    steps: Floats

    def bind(self, indices: Ints) -> None: ...

    def forward(self, weights: Complexes) -> Complexes: ...

    def adjoint(self, field: Complexes) -> Complexes: ...


class FieldGrid:
    """An even grid over visible space with a point at `centre`, `per_lobe` samples to a lobe.

    `indices` are the points' whole steps from the centre, and `points` their (u, v).
    """

    def __init__(self, positions: Floats, centre: UV, per_lobe: float) -> None:
        lattice = lattice_of(positions)
        self._transform: _Transform = (
            _Factorised(positions, per_lobe) if lattice is None else _Fourier(lattice, per_lobe)
        )
        self.steps = self._transform.steps
        u, v = (
            np.arange(math.ceil((-1 - middle) / step), math.floor((1 - middle) / step) + 1)
            for middle, step in zip(centre, self.steps, strict=True)
        )
        v = np.zeros(1, int) if is_line(positions) else v
        indices = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1).reshape(-1, 2)
        self.indices = indices[np.linalg.norm(centre + indices * self.steps, axis=1) <= 1]
        self.points = np.asarray(centre + self.indices * self.steps)
        self._steering = phasors(positions @ np.array(centre))
        self._transform.bind(self.indices)
        self._terms: Complexes | None = None

    def use_terms(self, terms: Complexes) -> None:
        """Sums these [point, element] terms instead: unequal patterns allow no fast transform."""
        self._terms = terms

    def forward(self, weights: Complexes) -> Complexes:
        if self._terms is not None:
            return self._terms @ weights
        return self._transform.forward(weights * self._steering)

    def adjoint(self, field: Complexes) -> Complexes:
        if self._terms is not None:
            return (field.conj() @ self._terms).conj()
        return self._transform.adjoint(field) * self._steering.conj()


class _Fourier:
    def __init__(self, lattice: Lattice, per_lobe: float) -> None:
        from scipy import fft

        self._fft = fft
        self._lattice = lattice
        self._shape = tuple(fft.next_fast_len(int(per_lobe * max(n, 4))) for n in lattice.shape)
        self.steps = 1 / (lattice.pitches * self._shape)
        self._axes = [0] if lattice.shape[1] == 1 else [1, 0]
        if lattice.shape[1] == 1:
            self._shape = (self._shape[0], 1)

    def bind(self, indices: Ints) -> None:
        # Grating lobes see one bin more than once.
        self._bins = np.ravel_multi_index(tuple(indices.T), self._shape, mode="wrap")

    def forward(self, weights: Complexes) -> Complexes:
        table = self._lattice.table(weights)
        for axis in self._axes:
            table = self._fft.ifft(table, self._shape[axis], axis, norm="forward")
        return np.asarray(table.ravel()[self._bins])

    def adjoint(self, field: Complexes) -> Complexes:
        table = np.zeros(self._shape, complex)
        np.add.at(table.reshape(-1), self._bins, field)
        for axis in reversed(self._axes):
            table = self._fft.fft(table, axis=axis)[: self._lattice.shape[0]]
        return np.asarray(table[*self._lattice.cells])


class _Factorised:
    """exp(j(a + b)) = exp(ja) exp(jb): over u and v, or over a line's coarse and fine steps."""

    def __init__(self, positions: Floats, per_lobe: float) -> None:
        self._positions = positions
        self.steps = 1 / (per_lobe * np.maximum(np.ptp(positions, axis=0) + 0.5, 2))

    def bind(self, indices: Ints) -> None:
        x, y = (self._positions * self.steps).T
        first, second = indices.T
        if is_line(self._positions):
            fine = math.isqrt(len(indices)) + 1
            first, second, y = first // fine * fine, first % fine, x
        (rows, self._row), (columns, self._column) = (
            np.unique(each, return_inverse=True) for each in (first, second)
        )
        self._left, self._right = phasors(np.outer(rows, x)), phasors(np.outer(y, columns))

    def forward(self, weights: Complexes) -> Complexes:
        return np.asarray(((self._left * weights) @ self._right)[self._row, self._column])

    def adjoint(self, field: Complexes) -> Complexes:
        table = np.zeros((len(self._left), self._right.shape[1]), complex)
        table[self._row, self._column] = field.conj()
        return np.asarray(np.einsum("rn,rn->n", self._left, table @ self._right.T).conj())
