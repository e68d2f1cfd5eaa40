"""`convex`: the best amplitudes and phases for sidelobes, masks and nulls, on any controls."""

from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.elements.element import Isotropic
from beamctl.model.figures.metrics import Aim, find_lobes
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Document, to_db, to_uv
from beamctl.synthesis.beam import Efficiency, Goal, Listed, SteeredBeam, Synthesis
from beamctl.synthesis.cone_program import StalledError
from beamctl.synthesis.convex_solver import ConvexResult, ConvexSolver, Floor, Mode
from beamctl.synthesis.linear_weights import LinearWeights, has_spare_phases, linear_weights
from beamctl.synthesis.phase_only import PhaseOnlyBeam
from beamctl.synthesis.regions import Mask, Sidelobes, zones_of

# Without a floor, as a share of the best efficiency, the optimum may be superdirective and useless.
_DEFAULT_FLOOR = 0.1
# The shares by which limits are drawn in, to leave discrete codes some room. Each is tried in turn.
_SHAPED_ROOM, _PENCIL_ROOM = (0.35, 0.2), (0.1,)
# Beyond so many unknowns, iterating the phases takes too long.
_MOST_ITERATED = 300
_REPHASINGS = 2
_SHARED_WITH_PHASE_ONLY = ("steer_deg", "min_efficiency", "nulls", "sidelobes", "masks")


class _Start(NamedTuple):
    """The unknowns, and any weights along whose pattern's phase the least levels first hold."""

    space: LinearWeights
    weights: Complexes | None = None


class ConvexBeam(SteeredBeam):
    """Minimises the sidelobe regions that have no `max_db`; with none, maximises efficiency."""

    method: Literal["convex"] = "convex"
    min_efficiency: Efficiency | None = None
    sidelobes: Annotated[tuple[Sidelobes, ...], Listed] = ()
    masks: Annotated[tuple[Mask, ...], Listed] = ()

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        aim = Aim(to_uv(self.steer_deg))
        zones = zones_of(
            array.positions_wavelengths,
            aim.direction,
            nulls=self.nulls,
            sidelobes=self.sidelobes,
            masks=self.masks,
        )
        goal, space = Goal(aim, zones, self.min_efficiency), linear_weights(array, aim.direction)
        with one_thread():
            floor, highest = self._floor(array, goal, space, progress)
            starts = self._starts(array, goal, space, progress)
            result, eased = _best_of_starts(array, goal, floor, starts, progress)
            if has_spare_phases(array):
                result, eased = self._rephased(array, goal, floor, (result, eased), progress)
        figures: Document = {
            "controls_saved": 1 - array.controls["attenuator"].channels / array.size
        }
        warnings = []
        if (self.min_efficiency or 0) > highest * (1 + 1e-6):
            figures["conflict"] = ["min_efficiency"]
            warnings.append(f"min_efficiency is out of reach: these controls give {highest:.3f}")
        elif eased:
            figures["conflict"] = _in_conflict(result)
            figures["shortfall_db"] = float(to_db(result.level))
            warnings.append(
                f"these cannot all hold: {', '.join(figures['conflict'])}. The nearest is every "
                f"level limit {figures['shortfall_db']:.1f} dB higher; relax or remove some of them"
            )
        weights = result.weights
        if space.amplitude_only and not has_spare_phases(array):
            warnings.append("the phases cannot follow each attenuator, so only amplitudes were set")
        warnings += [] if _is_shaped(goal) else _squint(array, weights, aim)
        return Synthesis(weights, goal, tuple(warnings), figures)

    def _floor(
        self, array: PhasedArray, goal: Goal, space: LinearWeights, progress: Progress
    ) -> tuple[Floor, float]:
        """The least efficiency to allow, and the highest that the controls can give."""
        if self.min_efficiency:
            # That figure is of the weights alone, as if the elements were alike.
            array = replace(array, element=Isotropic())
            space = replace(space, array=array)
        plain = ConvexSolver(array, space, Goal(goal.aim), progress).solve("efficiency", Floor())
        if plain is None:
            raise InputError("steer_deg: the bench's controls can form no beam there")
        field = array.terms_at(np.array([goal.aim.direction]))[0] @ plain.weights
        highest = float(abs(field) ** 2 / (array.size * np.linalg.norm(plain.weights) ** 2))
        if self.min_efficiency:
            return Floor(min(self.min_efficiency, highest * (1 - 1e-5)), plain.weights), highest
        return Floor(_DEFAULT_FLOOR * highest / _lobes_covered(array, goal)), highest

    def _rephased(
        self,
        array: PhasedArray,
        goal: Goal,
        floor: Floor,
        best: tuple[ConvexResult, bool],
        progress: Progress,
    ) -> tuple[ConvexResult, bool]:
        """Phases and gains take turns, where shifters and attenuators reach different groups.

        Their product is not convex. So `phase_only` finds phases for the last gains, and the
        convex problem is solved again over those phases.
        """
        keys = {key: getattr(self, key) for key in _SHARED_WITH_PHASE_ONLY}
        for _ in range(_REPHASINGS):
            if not best[1] and _mode(goal) == "efficiency":
                break
            with suppress(InputError):
                phased = PhaseOnlyBeam(**keys).over(array, best[0].weights, progress).weights
                space = linear_weights(array, goal.aim.direction, may_mirror=False, phased=phased)
                start = _Start(space, phased if _is_shaped(goal) else None)
                result, eased = _best_of_starts(array, goal, floor, [start], progress)
                if (eased, result.level) < (best[1], best[0].level):
                    best = result, eased
                    continue
            break
        return best

    def _starts(
        self, array: PhasedArray, goal: Goal, space: LinearWeights, progress: Progress
    ) -> list[_Start]:
        """A least level is convex only for a given phase, so the phases of a start are iterated.

        A phase-only beam is the better start, since weights near it need little attenuation.
        """
        if _is_shaped(goal):
            with suppress(InputError):
                whole = linear_weights(array, goal.aim.direction, may_mirror=False)
                if not whole.amplitude_only and whole.gains.shape[1] <= _MOST_ITERATED:
                    beam = PhaseOnlyBeam(steer_deg=self.steer_deg, masks=self.masks)
                    return [_Start(whole, beam.synthesize(array, progress).weights), _Start(space)]
        return [_Start(space)]


def _best_of_starts(
    array: PhasedArray, goal: Goal, floor: Floor, starts: list[_Start], progress: Progress
) -> tuple[ConvexResult, bool]:
    """The first result that meets the limits, with room if it can; or else the least eased."""
    has_limits = any(zone.upper_db is not None or zone.lower_db is not None for zone in goal.zones)
    if array.has_discrete_controls and has_limits:
        for share in _SHAPED_ROOM if _is_shaped(goal) else _PENCIL_ROOM:
            for space, weights in starts:
                solver = ConvexSolver(array, space, _drawn_in(goal, share), progress, weights)
                with suppress(StalledError):
                    if result := solver.solve(_mode(goal), floor):
                        return result, False
    results = []
    for space, weights in starts:
        solver = ConvexSolver(array, space, goal, progress, weights)
        results.append(_best_or_eased(solver, goal, floor))
        if not results[-1][1]:
            return results[-1]
    return min(results, key=lambda each: each[0].level)


def _is_shaped(goal: Goal) -> bool:
    return any(zone.lower_db is not None for zone in goal.zones)


def _mode(goal: Goal) -> Mode:
    return "sidelobes" if any(zone.is_minimised for zone in goal.zones) else "efficiency"


def _drawn_in(goal: Goal, share: float) -> Goal:
    """Each mask loses this share of its span at each bound, and each other limit 12 dB times it."""
    zones = []
    for zone in goal.zones:
        low, high = zone.lower_db, zone.upper_db
        room = share * (12 if low is None else 1 if high is None else high - low)
        zones.append(
            replace(
                zone,
                lower_db=None if low is None else low + room,
                upper_db=None if high is None else high - room,
            )
        )
    return replace(goal, zones=tuple(zones))


def _lobes_covered(array: PhasedArray, goal: Goal) -> float:
    """About how many plain beams the masks spread the power over, and lower the efficiency by."""
    positions, count = array.positions_wavelengths, 1.0
    for zone in (each for each in goal.zones if each.lower_db is not None):
        if zone.area is None:
            count += sum(np.ptp(positions @ np.subtract(s.end, s.start)) for s in zone.segments)
        else:
            count += np.pi * np.prod(zone.area.radii * np.ptp(positions, axis=0))
    return count


def _best_or_eased(solver: ConvexSolver, goal: Goal, floor: Floor) -> tuple[ConvexResult, bool]:
    """The optimum; or, with True, the least that every level limit must be eased by."""
    minimises = any(zone.is_minimised for zone in goal.zones)
    with suppress(StalledError):
        if result := solver.solve(_mode(goal), floor):
            return result, False
    with suppress(StalledError):
        # No easing needed means that the first solve failed for want of precision alone.
        if (result := solver.solve("ease", floor)) and (result.level > 1.001 or not minimises):
            return result, result.level > 1.001
    raise InputError(
        "the problem is too ill-conditioned to solve; raise `min_efficiency`, or ask for "
        "shallower nulls and sidelobes"
    )


def _in_conflict(eased: ConvexResult) -> list[str]:
    strongest = max(eased.pressures.values())
    named = [name for name, pressure in eased.pressures.items() if pressure > 1e-4 * strongest]
    return [name for name in named if name]


def _squint(array: PhasedArray, weights: Complexes, aim: Aim) -> list[str]:
    """Only the field in the beam direction is fixed, so the peak is free to move."""
    pattern = array.pattern(weights)
    lobes = find_lobes(pattern, aim)
    excess = float(to_db(lobes.peak) - to_db(pattern.field(*aim.direction)))
    offset = np.degrees(np.hypot(*np.subtract(lobes.tops[0], aim.direction)))
    message = f"the peak is about {offset:.1f}° off the beam direction, and {excess:.1f} dB higher"
    return [message] if excess > 0.2 else []
