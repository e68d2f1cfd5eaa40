"""The convex problem on a growing set of directions.

Each round solves on the directions so far, finds where the true pattern breaks a bound between
them, and adds those. With the field in the beam direction fixed at 1, every bound is a cone.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.excitation import WEAKEST_MADE_UP, mismatch
from beamctl.model.figures.plane_lobes import sample_disc
from beamctl.model.figures.zone_peaks import zone_peaks
from beamctl.model.pattern import Pattern
from beamctl.model.progress import Progress
from beamctl.model.units import Complexes, Floats, from_db
from beamctl.model.zones import Zone
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.cone_program import ConeProgram, Solution
from beamctl.synthesis.linear_weights import LinearWeights

Mode = Literal["sidelobes", "efficiency", "ease"]
HEADROOM, WEAK = "attenuator.headroom_db", "weak channels"
_MOST_ROUNDS, _PHASE_ROUNDS = 40, 8
_SETTLED_RAD = 0.02
_TOLERANCE = float(from_db(0.01))
_DEFAULT_NULL_DB = -100.0
# Below this a level is as good as zero, and chasing it only wastes efficiency.
_LOWEST_LEVEL = 1e-5
# Of equally good weights the most efficient win, which also makes the rounds settle.
# Many unknowns need it up to ten times stronger, which costs their sidelobes about 0.05 dB.
_TIE_BREAK, _MANY_UNKNOWNS = 0.003, 300


@dataclass(frozen=True, eq=False)
class ConvexResult:
    """`level` is the minimised level, or the factor by which all bounds were eased."""

    weights: Complexes
    level: float
    pressures: dict[str, float]


@dataclass(frozen=True, eq=False)
class Floor:
    """The least efficiency. One that the user stated is on the plan's figure of that name, which
    is of the weights alone, and comes with weights that reach it. Any other is on the real field.
    """

    efficiency: float = 0.0
    reached_by: Complexes | None = None


class ConvexSolver:
    def __init__(
        self,
        array: PhasedArray,
        space: LinearWeights,
        goal: Goal,
        progress: Progress,
        start: Complexes | None = None,
    ) -> None:
        """A mask's least level holds along the phases of the weights `start`, or else along 0."""
        self._start = start
        self._array, self._space, self._goal, self._progress = array, space, goal, progress
        self._unknowns = space.gains.shape[1]
        beam = np.array([goal.aim.direction])
        self._beam_element = max(float(self._array.element_at(beam)[0]), 1e-9)
        # Unknowns are scaled so that the steered feed has them near 1.
        self._unit = 1 / np.abs(space.base).sum()
        self._beam_row = self._padded(space.rows(beam) * self._unit)
        self._sum_row = self._padded(space.efficiency_row(goal.aim.direction)[None] * self._unit)[0]
        self._fixed_phase, self._sum_phase, self._round = 0.0, 0.0, 0
        self._most_setting: float | None = None
        self._points = [self._first_points(zone) for zone in goal.zones]

    def solve(self, mode: Mode, floor: Floor) -> ConvexResult | None:
        """Minimises the free sidelobes, the weights' norm, or the easing that the bounds need."""
        # Rows are scaled by the last round's level, or a deep one would lose its digits.
        level = {"sidelobes": 0.03, "efficiency": 1.0, "ease": self._most_easing()}[mode]
        tie_break = _TIE_BREAK * float(np.clip((self._unknowns / _MANY_UNKNOWNS) ** 2, 1, 10))
        if floor.reached_by is not None:
            self._sum_phase = self._phase_of_sum(floor.reached_by)
        for turn in range(_MOST_ROUNDS):
            self._round = turn
            self._report()
            solution = self._solve_once(
                mode, floor, level, 1.0 if mode == "efficiency" else tie_break
            )
            if solution is None:
                return None
            unknowns, change = solution.values[:-1], float(solution.values[-1])
            level = max(level * change, 1.0 if mode == "ease" else _LOWEST_LEVEL)
            weights, pressures = self._space.weights(unknowns) * self._unit, solution.pressures
            unsettled = self._follow_fixed_phase(unknowns, solution) or change < 0.1
            unsettled |= floor.reached_by is not None and self._follow_sum_phase(weights)
            unsettled |= self._spare_weak_channels(unknowns)
            if self._start is not None:
                unsettled |= turn < _PHASE_ROUNDS and mismatch(self._start, weights) > 0.01
                self._start = weights
            if not self._add_broken(self._array.pattern(weights), mode, level) and not unsettled:
                break
        # The tie-break leans on constraints that have no part in a conflict, so it is left out.
        if mode == "ease" and (pure := self._solve_once(mode, floor, level, 0.0)):
            pressures = pure.pressures
        return ConvexResult(weights, level, pressures)

    def _report(self) -> None:
        self._progress("solving", self._round, _MOST_ROUNDS)

    def _most_easing(self) -> float:
        limits = [_limit(zone) for zone in self._goal.zones if _has_ceiling(zone)]
        return max(0.1 / min(limits, default=1.0), 1.0)

    def _solve_once(self, mode: Mode, floor: Floor, scale: float, share: float) -> Solution | None:
        program, space = ConeProgram(), self._space
        *_, level, one = identity = np.eye(self._unknowns + 2)
        beam = self._beam_row[0]
        # Only an unknown that turns a phase can hold the field's phase at zero.
        turns = not space.amplitude_only and np.abs(beam.imag).max() > 1e-9
        program.zero(np.array([beam.real - one, beam.imag] if turns else [beam.real - one]))
        # The norm of these is √N ‖w‖, and the efficiency is |sum|² over its square.
        norms = space.norms * self._unit * np.sqrt(len(space.base))
        if floor.efficiency:
            total = one
            if floor.reached_by is not None:
                total = (self._sum_row * np.exp(-1j * self._sum_phase)).real
            bound = total / np.sqrt(floor.efficiency)
            program.norm_within("min_efficiency", identity[:-2] * norms[:, None], bound)
        least = _LOWEST_LEVEL if mode == "sidelobes" else 1.0
        program.nonnegative("", (level - one * least / scale)[None])
        if space.amplitude_only:
            program.nonnegative("amplitude-only control", identity[:-2])
        if space.has_fixed_group:
            fixed = (self._padded(space.gains[-1:]) * np.exp(-1j * self._fixed_phase)).real
            most = np.tile(
                fixed * self._array.controls["attenuator"].headroom, (len(space.strengths), 1)
            )
            program.each_within(HEADROOM, self._padded(space.settings), most)
        elif self._most_setting is not None:
            weak = self._padded(space.settings[space.strengths < WEAKEST_MADE_UP])
            program.each_within(WEAK, weak, np.tile(one * self._most_setting, (len(weak), 1)))
        for zone, points in zip(self._goal.zones, self._points, strict=True):
            element = self._array.element_at(points) / self._beam_element / zone.scale(points)
            fields = self._padded(space.rows(points) * (element * self._unit)[:, None])
            if zone.lower_db is not None:
                # To first order, easing by a factor L lowers a least level by as much.
                least_level = from_db(zone.lower_db) * (
                    2 * one - scale * level if mode == "ease" else one
                )
                program.nonnegative(
                    zone.key, (fields * self._phases(points).conj()[:, None]).real - least_level
                )
            if not _is_held_down(zone, mode):
                continue
            if zone.is_minimised:
                size, bound = scale, level
            elif mode == "ease":
                size, bound = _limit(zone) * scale, level
            else:
                size, bound = _limit(zone), one
            unit = max(size, 1e-3)
            program.each_within(
                zone.key, fields / unit, np.tile(bound * size / unit, (len(points), 1))
            )
        return program.minimise(level[:-1], np.append(share * norms**2, 0), self._report)

    def _add_broken(self, pattern: Pattern, mode: Mode, level: float) -> bool:
        added = False
        for index, zone in enumerate(self._goal.zones):
            if zone.lower_db is not None:
                least = from_db(zone.lower_db) * (2 - level if mode == "ease" else 1)
                points, inverses = zone_peaks(pattern, zone, self._unknowns, dips=True)
                if (broken := inverses * least * self._beam_element > _TOLERANCE).any():
                    self._points[index], added = (
                        np.vstack([self._points[index], points[broken]]),
                        True,
                    )
            if not _is_held_down(zone, mode):
                continue
            allowed = (
                level if zone.is_minimised else _limit(zone) * (level if mode == "ease" else 1)
            )
            # A minimised level is measured afterwards, so it need not be pinned as tightly.
            allowed *= _TOLERANCE ** (3 if zone.is_minimised else 1)
            allowed = allowed * self._beam_element + 1e-9
            points, levels = zone_peaks(pattern, zone, 4 * self._unknowns, above=allowed)
            known = self._points[index]
            if (levels > allowed).any():
                added = True
                if (
                    zone.role == "sidelobes"
                    and zone.area is not None
                    and len(known) > 2 * self._unknowns
                ):
                    # Directions far below the bound only slow the solver down.
                    known = known[np.abs(pattern.field(*known.T)) > 0.9 * allowed]
                self._points[index] = np.vstack([known, points[levels > allowed]])
        return added

    def _phases(self, points: Floats) -> Complexes:
        """The last weights' phases at `points`, from that in the beam direction."""
        if self._start is None:
            return np.ones(len(points), complex)
        both = np.vstack([points, self._goal.aim.direction])
        centre = self._array.positions_wavelengths.mean(axis=0)
        fields = self._array.terms_at(both) @ self._start * phasors(-both @ centre)
        return np.asarray(np.exp(1j * np.angle(fields[:-1] * fields[-1].conj())))

    def _follow_fixed_phase(self, unknowns: Floats, solution: Solution) -> bool:
        """Headroom is convex only for a given phase of the fixed elements, so that is iterated."""
        if not self._space.has_fixed_group:
            return False
        before = self._fixed_phase
        self._fixed_phase = float(np.angle(self._space.gains[-1] @ unknowns))
        return (
            solution.pressures[HEADROOM] > 1e-5 and abs(before - self._fixed_phase) > _SETTLED_RAD
        )

    def _phase_of_sum(self, weights: Complexes) -> float:
        """The phase of the efficiency's sum, with `weights` turned as a solution would be."""
        array, beam = self._array, np.array(self._goal.aim.direction)
        places = array.positions_wavelengths
        total = phasors(places @ beam) @ weights
        if self._space.amplitude_only:
            return float(np.angle(total / phasors(places.mean(axis=0) @ beam)))
        return float(np.angle(total * (array.terms_at(beam[None])[0] @ weights).conj()))

    def _follow_sum_phase(self, weights: Complexes) -> bool:
        """A least |sum| too is convex only for a given phase, which coupling turns a little."""
        before, self._sum_phase = self._sum_phase, self._phase_of_sum(weights)
        return abs(before - self._sum_phase) > _SETTLED_RAD

    def _spare_weak_channels(self, unknowns: Floats) -> bool:
        """Caps the weak channels' settings, once they would turn the whole array down too far."""
        space = self._space
        if space.has_fixed_group or self._most_setting is not None:
            return False
        settings = np.abs(space.settings @ unknowns)
        most = (settings * np.minimum(space.strengths / WEAKEST_MADE_UP, 1)).max()
        if settings.max() > most:
            self._most_setting = float(most)
        return self._most_setting is not None

    def _first_points(self, zone: Zone) -> Floats:
        positions = self._array.positions_wavelengths
        if zone.area is None:
            return zone.outline(positions, 3)
        grid = sample_disc(self._array.pattern(self._space.base), 1.2, 8)[0].reshape(-1, 2)
        return np.vstack([zone.outline(positions, 1.5), grid[zone.area.holds(grid)]])

    def _padded(self, rows: Complexes) -> Complexes:
        """Adds columns for the level and the constant term."""
        return np.pad(rows, ((0, 0), (0, 2)))


def _is_held_down(zone: Zone, mode: Mode) -> bool:
    """Whether the zone's level has an upper bound in this mode."""
    return mode == "sidelobes" if zone.is_minimised else _has_ceiling(zone)


def _has_ceiling(zone: Zone) -> bool:
    return zone.upper_db is not None or zone.role == "null"


def _limit(zone: Zone) -> float:
    return float(from_db(_DEFAULT_NULL_DB if zone.upper_db is None else zone.upper_db))
