"""Channel gains, and perhaps their bits' errors, from readings at one frequency.

A reading is Σₙ termₙ · gain(n) · exp(Σ set bits' errors). With phase, the gains follow by linear
least squares. With power alone it is phase retrieval, solved from several starts. Gauss-Newton
steps then finish either, and fit the bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.result import bits_of
from beamctl.model.controls import Codes, Control
from beamctl.model.excitation import mismatch
from beamctl.model.misfit import as_real, misfit
from beamctl.model.units import Complexes, Floats, Ints

_STARTS = 12
_PROJECTIONS, _MOST_STEPS = 150, 40
# Bits are expected within about this, in nepers and radians. It matters only for unseen ones.
_BIT_PRIOR = 0.3
# Gains no better known than this, or as far apart as this, are not pinned down.
_TOO_LOOSE = 0.3
_DISTINCT = 0.05


@dataclass(frozen=True, eq=False)
class GainFit:
    """`unknowns` are the groups' gains, then the bits' errors. `spread` is of the gains alone."""

    unknowns: Complexes
    noise: float
    spread: Floats
    identifiable: bool


class GainModel:
    """`terms` is [reading, element]. With `leakage`, a last group adds a constant to each."""

    def __init__(
        self, terms: Complexes, group_of: Ints, leakage: bool, codes: Codes, deep: Sequence[Control]
    ) -> None:
        self._size = terms.shape[1]
        if leakage:
            terms = np.pad(terms, ((0, 0), (0, 1)), constant_values=np.abs(terms).mean())
            group_of = np.append(group_of, group_of.max() + 1)
        self._terms, self._group_of, self.groups = terms, group_of, int(group_of.max()) + 1
        self._members = np.eye(self.groups)[group_of]
        self._bits = [(control, bits_of(codes[control.kind], control.bits)) for control in deep]
        self.count = self.groups + sum(control.channels * control.bits for control in deep)
        self.linear = terms @ self._members

    def bit_errors(self, unknowns: Complexes) -> list[Complexes]:
        """Picks out each deep control's errors, as [channel, bit]."""
        ends = np.cumsum(
            [self.groups] + [control.channels * control.bits for control, _ in self._bits]
        )
        return [
            part.reshape(control.channels, -1)
            for part, (control, _) in zip(np.split(unknowns, ends)[1:], self._bits, strict=False)
        ]

    def evaluate(self, unknowns: Complexes) -> tuple[Complexes, Complexes]:
        """The readings, and their derivatives as [reading, unknown]."""
        terms = self._terms.copy()
        for (control, bits), errors in zip(self._bits, self.bit_errors(unknowns), strict=True):
            logs = (bits * errors).sum(axis=-1)
            terms[:, : self._size] *= np.exp(control.spread(logs, 0))
        fields = terms * unknowns[self._group_of]
        columns = [terms @ self._members]
        for control, bits in self._bits:
            by_channel = control.gather(fields[:, : self._size].T).T
            columns.append(
                np.reshape(by_channel[..., None] * bits, (len(terms), -1)).astype(complex)
            )
        return fields.sum(axis=1), np.hstack(columns)


def fit_gains(
    model: GainModel, values: Complexes, has_phase: bool, rng: np.random.Generator
) -> GainFit:
    """Fits the model to `values`, which should be near 1. Without phase only magnitudes count."""
    if has_phase:
        starts, unique = [np.linalg.lstsq(model.linear, values)[0].astype(complex)], True
    else:
        values = np.abs(values).astype(complex)
        starts = _retrieved(model.linear, np.abs(values), rng)
        unique = _codes_can_fix_gains(model.linear, rng)
    padded = [np.pad(start, (0, model.count - model.groups)) for start in starts]
    (noise, unknowns, information), *rivals = sorted(
        (_descend(model, values, has_phase, each) for each in padded), key=lambda each: each[0]
    )
    gains = unknowns[: model.groups]
    sizes, axes = np.linalg.eigh(information)
    # Power alone never shows the common phase, so one direction is rightly free.
    sizes, axes = sizes[int(not has_phase) :], axes[:, int(not has_phase) :]
    variances = (
        (axes**2 / np.maximum(sizes, 1e-13 * sizes[-1])).sum(axis=1).reshape(2, -1).sum(axis=0)
    )
    spread = noise * np.sqrt(variances[: model.groups])
    looseness = float(np.linalg.norm(spread) / max(float(np.linalg.norm(gains)), 1e-300))
    as_good = [
        other for level, other, _ in rivals if level < noise * (1 + 3 / np.sqrt(len(values))) + 1e-9
    ]
    unique &= all(
        mismatch(gains, other[: model.groups]) < max(_DISTINCT, 4 * looseness) for other in as_good
    )
    enough = len(values) * (1 + has_phase) >= 2 * model.count and sizes[0] > 1e-10 * sizes[-1]
    return GainFit(unknowns, noise, spread, bool(unique and enough and looseness < _TOO_LOOSE))


def _descend(
    model: GainModel, values: Complexes, has_phase: bool, unknowns: Complexes
) -> tuple[float, Complexes, Floats]:
    """The noise in each real part of a reading, the unknowns, and their information matrix."""
    prior = np.tile(np.arange(model.count) >= model.groups, 2) / _BIT_PRIOR**2
    fields, columns = model.evaluate(unknowns)
    damping = 1e-9
    for _ in range(_MOST_STEPS):
        residual, rows = as_real(misfit(values, fields, has_phase), columns, fields, has_phase)
        information, cost = rows.T @ rows, float(residual @ residual)
        pull = prior * cost / len(residual)
        stiff = information + np.diag(pull + damping * information.diagonal().mean())
        step = np.linalg.solve(
            stiff, rows.T @ residual - pull * np.concatenate([unknowns.real, unknowns.imag])
        )
        trial = unknowns + step[: model.count] + 1j * step[model.count :]
        after = model.evaluate(trial) if np.abs(trial[model.groups :]).max(initial=0) < 10 else None
        change = (
            np.inf
            if after is None
            else float(np.sum(np.abs(misfit(values, after[0], has_phase)) ** 2)) - cost
        )
        if after is not None and change < 0:
            unknowns, (fields, columns), damping = trial, after, max(damping / 10, 1e-12)
        else:
            damping = max(damping * 30, 1e-4)
        if abs(change) <= 1e-5 * cost + 1e-24:
            break
    return (
        float(np.sqrt(cost / max(len(residual) - 2 * model.count, 1))),
        unknowns,
        information + np.diag(pull + 1e-9 * prior),
    )


def _retrieved(linear: Complexes, magnitudes: Floats, rng: np.random.Generator) -> list[Complexes]:
    """Alternating projections, from a spectral start and from random ones. The best few."""
    inverse = np.linalg.pinv(linear)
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
