"""Second-order cone programmes, built from named constraints and solved by Clarabel.

Clarabel is called directly: a modelling layer takes longer to load than these take to solve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.model.units import Complexes, Floats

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
        import clarabel

        self._clarabel = clarabel
        self._blocks: list[tuple[str, Floats]] = []
        self._cones: list[Any] = []

    def zero(self, name: str, rows: Floats) -> None:
        self._add(name, rows, [self._clarabel.ZeroConeT(len(rows))])

    def nonnegative(self, name: str, rows: Floats) -> None:
        self._add(name, rows, [self._clarabel.NonnegativeConeT(len(rows))])

    def norm_within(self, name: str, rows: Floats, bound: Floats) -> None:
        self._add(name, np.vstack([bound, rows]), [self._clarabel.SecondOrderConeT(len(rows) + 1)])

    def each_within(self, name: str, rows: Complexes, bounds: Floats) -> None:
        """Requires the magnitude of each row to stay within its bound."""
        if np.abs(rows.imag).max(initial=0) <= 1e-9 * np.abs(rows).max(initial=0):
            self.nonnegative(name, np.vstack([bounds - rows.real, bounds + rows.real]))
            return
        stacked = np.stack([bounds, rows.real, rows.imag], axis=1).reshape(-1, rows.shape[1])
        self._add(name, stacked, [self._clarabel.SecondOrderConeT(3)] * len(rows))

    def minimise(self, cost: Floats, squares: Floats) -> Solution | None:
        """Minimises cost · x + squares · x². None if the constraints cannot all be met."""
        from scipy import sparse

        clarabel, matrix = self._clarabel, np.vstack([rows for _, rows in self._blocks])
        problem = sparse.diags(2 * squares, format="csc"), cost, sparse.csc_matrix(-matrix[:, :-1])
        for attempt in _ATTEMPTS:
            settings = clarabel.DefaultSettings()
            for key, value in (_SETTINGS | attempt).items():
                setattr(settings, key, value)
            result = clarabel.DefaultSolver(*problem, matrix[:, -1], self._cones, settings).solve()
            status = str(result.status).removeprefix("Almost")
            if status == "PrimalInfeasible":
                return None
            if status == "Solved":
                break
        else:
            raise StalledError(status)
        duals = np.split(np.abs(result.z), np.cumsum([len(rows) for _, rows in self._blocks]))
        pressures: dict[str, float] = {}
        for (name, rows), dual in zip(self._blocks, duals, strict=False):
            sizes = np.linalg.norm(rows, axis=1)
            pressures[name] = pressures.get(name, 0.0) + float(dual @ sizes)
        return Solution(np.array(result.x), pressures)

    def _add(self, name: str, rows: Floats, cones: list[Any]) -> None:
        if len(rows):
            self._blocks.append((name, rows))
            self._cones += cones
