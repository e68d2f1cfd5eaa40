"""The effects' slopes as one linear operator, A = √weights · J · spreads.

It takes the unknowns in units of their priors' spreads, and gives the readings in units of their
noise. So the fit's cost is |r − A·x|² + |z + x|² for a step x from z, with residual r. A real
unknown is a complex one whose imaginary part is never used. Without phase, only the part of a
change that lies along the predicted value counts, so A is linear only over the reals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamctl.calibration.effects.base import (
    ConstantSlopes,
    DriveSlopes,
    FieldSlopes,
    Slopes,
    by_element,
)
from beamctl.calibration.prediction import Kinds, Prediction
from beamctl.model.units import Batch, Bools, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Block:
    """One effect's columns. `places` [owner, k] is where its unknowns lie among them all."""

    slopes: Slopes
    places: Ints

    @property
    def owners(self) -> Ints | None:
        """Each element's owner, or None if there is only one row of unknowns."""
        has_rows = not isinstance(self.slopes, ConstantSlopes) and len(self.places) > 1
        return self.slopes.owners if has_rows else None  # type: ignore[union-attr]


@dataclass(frozen=True, eq=False)
class Jacobian:
    """`spreads` and `is_real` are [unknown], and `weights` [visit, state, port] are 1 / noise²."""

    at: Prediction
    blocks: Sequence[Block]
    spreads: Floats
    is_real: Bools
    weights: Floats

    @property
    def has_phase(self) -> bool:
        return self.at.problem.readings.has_phase

    def forward(self, step: Complexes) -> Complexes:
        """A·step, as [visit, state, port]."""
        at, change = self.at, step * self.spreads
        fields, total = np.zeros(at.fields.shape, complex), np.zeros(at.values.shape, complex)
        tables: dict[Kinds, Complexes] = {}
        for block in self.blocks:
            match slopes := block.slopes:
                case FieldSlopes():
                    fields += slopes.scale * _of_fields(slopes, change[block.places])
                case DriveSlopes():
                    table = by_element(change[block.places] @ slopes.table.T, slopes.owners)
                    tables[slopes.kinds] = tables.get(slopes.kinds, 0) + table
                case ConstantSlopes():
                    total += (slopes.shapes @ change[block.places[0]])[:, None]
        kind = at.drives.dtype
        total += at.drives @ fields.mT.astype(kind)
        for kinds, table in tables.items():
            for port, by_cell in enumerate(self._by_cell(kinds)):
                total[..., port] += (by_cell @ table.astype(kind).ravel()).reshape(total.shape[:2])
        total *= self._row_factors
        return total if self.has_phase else total.real + 0j

    def adjoint(self, readings: Complexes) -> Complexes:
        """Aᴴ·readings, as [unknown]."""
        at, sums = self.at, np.zeros(len(self.spreads), complex)
        # Everything is conjugated once here and once at the end, so that no large table need be.
        rows = ((readings.conj() if self.has_phase else readings.real) * self._row_factors).astype(
            at.drives.dtype
        )
        fields, tables = rows.mT @ at.drives, dict[Kinds, Batch]()
        for block in self.blocks:
            match slopes := block.slopes:
                case FieldSlopes():
                    by_owner = _onto_shapes(slopes, fields * slopes.scale)
                    _add_rows(sums, block.places, slopes.owners, by_owner)
                case DriveSlopes():
                    if slopes.kinds not in tables:
                        by_port = zip(
                            self._by_cell(slopes.kinds), np.moveaxis(rows, 2, 0), strict=True
                        )
                        by_cell = np.sum([each.T @ port.ravel() for each, port in by_port], axis=0)
                        tables[slopes.kinds] = by_cell.reshape(len(slopes.owners), -1)
                    _add_rows(
                        sums, block.places, slopes.owners, tables[slopes.kinds] @ slopes.table
                    )
                case ConstantSlopes():
                    sums[block.places[0]] += np.tensordot(rows.sum(axis=1), slopes.shapes, 2)
        sums = sums.conj() * self.spreads
        return np.where(self.is_real, sums.real, sums)

    def matrix(self) -> Complexes:
        """A itself, as [reading, unknown], before any real part is taken."""
        at = self.at
        columns = np.zeros((len(self.spreads), *at.values.shape), complex)
        for block in self.blocks:
            slopes = block.slopes
            if isinstance(slopes, ConstantSlopes):
                columns[block.places[0]] = np.moveaxis(slopes.shapes, 2, 0)[:, :, None]
            elif isinstance(slopes, FieldSlopes) and slopes.owners is None:
                fields = slopes.scale[..., None] * slopes.shapes
                columns[block.places[0]] = (at.drives[:, None] @ fields).transpose(3, 0, 2, 1)
            else:
                for owner, of_element in self._of_each_element(slopes):
                    columns[block.places[owner]] += of_element
        columns *= self._row_factors
        return np.asarray(columns.reshape(len(columns), -1).T * self.spreads)

    def _of_each_element(
        self, slopes: FieldSlopes | DriveSlopes
    ) -> Iterator[tuple[int, Complexes]]:
        """Each element's owner, and its share of that one's columns, as [k, visit, state, port]."""
        at, owners = self.at, slopes.owners
        assert owners is not None
        for element in np.flatnonzero(owners >= 0):
            drives = at.drives[:, :, element, None]
            if isinstance(slopes, FieldSlopes):
                fields = np.moveaxis(
                    field_columns(slopes, at, slice(element, element + 1))[0], 2, 0
                )
                yield owners[element], drives * fields[:, :, None]
            else:
                cells = at.problem.cells(slopes.kinds)[:, :, element] % len(slopes.table)
                signal = drives * at.fields[:, None, :, element]
                yield owners[element], slopes.table.T[:, cells, None] * signal

    @cached_property
    def _row_factors(self) -> Batch:
        roots = np.sqrt(self.weights)
        return roots if self.has_phase else roots * np.exp(-1j * np.angle(self.at.values))

    @cached_property
    def _signals(self) -> list[Batch]:
        """For each port, each element's share of each reading, flattened."""
        fields = self.at.fields.astype(self.at.drives.dtype)
        return [(self.at.drives * port[:, None]).ravel() for port in fields.swapaxes(0, 1)]

    @cached_property
    def _sparse(self) -> dict[Kinds, list[Any]]:
        return {}

    def _by_cell(self, kinds: Kinds) -> list[Any]:
        """For each port, a sparse matrix from a table of [element, cell] to the readings."""
        from scipy.sparse import csr_array

        if kinds not in self._sparse:
            cells = self.at.problem.cells(kinds)
            size = cells.shape[2]
            starts = np.arange(0, cells.size + 1, size, dtype=np.int32)
            shape = len(starts) - 1, size * self.at.problem.cell_count(kinds)
            self._sparse[kinds] = [
                csr_array((signals, cells.ravel(), starts), shape) for signals in self._signals
            ]
        return self._sparse[kinds]


def field_columns(slopes: FieldSlopes, at: Prediction, elements: slice) -> Complexes:
    """The slopes of some elements' fields, as [element, visit, port, k]."""
    scale = np.broadcast_to(slopes.scale, at.fields.shape)[:, :, elements, None]
    shapes = slopes.shapes if slopes.shapes.shape[2] == 1 else slopes.shapes[:, :, elements]
    return np.asarray(np.moveaxis(scale, 2, 0) * np.moveaxis(shapes, 2, 0))


def _of_fields(slopes: FieldSlopes, change: Complexes) -> Batch:
    shapes = slopes.shapes
    change = change.astype(np.result_type(shapes.dtype, np.complex64))
    if slopes.owners is None:
        return np.asarray(shapes.reshape(-1, shapes.shape[3]) @ change[0]).reshape(shapes.shape[:3])
    change = by_element(change, slopes.owners)
    if shapes.shape[2] == 1:
        return np.asarray(shapes[:, :, 0] @ change.T)
    by_elements = shapes.reshape(-1, *shapes.shape[2:]).swapaxes(0, 1)
    return np.asarray((by_elements @ change[..., None])[..., 0].T.reshape(shapes.shape[:3]))


def _onto_shapes(slopes: FieldSlopes, fields: Batch) -> Batch:
    """The transpose of `_of_fields`, as [element or 1, k]."""
    shapes = slopes.shapes
    summed = [axis for axis in range(2 + (slopes.owners is None)) if shapes.shape[axis] == 1]
    fields = fields.sum(axis=tuple(summed), keepdims=True)
    fields = fields.astype(np.result_type(shapes.dtype, np.complex64))
    if slopes.owners is None:
        return np.asarray(fields.reshape(1, -1) @ shapes.reshape(-1, shapes.shape[3]))
    fields = fields.reshape(-1, fields.shape[2]).T
    if shapes.shape[2] == 1:
        return np.asarray(fields @ shapes.reshape(-1, shapes.shape[3]))
    by_elements = shapes.reshape(-1, *shapes.shape[2:]).swapaxes(0, 1)
    return np.asarray((np.ascontiguousarray(fields)[:, None] @ by_elements)[:, 0])


def _add_rows(sums: Complexes, places: Ints, owners: Ints | None, rows: Batch) -> None:
    if owners is None:
        sums[places[0]] += rows[0]
    else:
        np.add.at(sums, places[owners[owners >= 0]], rows[owners >= 0])
