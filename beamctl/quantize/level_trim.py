"""Brings each of several beams to its level, by the changes of code that harm sidelobes least.

A walk that had to hold those levels at every step could hardly move, so it is given room, and its
results are trimmed here.
"""

from dataclasses import replace

import numpy as np

from beamctl.model.units import Floats, Ints, to_db
from beamctl.quantize.cost import SearchCost
from beamctl.quantize.moves import Moves
from beamctl.synthesis.beam import Goal

_MOST_STEPS, _WATCHED = 300, 300
# No two beams' errors are to differ by more than this: in their directions, and at their tops.
_SPREAD_DB, _TOPS_DB = 0.15, 0.22
# How many dB of sidelobes a dB of level error is worth: at first, and at most.
_FIRST_PRICE, _LAST_PRICE = 1.0, 64.0
# A dB by which a null is missed counts as this much level error.
_NULL_WORTH = 0.02


def with_room(goal: Goal, room_db: float) -> Goal:
    """The goal with each further beam's level held to this much either way."""
    zones = [
        replace(zone, lower_db=middle - room_db, upper_db=middle + room_db)
        if (middle := zone.level_db) is not None
        else zone
        for zone in goal.zones
    ]
    return replace(goal, zones=tuple(zones))


def trim_levels(moves: Moves, cost: SearchCost, positions: Ints) -> Ints:
    """A descent on the sidelobes plus a price on level error. The price rises until it is gone."""
    array, sampled, positions = cost.array, cost.sampled, positions.copy()
    held = [zone for zone in cost.goal.zones if zone.level_db is not None]
    beams = np.array([cost.goal.aim.direction, *(zone.segments[0].start for zone in held)])
    aims_db, price = np.array([0.0, *(zone.level_db for zone in held)]), _FIRST_PRICE
    sides, least_db = (
        np.flatnonzero(cost.minimised),
        to_db(cost.least_field * array.element_at(beams[0])),
    )
    around = (beams[:, None] + _offsets(array.positions_wavelengths)).reshape(-1, 2)

    nulls = sampled.points[cost.nulls]
    splits = np.cumsum([len(around), len(nulls)])

    def scores(fields: Floats) -> tuple[Floats, Floats]:
        """How far the levels, the lobes' tops, the gain and the nulls are out; and the sidelobes.

        Both are in dB.
        """
        near, depths, lobes = np.split(fields, splits, axis=-1)
        near_db = to_db(near).reshape(*fields.shape[:-1], len(beams), -1)
        spreads = [np.ptp(each - aims_db, axis=-1) for each in (near_db[..., 0], near_db.max(-1))]
        excess = np.maximum(spreads[0] - _SPREAD_DB, 0) + np.maximum(spreads[1] - _TOPS_DB, 0) / 3
        beam_db, unmet = near_db[..., 0, 0], (depths / cost.null_bounds).max(axis=-1, initial=0)
        excess += np.maximum(least_db - beam_db, 0)
        excess += _NULL_WORTH * np.maximum(to_db(unmet) - beam_db, 0)
        return excess, to_db(np.linalg.norm(lobes, 8, axis=-1)) - beam_db

    for _ in range(_MOST_STEPS):
        weights = moves.weights(positions[None])[0, 0]
        highest = np.argsort(-sampled.levels(sampled.forward(weights[:-1]))[sides])[:_WATCHED]
        points = np.vstack([around, nulls, sampled.points[sides[highest]]])
        terms = np.pad(array.terms_at(points).T * array.element_at(points), ((0, 1), (0, 0)))
        parts, field = weights[:, None] * terms, weights @ terms
        excess, lobes_db = scores(np.abs(field))
        if not excess:
            break
        reached, allowed, changes = moves.options(positions[None])
        added = parts[moves.members[moves.knob]].sum(axis=1) * changes[0, 0][:, None]
        new_excess, new_db = scores(np.abs(field + added))
        gains = np.where(allowed[0], lobes_db - new_db + price * (excess - new_excess), -np.inf)
        if gains.max() > 1e-3:
            positions[moves.knob[gains.argmax()]] = reached[0, gains.argmax()]
        elif (price := 2 * price) > _LAST_PRICE:
            break
    return positions


def _offsets(positions: Floats) -> Floats:
    """No offset, and then small ones along u and v, among which a lobe's top will lie."""
    steps = np.array([0, -0.36, -0.24, -0.12, 0.12, 0.24, 0.36])
    axes = (
        unit / size for unit, size in zip(np.eye(2), np.ptp(positions, axis=0), strict=True) if size
    )
    return np.vstack([np.outer(steps, each) for each in axes])
