"""Channel gains, and perhaps their bits' errors, from readings at one frequency.

Damped Gauss-Newton steps fit them. With phase, the steps start from nothing. With power alone it
is phase retrieval, and they start from several guesses. A small fit solves for each step exactly,
and a large one by conjugate gradients.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.gain_model import GainModel, Linearized
from beamctl.model.excitation import mismatch
from beamctl.model.misfit import as_real, misfit
from beamctl.model.units import Complexes, Floats

_STARTS = 12
_PROJECTIONS, _MOST_STEPS = 150, 40
_MOST_EXACT_UNKNOWNS, _MOST_GRADIENTS = 300, 200
# Bits are expected within about this, in nepers and radians. It matters only for unseen ones.
_BIT_PRIOR = 0.3
# Gains no better known than this, or as far apart as this, are not pinned down.
_TOO_LOOSE = 0.3
_DISTINCT = 0.05


@dataclass(frozen=True, eq=False)
class GainFit:
    """`unknowns` are the groups' gains, then the bits' errors.

    `spread` is the gains' RMS standard error, as a share of their RMS size.
    """

    unknowns: Complexes
    noise: float
    spread: float
    identifiable: bool


class _Exact:
    """The normal equations of one step, written out. `pull` draws each unknown towards zero."""

    settled = 1e-5

    def __init__(self, near: Linearized, values: Complexes, has_phase: bool, pull: Floats) -> None:
        left = misfit(values, near.fields, has_phase)
        residual, rows = as_real(left, near.matrix(), near.fields, has_phase)
        self._information, self._pull = rows.T @ rows, np.tile(pull, 2)
        unknowns = np.concatenate([near.unknowns.real, near.unknowns.imag])
        self._slope = rows.T @ residual - self._pull * unknowns
        self._groups, self._has_phase = near.model.groups, has_phase

    def step(self, damping: float) -> Complexes:
        stiffness = np.diag(self._pull + damping * self._information.diagonal().mean())
        real, imaginary = np.split(np.linalg.solve(self._information + stiffness, self._slope), 2)
        return np.asarray(real + 1j * imaginary)

    def variance(self) -> tuple[float, bool]:
        """The gains' summed variance at unit noise, and whether the readings fix every unknown."""
        sizes, axes = np.linalg.eigh(self._information + np.diag(self._pull))
        # Power alone never shows the common phase, so one direction is rightly free.
        sizes, axes = sizes[int(not self._has_phase) :], axes[:, int(not self._has_phase) :]
        variances = (axes**2 / np.maximum(sizes, 1e-13 * sizes[-1])).sum(axis=1).reshape(2, -1)
        return float(variances[:, : self._groups].sum()), bool(sizes[0] > 1e-10 * sizes[-1])


class _Iterative:
    """The same equations, solved by conjugate gradients with only products by J and Jᴴ."""

    settled = 2e-3

    def __init__(self, near: Linearized, values: Complexes, has_phase: bool, pull: Floats) -> None:
        self._near, self._pull, self._has_phase = near, pull, has_phase
        self._phases = np.exp(1j * np.angle(near.fields))
        left = misfit(values, near.fields, has_phase) * (1 if has_phase else self._phases)
        self._slope = near.adjoint(left) - pull * near.unknowns
        self._rough = near.rough_information() * (1 if has_phase else 0.5)

    def step(self, damping: float) -> Complexes:
        return self._solved(self._slope, damping, 0.03)[0]

    def variance(self) -> tuple[float, bool]:
        """Estimates it from a few random vectors (Hutchinson, 1989), to about a tenth."""
        groups, count = self._near.model.groups, self._near.model.count
        rng, estimates, is_fixed = np.random.default_rng(0), [], True
        for _ in range(1 + 200 // groups):
            # Random signs could miss two channels that look alike, and random phases cannot.
            probe = np.pad(2**0.5 * np.exp(2j * np.pi * rng.random(groups)), (0, count - groups))
            if not self._has_phase:
                free = 1j * np.pad(self._near.unknowns[:groups], (0, count - groups))
                probe -= free * np.vdot(free, probe).real / np.vdot(free, free).real
            solution, has_converged = self._solved(probe, 1e-12, 0.04 / groups**0.5)
            estimates.append(abs(np.vdot(probe, solution).real))
            is_fixed &= has_converged
        return float(np.mean(estimates)), is_fixed

    def _solved(self, right: Complexes, damping: float, tolerance: float) -> tuple[Complexes, bool]:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg, splu

        stiffness = self._pull + damping * self._rough.diagonal().real.mean()
        guide = splu((self._rough + diags_array(stiffness)).tocsc())

        def normal(change: Complexes) -> Complexes:
            fields = self._near.forward(change)
            if not self._has_phase:
                fields = self._phases * (fields * self._phases.conj()).real
            return np.asarray(self._near.adjoint(fields) + stiffness * change)

        def on_parts(operation: Any) -> Any:
            """Without phase the equations are linear only in real and imaginary parts."""
            return LinearOperator(
                (2 * len(right),) * 2,
                lambda parts: operation(parts.view(complex)).view(float),
                dtype=float,
            )

        parts, failed = cg(
            on_parts(normal),
            right.view(float),
            rtol=tolerance,
            maxiter=_MOST_GRADIENTS,
            M=on_parts(guide.solve),
        )
        return parts.view(complex), not failed


def fit_gains(
    model: GainModel, values: Complexes, has_phase: bool, rng: np.random.Generator
) -> GainFit:
    """Fits the model to `values`, which should be near 1. Without phase only magnitudes count."""
    starts, unique = [np.zeros(model.groups, complex)], True
    if not has_phase:
        values, linear = np.abs(values).astype(complex), model.by_group(model.terms)
        starts, unique = _retrieved(linear, np.abs(values), rng), _codes_can_fix_gains(linear, rng)
    padded = [np.pad(start, (0, model.count - model.groups)) for start in starts]
    (noise, unknowns), *rivals = sorted(
        (_descend(model, values, has_phase, each) for each in padded), key=lambda each: each[0]
    )
    gains = unknowns[: model.groups]
    variance, is_fixed = _equations(model.at(unknowns), values, has_phase).variance()
    spread = noise * variance**0.5 / max(float(np.linalg.norm(gains)), 1e-300)
    as_good = [
        other for level, other in rivals if level < noise * (1 + 3 / np.sqrt(len(values))) + 1e-9
    ]
    unique &= all(
        mismatch(gains, other[: model.groups]) < max(_DISTINCT, 4 * spread) for other in as_good
    )
    enough = len(values) * (1 + has_phase) >= 2 * model.count and is_fixed
    return GainFit(unknowns, noise, spread, bool(unique and enough and spread < _TOO_LOOSE))


def _cost(near: Linearized, values: Complexes, has_phase: bool) -> float:
    return float(np.sum(np.abs(misfit(values, near.fields, has_phase)) ** 2))


def _equations(near: Linearized, values: Complexes, has_phase: bool) -> _Exact | _Iterative:
    model, parts = near.model, len(values) * (1 + has_phase)
    prior = (np.arange(model.count) >= model.groups) / _BIT_PRIOR**2
    pull = prior * (_cost(near, values, has_phase) / parts + 1e-9)
    kind = _Exact if model.count <= _MOST_EXACT_UNKNOWNS else _Iterative
    return kind(near, values, has_phase, pull)


def _descend(
    model: GainModel, values: Complexes, has_phase: bool, unknowns: Complexes
) -> tuple[float, Complexes]:
    """Gives the noise in each real part of a reading, and the unknowns that fit best."""
    near, damping = model.at(unknowns), 1e-9
    rounding = len(values) * (100 * float(np.finfo(model.terms.real.dtype).eps)) ** 2 + 1e-24
    for _ in range(_MOST_STEPS):
        cost, equations = _cost(near, values, has_phase), _equations(near, values, has_phase)
        trial = near.unknowns + equations.step(damping)
        after = model.at(trial) if np.abs(trial[model.groups :]).max(initial=0) < 10 else None
        change = np.inf if after is None else _cost(after, values, has_phase) - cost
        if after is not None and change < 0:
            near, damping = after, max(damping / 10, 1e-12)
        else:
            damping = max(damping * 30, 1e-4)
        if abs(change) <= equations.settled * cost + rounding:
            break
    spare = max(len(values) * (1 + has_phase) - 2 * model.count, 1)
    return float(np.sqrt(_cost(near, values, has_phase) / spare)), near.unknowns


def _retrieved(linear: Complexes, magnitudes: Floats, rng: np.random.Generator) -> list[Complexes]:
    """Alternating projections, from a spectral start and from random ones. The best few."""
    inverse = np.linalg.pinv(linear.conj().T @ linear, 1e-13, hermitian=True) @ linear.conj().T
    power = magnitudes**2 / max(float(np.mean(magnitudes**2)), 1e-300)
    spectral = np.linalg.eigh((linear.conj().T * ((power - 1) / (power + 1))) @ linear)[1][:, -1]
    gains = np.column_stack([spectral, rng.normal(size=(len(spectral), _STARTS - 1, 2)) @ [1, 1j]])
    for _ in range(_PROJECTIONS):
        fields = linear @ gains
        gains = inverse @ (fields * (magnitudes[:, None] / (np.abs(fields) + 1e-300)))
    errors = np.linalg.norm(np.abs(linear @ gains) - magnitudes[:, None], axis=0)
    kept: list[Complexes] = []
    for index in np.argsort(errors):
        if errors[index] < 1.5 * errors.min() + 0.02 * np.linalg.norm(magnitudes) and all(
            mismatch(each, gains[:, index]) > _DISTINCT for each in kept
        ):
            kept.append(gains[:, index])
    return kept[:4]


def _codes_can_fix_gains(linear: Complexes, rng: np.random.Generator) -> bool:
    """Whether made-up gains come back from their exact powers. No real data could do better."""
    truth = rng.uniform(0.5, 1, linear.shape[1]) * np.exp(2j * np.pi * rng.random(linear.shape[1]))
    magnitudes = np.abs(linear @ truth)
    fitting = [
        each
        for each in _retrieved(linear, magnitudes, rng)
        if np.linalg.norm(np.abs(linear @ each) - magnitudes) < 3e-3 * np.linalg.norm(magnitudes)
    ]
    return all(mismatch(truth, each) < 2 * _DISTINCT for each in fitting)
