"""An interior-point solver for cone programmes whose rows are dense.

Every element counts in every direction, so a pattern's rows have no zeros, and sparse solvers take
many times longer than one dense factorisation does. This is Mehrotra's predictor and corrector on
the homogeneous embedding, with Nesterov-Todd scaling (Goulart and Chen, 2024, arXiv:2405.12762).

It minimises x·Px / 2 + q·x, where each cone's slack s = rows @ (x, 1) has s₀ ≥ ‖s₁…‖. The dual of s
is z. All are scaled by τ, which falls to zero while κ does not if there is no solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from beamctl.model.units import Floats

_MOST_STEPS, _STEP_SHARE = 60, 0.99
_GAP, _RESIDUAL, _NEARLY = 3e-5, 1e-6, 30


@dataclass(frozen=True, eq=False)
class DenseResult:
    """`duals` has a [cone, row] table for each block."""

    status: Literal["solved", "infeasible", "stalled"]
    values: Floats
    duals: list[Floats]


class _Block:
    """Cones of one size, from rows [cone, row, unknown + 1]. A bound is a cone of one row."""

    def __init__(self, rows: Floats) -> None:
        self.shape, self.constants = rows.shape[:2], rows[..., -1].ravel()
        # A cone's first row, its radius, seldom has more than one unknown.
        self._used = np.flatnonzero(rows[:, 0, :-1].any(axis=0))
        self._heads, self._tails = rows[:, 0, self._used], rows[:, 1:, :-1].copy()
        self._flat = self._tails.reshape(-1, rows.shape[2] - 1)

    def times(self, x: Floats) -> Floats:
        tails = (self._flat @ x).reshape(self._tails.shape[:2])
        return np.column_stack([self._heads @ x[self._used], tails]).ravel()

    def transposed_times(self, z: Floats) -> Floats:
        total = z[:, 1:].ravel() @ self._flat
        total[self._used] += z[:, 0] @ self._heads
        return total

    def add_stiffness(self, matrix: Floats, point: Floats, size: Floats) -> None:
        """Adds Rᵀ W⁻² R, as a sum of squares in which the first rows stay apart from the rest."""
        head, tail = point[:, :1], point[:, 1:]
        root = np.sqrt(2 * head**2 - 1)
        heads = self._heads / (root * size)
        matrix[np.ix_(self._used, self._used)] += heads.T @ heads
        if not self._flat.size:
            return
        along = (tail[:, None] @ self._tails)[:, 0]
        shared = along * (2 / (root + 1))
        shared[:, self._used] -= self._heads * (2 * head / root)
        if len(point) == 1:
            # One tall cone changes from step to step by only two outer products.
            pair = np.vstack([shared, along + shared * (tail**2).sum() / 2]) / size
            matrix += self._square / size**2
            matrix += pair.T @ pair[::-1]
            return
        rows = tail[..., None] * shared[:, None]
        rows += self._tails
        rows /= size[..., None]
        flat = rows.reshape(self._flat.shape)
        matrix += flat.T @ flat

    @cached_property
    def _square(self) -> Floats:
        return self._flat.T @ self._flat


class _Cones:
    """All the blocks, as one linear map onto one long vector of slacks."""

    def __init__(self, blocks: Sequence[Floats]) -> None:
        self.blocks = [_Block(each) for each in blocks]
        self.constants = np.concatenate([each.constants for each in self.blocks])
        sizes = np.concatenate([np.full(*each.shape) for each in self.blocks])
        self._starts, self._owner = (
            np.cumsum(sizes) - sizes,
            np.repeat(np.arange(len(sizes)), sizes),
        )
        self.count, self.unit = len(sizes), np.zeros(len(self.constants))
        self.unit[self._starts] = 1
        self.signs = 2 * self.unit - 1

    def tables(self, vector: Floats) -> list[Floats]:
        parts = np.split(vector, np.cumsum([len(each.constants) for each in self.blocks]))
        return [part.reshape(each.shape) for part, each in zip(parts, self.blocks, strict=False)]

    def times(self, x: Floats) -> Floats:
        return np.concatenate([each.times(x) for each in self.blocks])

    def transposed_times(self, z: Floats) -> Floats:
        pairs = zip(self.blocks, self.tables(z), strict=True)
        return np.asarray(sum(each.transposed_times(own) for each, own in pairs))

    def head(self, a: Floats) -> Floats:
        """Each cone's first entry, repeated along the cone. The next two are repeated too."""
        return np.asarray(a[self._starts][self._owner])

    def dot(self, a: Floats, b: Floats) -> Floats:
        return np.asarray(np.add.reduceat(a * b, self._starts)[self._owner])

    def norm(self, a: Floats) -> Floats:
        """√(a₀² - ‖a₁…‖²), which is zero on the cone's edge."""
        return np.asarray(np.sqrt(self.dot(a, self.signs * a)))

    def product(self, a: Floats, b: Floats) -> Floats:
        """The Jordan product, in which `unit` is one."""
        return np.where(self.unit, self.dot(a, b), self.head(a) * b + self.head(b) * a)

    def quotient(self, b: Floats, a: Floats) -> Floats:
        """The c for which the product of a and c is b."""
        first = self.dot(a, self.signs * b) / self.norm(a) ** 2
        return np.where(self.unit, first, (b - first * a) / self.head(a))

    def turned(self, point: Floats, a: Floats) -> Floats:
        """The hyperbolic rotation that takes `unit` to `point`, applied to `a`."""
        first = self.dot(point, a)
        return np.where(
            self.unit, first, a + point * (first + self.head(a)) / (1 + self.head(point))
        )

    def reach(self, a: Floats, change: Floats) -> float:
        """The inverse of the longest step along `change` that keeps `a` within the cones."""
        size = self.norm(a)
        seen = self.turned(self.signs * a / size, change / size)
        tails = seen * (1 - self.unit)
        return float((np.sqrt(self.dot(tails, tails)) - self.head(seen)).max())


@dataclass(frozen=True, eq=False)
class _Point:
    x: Floats
    s: Floats
    z: Floats
    tau: float
    kappa: float

    def moved(self, way: "_Point", step: float) -> "_Point":
        return _Point(*(own + step * vars(way)[name] for name, own in vars(self).items()))


class _Newton:
    """The equations of one step from `at`, factorised."""

    def __init__(self, cones: _Cones, curvature: Floats, cost: Floats, at: _Point) -> None:
        self._cones, self._curvature, self._cost, self._at = cones, curvature, cost, at
        bend = curvature @ at.x
        self.pushed = cones.transposed_times(at.z)
        self.dual_miss = bend - self.pushed + cost * at.tau
        self.primal_miss = at.s - cones.times(at.x) - cones.constants * at.tau
        self._gap_miss = at.kappa + cost @ at.x + cones.constants @ at.z + at.x @ bend / at.tau
        self._slope, self._bent = cost + 2 * bend / at.tau, at.x @ bend / at.tau**2

    def next_point(self) -> _Point:
        cones, at = self._cones, self._at
        self._factorise()
        both, mean = self._scaled(at.z), float(at.s @ at.z + at.tau * at.kappa) / (cones.count + 1)
        plain = self._way(1, at.s, at.tau * at.kappa)
        centring = (1 - min(1 / self._reach(plain), 1)) ** 3
        curve = cones.product(self._unscaled(plain.s), self._scaled(plain.z))
        target = cones.product(both, both) + curve - centring * mean * cones.unit
        way = self._way(
            1 - centring,
            self._scaled(cones.quotient(target, both)),
            at.tau * at.kappa + plain.tau * plain.kappa - centring * mean,
        )
        return at.moved(way, min(_STEP_SHARE / self._reach(way), 1))

    def _factorise(self) -> None:
        from scipy.linalg import cho_factor, cho_solve

        cones, at = self._cones, self._at
        of_s, of_z = cones.norm(at.s), cones.norm(at.z)
        self._point = at.s / of_s + cones.signs * at.z / of_z
        self._point /= np.sqrt(2 + 2 * cones.dot(at.s / of_s, at.z / of_z))
        self._size, matrix = np.sqrt(of_s / of_z), self._curvature.copy()
        tables = zip(cones.blocks, cones.tables(self._point), cones.tables(self._size), strict=True)
        for block, point, size in tables:
            block.add_stiffness(matrix, point, size[:, :1])
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-13
        factors = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        self._inverse: Callable[[Floats], Floats] = lambda right: cho_solve(
            factors, right, check_finite=False
        )
        self._per_tau = self._solved(-self._cost, cones.constants)

    def _scaled(self, z: Floats) -> Floats:
        """W z, which equals W⁻¹ s at the point itself."""
        return self._size * self._cones.turned(self._point, z)

    def _unscaled(self, s: Floats) -> Floats:
        return self._cones.turned(self._cones.signs * self._point, s) / self._size

    def _solved(self, for_x: Floats, for_z: Floats) -> tuple[Floats, Floats]:
        """Solves P x - Rᵀ z = `for_x` and -R x - W² z = `for_z`, twice over for accuracy."""
        cones, x, z = self._cones, np.zeros_like(for_x), -self._unscaled(self._unscaled(for_z))
        for _ in range(2):
            change = self._inverse(for_x + cones.transposed_times(z) - self._curvature @ x)
            x, z = x + change, z - self._unscaled(self._unscaled(cones.times(change)))
        return x, z

    def _way(self, share: float, of_slacks: Floats, of_kappa: float) -> _Point:
        """The direction that removes `share` of each miss, and these parts of s ∘ z and τκ."""
        at, constants, (x_per_tau, z_per_tau) = self._at, self._cones.constants, self._per_tau
        x, z = self._solved(-share * self.dual_miss, of_slacks - share * self.primal_miss)
        tau = float(
            of_kappa / at.tau - share * self._gap_miss - self._slope @ x - constants @ z
        ) / float(self._slope @ x_per_tau + constants @ z_per_tau - self._bent - at.kappa / at.tau)
        x, z = x + tau * x_per_tau, z + tau * z_per_tau
        s = self._cones.times(x) + tau * constants - share * self.primal_miss
        return _Point(x, s, z, tau, -(of_kappa + at.kappa * tau) / at.tau)

    def _reach(self, way: _Point) -> float:
        at, reach = self._at, self._cones.reach
        return max(
            reach(at.s, way.s), reach(at.z, way.z), -way.tau / at.tau, -way.kappa / at.kappa, 1e-9
        )


def solve_dense(
    curvature: Floats, cost: Floats, blocks: Sequence[Floats], checkpoint: Callable[[], None]
) -> DenseResult:
    """`curvature` is P and `cost` is q. Each block is [cone, row, unknown + 1], constants last."""
    cones, error = _Cones(blocks), np.inf
    at = _Point(np.zeros(len(cost)), cones.unit, cones.unit, 1.0, 1.0)
    for _ in range(_MOST_STEPS):
        checkpoint()
        newton = _Newton(cones, curvature, cost, at)
        values, duals = at.x / at.tau, cones.tables(at.z / at.tau)
        objective = abs(float(values @ curvature @ values / 2 + cost @ values))
        error = max(
            float(at.s @ at.z) / at.tau**2 / max(objective, 0.1) / _GAP,
            np.abs(newton.primal_miss).max() / at.tau / _RESIDUAL,
            np.abs(newton.dual_miss).max() / max(at.tau, np.abs(newton.pushed).max()) / _RESIDUAL,
        )
        if error < 1:
            break
        if np.linalg.norm(newton.pushed) < -_RESIDUAL * (cones.constants @ at.z):
            return DenseResult("infeasible", values, duals)
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                at = newton.next_point()
        except (np.linalg.LinAlgError, FloatingPointError):
            break
    return DenseResult("solved" if error < _NEARLY else "stalled", values, duals)
