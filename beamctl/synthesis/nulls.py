"""Nulls by the least change to the weights that the controls can make."""

from collections.abc import Sequence

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.excitation import real_feed
from beamctl.model.figures.metrics import Aim, reference_direction
from beamctl.model.units import UV, Bools, Complexes, Floats, from_db
from beamctl.model.zones import Segment, Zone
from beamctl.synthesis.beam import Goal

_WIDE_NULL_DEFAULT_DB = -60.0
_MARGIN = from_db(-3)
_NEWTON_STEPS = 100
# A field under this is a null already, for weights of about 1.
_EXACT = 1e-9


def difference_null(aim: Aim) -> tuple[Zone, ...]:
    """The null at the centre of a difference beam, or nothing for a sum beam."""
    if aim.difference_axis is None:
        return ()
    centre = Segment(aim.direction, aim.direction)
    return (Zone("difference", "the difference null", "null", (centre,)),)


def with_nulls(array: PhasedArray, weights: Complexes, goal: Goal) -> Complexes:
    """`weights`, changed as little as will make the goal's nulls and any difference null."""
    nulls, pattern = goal.nulls, array.pattern(weights)
    # A focused beam has that null at its focus, and the user's own weights are left as they are.
    if array.phasing and not goal.focus_m and (goal.asked is not None or not goal.keeps_pattern):
        centre = difference_null(goal.aim)
        if centre and (nulls or abs(pattern.field(*goal.aim.direction)) > _EXACT):
            nulls += centre
    if not nulls:
        return weights
    reference = reference_direction(pattern, goal.aim)
    return project_nulls(array, weights, nulls, reference, goal.phase_only)


def project_nulls(
    array: PhasedArray,
    weights: Complexes,
    nulls: Sequence[Zone],
    reference: UV,
    phase_only: bool = False,
) -> Complexes:
    """w - Cᴴ (C Cᴴ)⁻¹ C w, where the rows of C are the channels' real fields at the nulls.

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
    phasing, feed = array.phasing, real_feed(array)
    attenuator = None if phase_only else array.controls.get("attenuator")
    if not (phasing or attenuator):
        raise InputError("nulls: the bench has no controls; add a [phase_shifter] or remove them")
    if phasing and attenuator and np.array_equal(phasing.channel_of, attenuator.channel_of):
        # A channel may scale its elements by any complex number, so the problem is linear. The
        # change is least in what the controls set, which asks little of a weak channel.
        norms = _norms(phasing, array.feed)
        effect = phasing.gather((constraints * feed).T).T / norms
        change = np.linalg.lstsq(effect, -constraints @ weights, rcond=1e-12)[0] / norms
        nulled = weights + feed * phasing.spread(change, 0.0)
        if _excess_gains(attenuator, nulled, feed).max() <= 1:
            return np.asarray(nulled)
    # An attenuator that runs out of headroom stays there, and the other controls go on.
    free = np.ones(attenuator.channels if attenuator else 0, bool)
    for _ in range(_NEWTON_STEPS):
        if np.abs(constraints @ weights).max() < 1e-13 * np.linalg.norm(weights):
            break
        weights = _newton_step(weights, constraints, phasing, attenuator, free)
        if attenuator:
            excess = _excess_gains(attenuator, weights, feed)
            weights = weights / attenuator.spread(np.maximum(excess, 1), 1.0)
            free &= excess <= 1
    return weights


def _excess_gains(attenuator: Control, weights: Complexes, feed: Complexes) -> Floats:
    """Each attenuator's gain over the most that it has, against the elements that have none."""
    fixed = ~attenuator.reached & (feed != 0)
    if not fixed.any():
        return np.zeros(attenuator.channels)
    most = attenuator.headroom * np.linalg.norm(weights[fixed]) / np.linalg.norm(feed[fixed])
    gains = np.sqrt(attenuator.gather(np.abs(weights) ** 2)) / _norms(attenuator, feed)
    return np.asarray(gains / most)


def _norms(control: Control, weights: Complexes) -> Floats:
    return np.asarray(np.sqrt(np.maximum(control.gather(np.abs(weights) ** 2), 1e-300)))


def _newton_step(
    weights: Complexes,
    constraints: Complexes,
    phasing: Control | None,
    attenuator: Control | None,
    free: Bools,
) -> Complexes:
    """One least-norm step in the channels' phases, and in the log gains of those still `free`."""
    pairs = [(phasing, np.array(1j)), (attenuator, free.astype(complex))]
    knobs = [(control, unit) for control, unit in pairs if control is not None]
    norms = np.concatenate([_norms(control, weights) for control, _ in knobs])
    terms = (constraints * weights).T
    effect = np.hstack([unit * control.gather(terms).T for control, unit in knobs]) / norms
    residual = constraints @ weights
    step = np.linalg.lstsq(
        np.vstack([effect.real, effect.imag]),
        -np.concatenate([residual.real, residual.imag]),
        rcond=1e-9,
    )[0]
    # Rounding noise over a norm of nearly nothing would be a large step of a dead channel.
    step = np.where(norms > 1e-9 * norms.max(), step / norms, 0)
    step /= max(1, 2 * np.abs(step).max())
    parts = np.split(step, np.cumsum([control.channels for control, _ in knobs])[:-1])
    for (control, unit), part in zip(knobs, parts, strict=True):
        weights = weights * np.exp(control.spread(unit * part, 0.0))
    return weights
