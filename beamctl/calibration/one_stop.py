"""The channels' gains from readings at one stop, where nothing else need be known of them.

With phase the gains are a linear fit. With power alone it is phase retrieval, so the fit starts
from several guesses, and it must be asked whether other gains would fit as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import Effect, Prior, rms
from beamctl.calibration.effects.gains import Gains, phased_together
from beamctl.calibration.fit import Estimate, Fit, fit
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.model.excitation import mismatch
from beamctl.model.units import Complexes, Floats

# As a multiple of the gain that would give the readings' level. It is as good as no prior.
_GAIN_SPREAD = 10.0
_STARTS, _MOST_STARTS_KEPT, _PROJECTIONS = 12, 4, 150
# Gains no better known than this, or as far apart as this, are not pinned down.
_TOO_LOOSE, _DISTINCT = 0.3, 0.05
# The gains' error is told to about a tenth from this many of their random errors in all.
_ERRORS_DRAWN = 200


@dataclass(frozen=True, eq=False)
class GainFit:
    """`spread` is the gains' RMS standard error, as a share of their RMS size."""

    fit: Fit
    spread: float
    identifiable: bool


def fit_gains(
    problem: Problem, base: BenchModel, others: Sequence[Effect], start: Estimate | None = None
) -> GainFit:
    """Fits a factor on `base`'s gains for each group that is phased together, with some `others`.

    The readings, and those gains, should be near 1. A `start` is from a fit that was identifiable
    with fewer effects, and the priors of the further ones then stand in for any lack of readings.
    """
    readings, array = problem.readings, problem.array
    owners, unit = phased_together(array), Prediction(problem, base)
    count, typical = owners.max() + 1, 1 / rms(unit.usual_powers**0.5)
    gains = Gains(owners, Prior(np.full((count, 1), _GAIN_SPREAD * typical)), shares=base.gains)
    starts, is_unique = [start or Estimate()], True
    if not readings.has_phase and start is None:
        rng, used = np.random.default_rng(0), ~readings.held
        linear = np.zeros((count, used.sum()), complex)
        np.add.at(linear, owners, (unit.drives * unit.fields)[used].T)
        guesses = _retrieved(linear.T, np.abs(readings.values[used][:, 0]), rng)
        starts = [Estimate({gains.name: each[:, None]}) for each in guesses]
        is_unique = _codes_can_fix_gains(linear.T, rng)
    del unit
    base = replace(base, gains=base.gains * 0)
    best, *rivals = sorted(
        (fit(problem, base, [gains, *others], each) for each in starts),
        key=lambda each: each.noise,
    )
    is_fed = array.feed != 0

    def at_first_codes(model: BenchModel) -> Complexes:
        """The readings do not say how much of a gain lies in the chips' tables."""
        return np.asarray(model.as_it_ended().gains[is_fed])

    found, used_count = at_first_codes(best.model), int(np.sum(~readings.held))
    errors = best.errors(at_first_codes, 1 + _ERRORS_DRAWN // count)
    if not readings.has_phase:
        # Power alone never shows the phase that all share.
        free = 1j * found / np.linalg.norm(found)
        errors -= np.outer((errors @ free.conj()).real, free)
    spread = rms(errors) / max(rms(found), 1e-300)
    is_unique &= all(
        mismatch(found, at_first_codes(other.model)) < max(_DISTINCT, 4 * spread)
        for other in rivals
        if other.noise < best.noise * (1 + 3 / np.sqrt(used_count)) + 1e-9
    )
    unknowns = count + sum(each.prior.spreads.size for each in others if each.part == "unit")
    is_enough = start is not None or used_count * (1 + readings.has_phase) >= 2 * unknowns
    # Readings that can be checked were taken with our own codes, which are made to be enough.
    is_unique &= bool(readings.held.any()) or best.recovers(gains.name)
    return GainFit(
        best,
        spread,
        bool(is_unique and is_enough and spread < _TOO_LOOSE),
    )


def _retrieved(linear: Complexes, magnitudes: Floats, rng: np.random.Generator) -> list[Complexes]:
    """The best few x for which |linear · x| is near `magnitudes`, by alternating projections.

    One start is spectral (Luo, Alghamdi and Lu, 2019), and the rest are random.
    """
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
    return kept[:_MOST_STARTS_KEPT]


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
