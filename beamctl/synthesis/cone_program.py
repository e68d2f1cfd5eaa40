"""Second-order cone programmes, built from named constraints.

Clarabel solves the small ones. It is called directly: a modelling layer takes longer to load than
these take to solve. Large ones go to a dense solver, and to Clarabel only if that stalls.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.model.units import Complexes, Floats
from beamctl.synthesis.dense_cones import solve_dense

_DENSE_FROM, _MOST_SPARSE = 80, 1302
_AS_TWO_BOUNDS = np.array([[1.0, -1.0], [1.0, 1.0]])
_SETTINGS: dict[str, object] = {
    "verbose": False,
    "direct_solve_method": "faer",
    "max_threads": 1,
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
}
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-6},
    {"direct_solve_method": "qdldl"},
)


class StalledError(Exception):
    """The solver found neither a solution nor proof that there is none."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`pressures` say how hard each named constraint holds the optimum back."""

    values: Floats
    pressures: dict[str, float]


class ConeProgram:
    """Every expression is a row over the unknowns, with its constant term last."""

    def __init__(self) -> None:
        self._zeros: list[Floats] = []
        # Each is [cone, row, term]. A cone's first row bounds the norm of its others.
        self._blocks: list[tuple[str, Floats]] = []

    def zero(self, rows: Floats) -> None:
        self._zeros += list(rows)

    def nonnegative(self, name: str, rows: Floats) -> None:
        self._add(name, rows[:, None])

    def norm_within(self, name: str, rows: Floats, bound: Floats) -> None:
        self._add(name, np.vstack([bound, rows])[None])

    def each_within(self, name: str, rows: Complexes, bounds: Floats) -> None:
        """Requires the magnitude of each row to stay within its bound."""
        is_real = np.abs(rows.imag).max(initial=0) <= 1e-9 * np.abs(rows.real).max(initial=0)
        self._add(name, np.stack([bounds, rows.real, rows.imag][: 3 - int(is_real)], axis=1))

    def minimise(
        self, cost: Floats, squares: Floats, checkpoint: Callable[[], None]
    ) -> Solution | None:
        """Minimises cost · x + squares · x². None if the constraints cannot all be met."""
        if len(cost) >= _DENSE_FROM:
            try:
                return self._by_dense(cost, squares, checkpoint)
            except StalledError:
                if len(cost) > _MOST_SPARSE:
                    raise
        return self._by_clarabel(cost, squares)

    def _by_dense(
        self, cost: Floats, squares: Floats, checkpoint: Callable[[], None]
    ) -> Solution | None:
        """Each equality is first used to put one unknown in terms of the others."""
        originals, blocks = np.eye(len(cost) + 1), [rows.copy() for _, rows in self._blocks]
        gone = np.zeros(len(cost))
        for equality in self._zeros:
            row = equality @ originals
            if not row[pivot := np.abs(row[:-1]).argmax()]:
                raise StalledError
            for rows in (originals, *blocks):
                having = np.nonzero(rows[..., pivot])
                rows[having] -= np.outer(rows[*having, pivot], row / row[pivot])
            gone[pivot] = 1
        form = originals[:-1].T * (2 * squares) @ originals[:-1]
        slopes = (cost @ originals[:-1] + form[-1])[:-1]
        result = solve_dense(form[:-1, :-1] + np.diag(gone), slopes, blocks, checkpoint)
        if result.status == "stalled":
            raise StalledError
        values = originals[:-1] @ np.append(result.values, 1)
        return None if result.status == "infeasible" else self._solution(values, result.duals)

    def _by_clarabel(self, cost: Floats, squares: Floats) -> Solution | None:
        import clarabel
        from scipy import sparse

        # |a| ≤ b is quicker as b - a ≥ 0 and b + a ≥ 0.
        blocks = [_AS_TWO_BOUNDS @ rows if rows.shape[1] == 2 else rows for _, rows in self._blocks]
        cones = [clarabel.ZeroConeT(len(self._zeros))]
        for count, size, _ in (rows.shape for rows in blocks):
            if size > 2:
                cones += [clarabel.SecondOrderConeT(size)] * count
            else:
                cones.append(clarabel.NonnegativeConeT(count * size))
        matrix = np.vstack([*self._zeros, *(rows.reshape(-1, len(cost) + 1) for rows in blocks)])
        problem = sparse.diags(2 * squares, format="csc"), cost, sparse.csc_matrix(-matrix[:, :-1])
        for attempt in _ATTEMPTS:
            settings = clarabel.DefaultSettings()
            for key, value in (_SETTINGS | attempt).items():
                setattr(settings, key, value)
            result = clarabel.DefaultSolver(*problem, matrix[:, -1], cones, settings).solve()
            status = str(result.status).removeprefix("Almost")
            if status == "PrimalInfeasible":
                return None
            if status == "Solved":
                break
        else:
            raise StalledError(status)
        ends = np.cumsum([len(self._zeros), *(rows[..., 0].size for rows in blocks)])
        duals = [
            part.reshape(-1, 2) @ _AS_TWO_BOUNDS if rows.shape[1] == 2 else part
            for part, rows in zip(np.split(np.array(result.z), ends)[1:], blocks, strict=False)
        ]
        return self._solution(np.array(result.x), duals)

    def _solution(self, values: Floats, duals: list[Floats]) -> Solution:
        pressures: dict[str, float] = {}
        for (name, rows), dual in zip(self._blocks, duals, strict=True):
            sizes = np.linalg.norm(rows, axis=2).ravel()
            pressures[name] = pressures.get(name, 0.0) + float(np.abs(dual).ravel() @ sizes)
        return Solution(values, pressures)

    def _add(self, name: str, rows: Floats) -> None:
        if len(rows):
            self._blocks.append((name, rows))
