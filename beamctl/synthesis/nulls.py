"""Nulls by the least change to the weights that the controls can make."""

from collections.abc import Sequence

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.units import UV, Complexes, Floats, from_db
from beamctl.model.zones import Zone

_WIDE_NULL_DEFAULT_DB = -60.0
_MARGIN = from_db(-3)


def project_nulls(
    array: PhasedArray,
    weights: Complexes,
    nulls: Sequence[Zone],
    reference: UV,
    phase_only: bool = False,
) -> Complexes:
    """w - Cᴴ (C Cᴴ)⁻¹ C w, where the rows of C look at the nulls.

    A wide null takes the leading singular vectors of its rows, as few as reach its depth.
    """
    positions = array.positions_wavelengths
    look = array.terms_at(np.array([reference]))[0]
    rows = [array.terms_at(null.outline(positions, 16)) for null in nulls]
    bases = [np.linalg.svd(each, full_matrices=False)[2] for each in rows]
    depths = [from_db(null.upper_db or _WIDE_NULL_DEFAULT_DB) * _MARGIN for null in nulls]
    ranks = [1] * len(nulls)
    best, best_excess = weights, np.inf
    while True:
        constraints = np.vstack([basis[:rank] for basis, rank in zip(bases, ranks, strict=True)])
        nulled = _cancel(array, weights, constraints, phase_only)
        main = abs(look @ nulled)
        if main < 0.05 * abs(look @ weights):
            break
        excess = np.array([np.abs(each @ nulled).max() / main for each in rows]) / depths
        if excess.max() < best_excess:
            best, best_excess = nulled, excess.max()
        short = [i for i, basis in enumerate(bases) if excess[i] > 1 and ranks[i] < len(basis)]
        if not short:
            break
        for index in short:
            ranks[index] += 1
    if best_excess == np.inf:
        raise InputError(
            "nulls: these nulls cancel the beam itself; move them out of the main lobe and its "
            "grating lobes, or ask for fewer"
        )
    return best


def _cancel(
    array: PhasedArray, weights: Complexes, constraints: Complexes, phase_only: bool
) -> Complexes:
    phasing = array.phasing
    attenuator = None if phase_only else array.controls.get("attenuator")
    if phasing and attenuator and np.array_equal(phasing.channel_of, attenuator.channel_of):
        # A channel may scale its elements' feed by any complex number, so the problem is linear.
        norms = np.sqrt(np.maximum(phasing.gather(np.abs(array.feed) ** 2), 1e-300))
        effect = phasing.gather((constraints * array.feed).T).T / norms
        change = np.linalg.lstsq(effect, -constraints @ weights, rcond=1e-12)[0] / norms
        return np.asarray(weights + array.feed * phasing.spread(change, 0.0))
    pairs = [(phasing, 1j), (attenuator, 1 + 0j)]
    knobs = [(control, unit) for control, unit in pairs if control is not None]
    if not knobs:
        raise InputError("nulls: the bench has no controls; add a [phase_shifter] or remove them")
    for _ in range(100):
        if np.abs(constraints @ weights).max() < 1e-13 * np.linalg.norm(weights):
            break
        weights = _newton_step(weights, constraints, knobs)
    return weights


def _newton_step(
    weights: Complexes, constraints: Complexes, knobs: list[tuple[Control, complex]]
) -> Complexes:
    """One least-norm step in the channels' phases and log-amplitudes."""
    norms: list[Floats] = [
        np.sqrt(np.maximum(control.gather(np.abs(weights) ** 2), 1e-300)) for control, _ in knobs
    ]
    effect = np.hstack(
        [
            unit * control.gather((constraints * weights).T).T / norm
            for (control, unit), norm in zip(knobs, norms, strict=True)
        ]
    )
    residual = constraints @ weights
    step = np.linalg.lstsq(
        np.vstack([effect.real, effect.imag]),
        -np.concatenate([residual.real, residual.imag]),
        rcond=1e-9,
    )[0] / np.concatenate(norms)
    step /= max(1, 2 * np.abs(step).max())
    parts = np.split(step, np.cumsum([control.channels for control, _ in knobs])[:-1])
    for (control, unit), part in zip(knobs, parts, strict=True):
        weights = weights * np.exp(unit * control.spread(part, 0.0))
    return weights
