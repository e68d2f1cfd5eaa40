"""`phase_only`: low sidelobes, shaped beams and nulls over a fixed feed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.figures.metrics import Aim, efficiency
from beamctl.model.geometry import is_line
from beamctl.model.progress import Progress
from beamctl.model.spec import Index
from beamctl.model.units import Bools, Complexes, from_db, to_db, to_uv
from beamctl.model.zones import Ellipse
from beamctl.synthesis.beam import Beamwidth, Efficiency, Goal, Listed, SteeredBeam, Synthesis
from beamctl.synthesis.choosing import best_weights
from beamctl.synthesis.phase_minimax import PhaseMinimax, Stage, Start
from beamctl.synthesis.phase_projection import project
from beamctl.synthesis.phase_starts import spreading_phases, symmetric_noise
from beamctl.synthesis.regions import Mask, Sidelobes, zones_of
from beamctl.synthesis.sampled_goal import SampledGoal
from beamctl.synthesis.steering import gain_loss_db, lobe_radii, require_phasing, steered_channels

# Unless told otherwise, a pencil beam keeps this share of plain steering's efficiency.
_KEPT_EFFICIENCY = 0.85
# A stated efficiency is passed by this factor, since discrete codes will lose a little of it.
_CODES_ROOM = 1.005
# Where sidelobes are taken to begin, against the plain beam's first null.
_GUARDS = (0.92, 1.0, 1.08)
_SHAPED_GUARDS = (2.0, 3.0, 2.5)
_STAGES = (
    Stage(6, 2, 60, 8),
    Stage(24, 10, 120, 4),
    Stage(100, 100, 200, 2),
    Stage(400, 3000, 300, 2),
)
_LINE_STARTS, _PLANE_STARTS = 18, 3
_MASK_DROPS_DB = (3, 4, 5, 6)


class PhaseOnlyBeam(SteeredBeam):
    method: Literal["phase_only"] = "phase_only"
    solver: Literal["minimax", "projection"] = "minimax"
    min_efficiency: Efficiency | None = None
    max_beamwidth_deg: Beamwidth | None = None
    sidelobes: Annotated[tuple[Sidelobes, ...], Listed] = ()
    masks: Annotated[tuple[Mask, ...], Listed] = ()
    seed: Index = 0

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        require_phasing(array, self.method)
        return self.over(array, steered_channels(array, to_uv(self.steer_deg)), progress)

    def over(self, array: PhasedArray, base: Complexes, progress: Progress) -> Synthesis:
        """The best phases for the amplitudes of `base`, a steered beam."""
        control, direction = require_phasing(array, self.method), to_uv(self.steer_deg)
        positions = array.positions_wavelengths
        zones = zones_of(
            positions, direction, nulls=self.nulls, sidelobes=self.sidelobes, masks=self.masks
        )
        goal = Goal(
            Aim(direction), zones, self.min_efficiency, self.max_beamwidth_deg, phase_only=True
        )
        sampled = SampledGoal(array, goal, direction, 16 if is_line(positions) else 5)
        shaped = bool(sampled.lower.any())
        floor = self.min_efficiency or (
            0.0 if shaped else _KEPT_EFFICIENCY * efficiency(array.pattern(base), direction)
        )
        starts = list(self._starts(array, control, sampled, goal))
        # Nothing may stand above the beam direction, unless a mask says so.
        if not shaped:
            sampled.upper[:-1] = np.minimum(sampled.upper[:-1], 1.003)
        aimed = floor * _CODES_ROOM if self.min_efficiency and not control.continuous else floor
        solver = PhaseMinimax(sampled, base, control, aimed)
        if self.solver == "minimax":
            found = solver.race(starts, _STAGES, progress)
        else:
            start = starts[1]
            plain = sampled.levels(sampled.forward(base))[start.minimised].max(initial=0)
            found = []
            for drop in _MASK_DROPS_DB:
                level = from_db(-3 * drop + 3) if shaped else plain * from_db(-drop)
                upper = np.where(start.minimised, np.minimum(sampled.upper, level), sampled.upper)
                begin = solver.weights(start.phases)
                found.append(project(sampled, upper, begin, control, aimed, progress))

        def beyond_masks_db(weights: Complexes) -> float:
            levels = sampled.levels(sampled.forward(weights))
            return float(to_db(levels[starts[1].minimised].max(initial=0)))

        # The ripples of a shaped beam's tail would count as its sidelobes.
        weights = best_weights(
            array,
            replace(goal, min_efficiency=floor or None),
            [*found, base],
            beyond_masks_db if shaped else None,
        )
        figures = {"gain_loss_db": gain_loss_db(array, weights, direction)}
        if shaped:
            figures["beyond_masks_db"] = beyond_masks_db(weights)
        return Synthesis(weights, goal, figures=figures)

    def _starts(
        self, array: PhasedArray, control: Control, sampled: SampledGoal, goal: Goal
    ) -> Iterator[Start]:
        """Zero phases are a stationary point, so every start is perturbed."""
        rng, direction = np.random.default_rng(self.seed), goal.aim.direction
        radii = np.array(lobe_radii(array, 0))
        shaped = bool(sampled.lower.any())

        def minimised(guard: float) -> Bools:
            if sampled.minimised.any():
                return sampled.minimised
            return sampled.outside(Ellipse(direction, tuple(radii * guard), inside=True))

        regions = [minimised(guard) for guard in (_SHAPED_GUARDS if shaped else _GUARDS)]
        for index in range(_LINE_STARTS if sampled.line else _PLANE_STARTS):
            phases = symmetric_noise(array, control, rng) * (0.1 if shaped else 0.3)
            if shaped:
                offsets = sampled.points[sampled.lower > 0] - direction
                power = sampled.lower[sampled.lower > 0] ** 2
                stretch = 1.2 if index == 1 else rng.uniform(1, 1.5)
                phases += spreading_phases(array, control, offsets * stretch, power)
            region = regions[index % len(regions)]
            skirt = shaped and not sampled.minimised.any()
            yield Start(
                phases, region, sampled.outward_pairs(skirt & ~region & (sampled.lower == 0))
            )
