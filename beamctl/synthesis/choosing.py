"""Picks among a solver's results by their exact figures."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.figures.metrics import pattern_metrics
from beamctl.model.units import FLOOR_DB, Complexes
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.limits import check_goal
from beamctl.synthesis.nulls import with_nulls


def best_weights(
    array: PhasedArray,
    goal: Goal,
    found: Sequence[Complexes],
    level: Callable[[Complexes], float] | None = None,
) -> Complexes:
    """The least short of the limits, then the lowest `level` or sidelobes. Nulls are made exact."""
    candidates = list(found)
    for weights in found if goal.nulls else ():
        with suppress(InputError):
            candidates.append(with_nulls(array, weights, goal))

    def rank(weights: Complexes) -> tuple[float, float]:
        faults = demerit(array, goal, weights)
        return faults.shortfall_db, level(weights) if level else faults.level_db

    return min(candidates, key=rank)


@dataclass(frozen=True)
class Demerit:
    """By how many dB the limits are missed in all, and the level that was to be minimised.

    `shape_shortfall_db` is the part of the shortfall that is not in nulls.
    """

    shortfall_db: float
    shape_shortfall_db: float
    level_db: float
    beamwidth_deg: float | None


def demerit(array: PhasedArray, goal: Goal, weights: Complexes) -> Demerit:
    pattern = array.pattern(weights)
    metrics = pattern_metrics(pattern, goal.aim)
    checks = check_goal(pattern, metrics, goal)
    values = {check.key: check.value or 0.0 for check in checks}
    short = {check.key: 0.0 for check in checks}
    for check in checks:
        short[check.key] += check.shortfall_db
    for zone in goal.zones:
        if zone.role == "shape" and zone.upper_db is not None:
            short[zone.key] += 10 * max(values[zone.key] - zone.upper_db, 0)
        elif zone.role == "null" and zone.upper_db is None:
            short[zone.key] += max(values[zone.key] + 60, 0)
    minimised = [values[zone.key] for zone in goal.zones if zone.is_minimised]
    sidelobes = FLOOR_DB if metrics.sidelobe_db is None else metrics.sidelobe_db
    total, in_nulls = sum(short.values()), sum(short[zone.key] for zone in goal.nulls)
    return Demerit(total, total - in_nulls, max(minimised or [sidelobes]), metrics.beamwidth_deg)
