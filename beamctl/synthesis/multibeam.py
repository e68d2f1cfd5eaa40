"""`multibeam`: several beams at once, each at its own level."""

from dataclasses import replace
from itertools import combinations
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import steering_matrix
from beamctl.model.directions import format_towards
from beamctl.model.excitation import real_feed
from beamctl.model.figures.metrics import Aim
from beamctl.model.progress import Progress
from beamctl.model.spec import Direction, Number, Spec
from beamctl.model.tapers.amplitudes import Taper
from beamctl.model.units import Complexes, Floats, from_db, to_db, to_uv
from beamctl.model.zones import Segment, Zone
from beamctl.synthesis.beam import Beam, Goal, Synthesis
from beamctl.synthesis.matching import nearest_weights
from beamctl.synthesis.nulls import with_nulls
from beamctl.synthesis.taper import TaperBeam

TOLERANCE_DB = 0.3
_PHASINGS, _ROUNDS, _STEPS_BETWEEN = 64, 80, 32
# Beams whose weights are more alike than this are one lobe.
_MERGED = 0.5


class Lobe(Spec):
    direction_deg: Direction
    level_db: Annotated[Number, Field(ge=-60, le=60)] = 0.0


class Multibeam(Beam):
    """A sum of steered tapers. Levels count from the strongest beam, with the element's pattern."""

    method: Literal["multibeam"] = "multibeam"
    beams: Annotated[tuple[Lobe, ...], Field(min_length=2, max_length=16)]
    taper: Taper = Taper()

    def describe(self) -> str:
        return f"{len(self.beams)} beams"

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        if self.taper.is_difference:
            raise InputError("taper: `multibeam` adds sum beams; use a taper such as taylor")
        lobes = sorted(self.beams, key=lambda each: -each.level_db)
        beams = [TaperBeam(steer_deg=each.direction_deg, taper=self.taper) for each in lobes]
        parts = [each.synthesize(array, progress) for each in beams]
        alone = _unit_weights(parts)
        for one, other in combinations(range(len(lobes)), 2):
            if abs(np.vdot(alone[one], alone[other])) > _MERGED:
                raise _too_alike(array, np.abs(alone[one]) ** 2, lobes[one], lobes[other])
        if self.nulls:
            nulled = (each.model_copy(update={"nulls": self.nulls}) for each in beams)
            alone = _unit_weights([each.synthesize(array, progress) for each in nulled])
        first, *others = (to_uv(each.direction_deg) for each in lobes)
        aim = Aim(first, others=tuple(others))
        levels = from_db([each.level_db - lobes[0].level_db for each in lobes])
        goal = self.stated_goal(array.positions_wavelengths, aim)
        weights = _levelled(array, alone, goal, levels)
        warnings = tuple(dict.fromkeys(each for part in parts for each in part.warnings))
        return Synthesis(weights, replace(goal, sidelobe_db=self.taper.sidelobe_db), warnings)

    def stated_goal(self, positions_wavelengths: Floats, aim: Aim) -> Goal:
        goal, top = super().stated_goal(positions_wavelengths, aim), max(self.beams, key=_level)
        zones = [
            Zone(
                f"beams[{index}]",
                f"the beam at {format_towards(each.direction_deg)}",
                "mask",
                (Segment(place := to_uv(each.direction_deg), place),),
                upper_db=round(each.level_db - top.level_db + TOLERANCE_DB, 9),
                lower_db=round(each.level_db - top.level_db - TOLERANCE_DB, 9),
                level_db=each.level_db - top.level_db,
            )
            for index, each in enumerate(self.beams)
            if each is not top
        ]
        return replace(goal, zones=(*goal.zones, *zones))


def _too_alike(array: PhasedArray, powers: Floats, one: Lobe, other: Lobe) -> InputError:
    """Why two beams have much the same weights, whose `powers` sum to 1.

    Either they are one lobe, or the array factor falls between them and the controls repeat it.
    """
    both = f"those at {format_towards(one.direction_deg)} and {format_towards(other.direction_deg)}"
    apart = np.subtract(to_uv(other.direction_deg), to_uv(one.direction_deg))
    between = np.outer(np.linspace(0, 1 / 2, _STEPS_BETWEEN), apart)
    if np.abs(steering_matrix(array.positions_wavelengths, between) @ powers).min() > _MERGED:
        return InputError(
            f"beams: {both} would merge; move them apart, or shape one wide beam with method = "
            '"convex" and [[masks]]'
        )
    return InputError(
        f"beams: {both} lie on each other's grating lobes, so the controls cannot set them apart; "
        "move one of them, or steer groups of elements that are closer together"
    )


def _unit_weights(parts: list[Synthesis]) -> Complexes:
    return np.array([each.weights / np.linalg.norm(each.weights) for each in parts])


def _level(lobe: Lobe) -> float:
    return lobe.level_db


def _levelled(array: PhasedArray, alone: Complexes, goal: Goal, levels: Floats) -> Complexes:
    """Weights that the controls can make, with the goal's nulls, and its beams at `levels`.

    The beams' phases are free. Those that need the least peak drive lose least in the attenuators.
    """
    points = np.array([goal.aim.direction, *goal.aim.others])
    rows = array.terms_at(points) * array.element_at(points)[:, None]
    if np.linalg.cond(rows @ alone.T) > 1e6:
        raise InputError("beams: the elements do not radiate towards one of them; move it")
    unit_fields = np.linalg.solve((rows @ alone.T).T, alone)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASINGS, len(points))))
    drives = np.abs((turns * levels) @ unit_fields) / np.maximum(np.abs(real_feed(array)), 1e-9)
    fields = levels * turns[drives.max(axis=1).argmin()]
    # Where the controls cannot make that sum, as by phase alone, the asked levels are leant on.
    best, least = alone[0], np.inf
    for _ in range(_ROUNDS):
        weights = nearest_weights(array, fields @ unit_fields, goal.aim.direction)[0]
        weights = with_nulls(array, weights, goal)
        errors_db = to_db(rows @ weights) - to_db(levels)
        if np.ptp(errors_db) < least:
            best, least = weights, float(np.ptp(errors_db))
        if least < 1e-3:
            break
        fields = fields * from_db(-0.3 * np.clip(errors_db - errors_db.mean(), -6, 6))
    return np.asarray(best)
