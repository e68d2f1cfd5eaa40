"""`convex`: the best amplitudes and phases for sidelobe limits and nulls, on any control layout."""

from contextlib import suppress
from typing import Annotated, Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.metrics import Aim, efficiency, find_lobes
from beamctl.model.progress import Progress
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Document, to_db, to_uv
from beamctl.synthesis.beam import Efficiency, Goal, Listed, SteeredBeam, Synthesis
from beamctl.synthesis.cone_program import StalledError
from beamctl.synthesis.convex_solver import ConvexResult, ConvexSolver
from beamctl.synthesis.linear_weights import linear_weights
from beamctl.synthesis.regions import Sidelobes, zones_of

# Without a floor, as a share of the best efficiency, the optimum may be superdirective and useless.
_DEFAULT_FLOOR = 0.1


class ConvexBeam(SteeredBeam):
    """Minimises the sidelobe regions that have no `max_db`; with none, maximises efficiency."""

    method: Literal["convex"] = "convex"
    min_efficiency: Efficiency | None = None
    sidelobes: Annotated[tuple[Sidelobes, ...], Listed] = ()

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        aim = Aim(to_uv(self.steer_deg))
        zones = zones_of(
            array.positions_wavelengths, aim.direction, nulls=self.nulls, sidelobes=self.sidelobes
        )
        goal, space = Goal(aim, zones, self.min_efficiency), linear_weights(array, aim.direction)
        with one_thread():
            plain = ConvexSolver(array, space, Goal(aim), progress).solve("efficiency", 0)
            if plain is None:
                raise InputError("steer_deg: the bench's controls can form no beam there")
            highest = efficiency(array.pattern(plain.weights), aim.direction)
            floor = min(self.min_efficiency or _DEFAULT_FLOOR * highest, highest * (1 - 1e-5))
            solver = ConvexSolver(array, space, goal, progress)
            result, eased = _best_or_eased(solver, goal, floor)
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
        if space.amplitude_only:
            warnings.append("the phases cannot follow each attenuator, so only amplitudes were set")
        return Synthesis(weights, goal, (*warnings, *_squint(array, weights, aim)), figures)


def _best_or_eased(solver: ConvexSolver, goal: Goal, floor: float) -> tuple[ConvexResult, bool]:
    """The optimum; or, with True, the least that every level limit must be eased by."""
    minimises = any(zone.is_minimised for zone in goal.zones)
    with suppress(StalledError):
        if result := solver.solve("sidelobes" if minimises else "efficiency", floor):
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
    return [name for name in named if name not in ("", "steer_deg")]


def _squint(array: PhasedArray, weights: Complexes, aim: Aim) -> list[str]:
    """Only the field in the beam direction is fixed, so the peak is free to move."""
    pattern = array.pattern(weights)
    lobes = find_lobes(pattern, aim)
    excess = float(to_db(lobes.peak) - to_db(pattern.field(*aim.direction)))
    offset = np.degrees(np.hypot(*np.subtract(lobes.tops[0], aim.direction)))
    message = f"the peak is about {offset:.1f}° off the beam direction, and {excess:.1f} dB higher"
    return [message] if excess > 0.2 else []
