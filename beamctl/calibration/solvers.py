"""The linear least squares of one step: the x that minimises |A·x − readings|² + |x − pull|².

A small problem is solved exactly. A large one goes to conjugate gradients, which need only products
by A and Aᴴ. Random codes leave the elements nearly independent of each other, so the normal matrix
is nearly an arrowhead: a block for each element, and a border for the unknowns that all share.
That matrix is cheap to invert, and is the preconditioner.
"""

from typing import Protocol

import numpy as np

from beamctl.calibration.effects.base import ConstantSlopes, DriveSlopes, FieldSlopes
from beamctl.calibration.jacobian import Jacobian, field_columns
from beamctl.calibration.prediction import Kinds
from beamctl.model.units import Batch, Complexes, Floats, Ints

# In multiplications for one factorization.
_MOST_EXACT_WORK = 1.5e9
_MOST_GRADIENTS = 200
# Added to a normal matrix's diagonal, as a share of it, so that rounding leaves it positive.
_RIDGE = 1e-12
_BLOCK_TERMS = 1 << 21
_LEAST_STOPS_MERGED, _LEAST_HALVED_WIDTH = 24, 64


class Solver(Protocol):
    def solve(self, readings: Complexes, pull: Complexes, tolerance: float) -> Complexes:
        """The minimum, to within `tolerance` of the way there."""

    def variances(self) -> Floats:
        """Each unknown's posterior variance, as a share of its prior's."""


def solver_for(jacobian: Jacobian, spare: float) -> Solver:
    """`spare` is the share of the readings that the unknowns do not use up."""
    rows, columns = jacobian.weights.size * (1 + jacobian.has_phase), 2 * len(jacobian.spreads)
    is_small = rows * columns * min(rows, columns) <= _MOST_EXACT_WORK
    return Exact(jacobian) if is_small else Iterative(jacobian, spare)


class Exact:
    """By Cholesky's factors of AᵀA + I in real numbers, or of AAᵀ + I if that is the smaller."""

    def __init__(self, jacobian: Jacobian) -> None:
        from scipy.linalg import cho_factor

        self._jacobian, columns = jacobian, jacobian.matrix()
        turned = 1j * columns * ~jacobian.is_real
        self._matrix = matrix = self._real_rows(np.hstack([columns, turned]))
        self._is_wide = matrix.shape[0] < matrix.shape[1]
        gram = matrix @ matrix.T if self._is_wide else matrix.T @ matrix
        gram[np.diag_indices_from(gram)] += 1 + _RIDGE * gram.diagonal()
        self._factors = cho_factor(gram, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, readings: Complexes, pull: Complexes, tolerance: float) -> Complexes:
        from scipy.linalg import cho_solve

        matrix, rows = self._matrix, self._real_rows(readings.ravel())
        start = np.concatenate([pull.real, pull.imag])
        if self._is_wide:
            parts = start + matrix.T @ cho_solve(self._factors, rows - matrix @ start, False, False)
        else:
            parts = cho_solve(self._factors, matrix.T @ rows + start, False, False)
        real, imaginary = np.split(parts, 2)
        return np.asarray(real + 1j * imaginary)

    def variances(self) -> Floats:
        from scipy.linalg import lapack, solve_triangular

        if self._is_wide:
            whitened = solve_triangular(self._factors[0], self._matrix, lower=True)
            diagonal = 1 - (whitened**2).sum(axis=0)
        else:
            diagonal = (np.tril(lapack.dtrtri(self._factors[0], lower=True)[0]) ** 2).sum(axis=0)
        return _of_parts(diagonal, self._jacobian.is_real)

    def _real_rows(self, rows: Complexes) -> Floats:
        return np.concatenate([rows.real, rows.imag] if self._jacobian.has_phase else [rows.real])


class Iterative:
    """By preconditioned conjugate gradients (Nocedal and Wright, algorithm 5.3).

    SciPy's own stop at a size of the residual. That would be ruled by the best-known unknowns here,
    so these stop when the cost has little further to fall.
    """

    def __init__(self, jacobian: Jacobian, spare: float) -> None:
        self._jacobian, self._arrowhead = jacobian, Arrowhead(jacobian, spare)

    def solve(self, readings: Complexes, pull: Complexes, tolerance: float) -> Complexes:
        jacobian = self._jacobian
        residual = jacobian.adjoint(readings) + pull
        answer, direction = np.zeros_like(residual), self._arrowhead.solve(residual)
        to_fall = first = np.vdot(residual, direction).real
        for _ in range(_MOST_GRADIENTS):
            if to_fall <= tolerance**2 * max(float(first), len(residual)):
                break
            bent = jacobian.adjoint(jacobian.forward(direction)) + direction
            length = to_fall / np.vdot(direction, bent).real
            answer += length * direction
            residual -= length * bent
            guided, before = self._arrowhead.solve(residual), to_fall
            to_fall = np.vdot(residual, guided).real
            direction = guided + to_fall / before * direction
        return answer

    def variances(self) -> Floats:
        return self._arrowhead.variances()


class Arrowhead:
    """AᴴA + I as it would be on average over random phases of the drives, and its inverse.

    With Dₙ for element n's own block, Bₙ for its part of the border and C for the corner, the
    shared unknowns see the Schur complement S = C − Σ Bₙᴴ Dₙ⁻¹ Bₙ. An unknown that several elements
    own is given to each as a copy, and the copies are averaged.

    Finite readings know less than that average does, by about their `spare` share.
    """

    def __init__(self, jacobian: Jacobian, spare: float) -> None:
        self._jacobian, size = jacobian, jacobian.at.fields.shape[2]
        self._weights = jacobian.weights * spare * (1 if jacobian.has_phase else 0.5)
        owned = [block for block in jacobian.blocks if block.owners is not None]
        shared = [block for block in jacobian.blocks if block.owners is None]
        self._blocks, self._none = owned + shared, len(jacobian.spreads)
        # An element with no owner has its copies at one more place, which is then dropped.
        self._places = np.hstack(
            [np.zeros((size, 0), int)]
            + [
                np.where(owners[:, None] >= 0, block.places[owners], self._none)
                for block in owned
                if (owners := block.owners) is not None
            ]
        )
        self._shared = np.concatenate([np.zeros(0, int), *(block.places[0] for block in shared)])
        self._copies = np.bincount(self._places.ravel(), minlength=self._none + 1)[self._places]
        self._cell_powers: dict[Kinds, Floats] = {}
        # Visits to one stop have nearly the same slopes, so the first stands for them all.
        readings = jacobian.at.problem.readings
        are_few = readings.stops[-1] < _LEAST_STOPS_MERGED
        stops = np.arange(len(readings.values)) if are_few else readings.stops
        self._visits = np.unique(stops, return_index=True)[1]
        self._factorize()

    def solve(self, right: Complexes) -> Complexes:
        owned = np.append(right, 0)[self._places] / self._copies
        border = self._ratios.reshape(owned.size, len(self._shared))
        left = right[self._shared] - (owned.ravel().conj() @ border).conj()
        real, imaginary = np.split(self._corner @ np.concatenate([left.real, left.imag]), 2)
        shared = real + 1j * imaginary * ~self._jacobian.is_real[self._shared]
        owned = (self._inverses @ owned[..., None])[..., 0] - (border @ shared).reshape(owned.shape)
        answer = np.zeros(self._none + 1, complex)
        np.add.at(answer, self._places, owned / self._copies)
        answer[self._shared] = shared
        return answer[:-1]

    def variances(self) -> Floats:
        is_real, count = self._jacobian.is_real[self._shared], len(self._shared)
        (rr, ri), (ir, ii) = self._corner.reshape(2, count, 2, count).swapaxes(1, 2)
        covariance = (rr + ii * np.outer(~is_real, ~is_real) + 1j * (ir - ri)) / 2
        owned = np.einsum("nkk->nk", self._inverses).real.copy()
        for row, ratios in zip(owned, self._ratios if count else (), strict=False):
            row += ((ratios @ covariance) * ratios.conj()).real.sum(axis=1)
        variances = np.zeros(self._none + 1)
        np.add.at(variances, self._places, owned / self._copies**2)
        variances[self._shared] = _of_parts(self._corner.diagonal(), is_real)
        # An unknown that no element owns is as unknown as it was.
        return np.where(variances > 0, variances, 1)[:-1]

    def _factorize(self) -> None:
        jacobian, (size, count) = self._jacobian, self._places.shape
        at, shared = jacobian.at, self._shared
        spreads = np.append(jacobian.spreads, 0)
        kind = at.drive_powers.dtype
        self._field_powers = (self._weights.mT.astype(kind) @ at.drive_powers).astype(float)
        self._inverses = np.empty((size, count, count), complex)
        self._ratios = np.empty((size, count, len(shared)), complex)
        corner = np.zeros((len(shared), len(shared)), complex)
        width = count + len(shared)
        step = _BLOCK_TERMS // (width * (at.fields[..., 0].size + width)) + 1
        for start in range(0, size, step):
            some = slice(start, start + step)
            gram = self._grams(some)
            scales = np.hstack(
                [spreads[self._places[some]], np.tile(spreads[shared], (len(gram), 1))]
            )
            gram *= scales[:, :, None] * scales[:, None]
            blocks, border = gram[:, :count, :count], gram[:, :count, count:]
            diagonal = np.einsum("nkk->nk", blocks)
            diagonal += 1 / self._copies[some] + _RIDGE * diagonal
            # Whitening keeps the subtraction below exact where an inverse would not.
            roots = np.linalg.inv(np.linalg.cholesky(blocks))
            whitened = roots @ border
            self._inverses[some] = roots.conj().mT @ roots
            self._ratios[some] = roots.conj().mT @ whitened
            flat = whitened.reshape(len(gram) * count, len(shared))
            whole = gram[:, count:, count:].sum(axis=0)
            corner += whole + _RIDGE * np.diag(whole.diagonal()) - _gram(flat[None])[0]
        for block in self._blocks:
            if isinstance(block.slopes, ConstantSlopes):
                roots = np.sqrt(self._weights.sum(axis=1))[..., None]
                shapes = (block.slopes.shapes * roots).reshape(roots.size, -1) * spreads[
                    block.places
                ]
                rows = np.searchsorted(shared, block.places[0])
                corner[np.ix_(rows, rows)] += shapes.conj().T @ shapes
        used = np.concatenate([np.ones(len(shared)), ~jacobian.is_real[shared]])
        real = np.block([[corner.real, -corner.imag], [corner.imag, corner.real]])
        self._corner = _positive_inverse(real * np.outer(used, used) + np.eye(len(used)))

    def _grams(self, elements: slice) -> Complexes:
        """For some elements, JᴴJ over the unknowns that they own and those that all share.

        A drive's slope is its mean over the states, which acts on the field, plus the rest. The
        rest has no part in any field's slope, nor in that of another control.
        """
        at = self._jacobian.at
        powers = np.moveaxis(self._field_powers[:, :, elements], 2, 0)
        fields, columns = np.moveaxis(at.fields[:, :, elements], 2, 0)[..., None], list[Batch]()
        rests: dict[Kinds, list[tuple[Ints, Batch]]] = {}
        for block in self._blocks:
            slopes, first = block.slopes, sum(each.shape[3] for each in columns)
            if isinstance(slopes, FieldSlopes):
                columns.append(field_columns(slopes, at, elements))
            elif isinstance(slopes, DriveSlopes):
                mean, rest = self._split(slopes, elements)
                columns.append(fields * mean[:, None, None])
                rests.setdefault(slopes.kinds, []).append((first + np.arange(rest.shape[2]), rest))
            else:
                columns.append(np.zeros((*powers.shape, block.places.shape[1])))
        rows = np.concatenate([each[:, self._visits] for each in columns], axis=3)
        rows = rows * np.sqrt(np.add.reduceat(powers, self._visits, axis=1))[..., None]
        gram = _gram(rows.reshape(len(rows), -1, rows.shape[3]))
        for group in rests.values():
            places, rest = (np.concatenate(each, axis=-1) for each in zip(*group, strict=True))
            gram[:, places[:, None], places] += rest.conj().mT @ rest
        return np.asarray(gram)

    def _split(self, slopes: DriveSlopes, elements: slice) -> tuple[Batch, Batch]:
        """The table's mean [element, k], and the rest [element, cell, k] times √power."""
        if slopes.kinds not in self._cell_powers:
            self._cell_powers[slopes.kinds] = self._powers_by_cell(slopes.kinds)
        powers = self._cell_powers[slopes.kinds][elements] * (slopes.owners[elements, None] >= 0)
        mean = powers @ slopes.table / (powers.sum(axis=1, keepdims=True) + 1e-300)
        return mean, (slopes.table - mean[:, None]) * np.sqrt(powers)[..., None]

    def _powers_by_cell(self, kinds: Kinds) -> Floats:
        """The weighted power that each element gave the readings in each cell."""
        from scipy.sparse import csr_array

        at = self._jacobian.at
        cells, count = at.problem.cells(kinds), at.problem.cell_count(kinds)
        kind, size = at.drive_powers.dtype, cells.shape[2]
        powers = self._weights.astype(kind) @ (np.abs(at.fields) ** 2).astype(kind)
        powers *= at.drive_powers
        starts = np.array([0, cells.size], np.int32)
        summed = csr_array((powers.ravel(), cells.ravel(), starts), (1, size * count)).toarray()
        return np.asarray(summed.reshape(size, count), float)


def _gram(rows: Batch) -> Batch:
    """MᴴM for each matrix M. BLAS has a routine for wide ones that does half the work."""
    from scipy.linalg.blas import zherk

    if rows.shape[2] < _LEAST_HALVED_WIDTH:
        return np.asarray(rows.conj().mT @ rows)
    lower = np.array([zherk(1.0, each.T).T for each in rows])
    return np.asarray(lower + np.tril(lower, -1).conj().mT)


def _of_parts(diagonal: Floats, is_real: Batch) -> Floats:
    """Each unknown's variance, from those of all the real parts and then all the imaginary."""
    real, imaginary = np.split(diagonal, 2)
    return np.where(is_real, real, (real + imaginary) / 2)


def _positive_inverse(matrix: Floats) -> Floats:
    from scipy.linalg import cho_factor, cho_solve

    return np.asarray(cho_solve(cho_factor(matrix), np.eye(len(matrix)))) if matrix.size else matrix
