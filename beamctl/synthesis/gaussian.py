"""`gaussian`: a wider beam of Gaussian shape, by phase alone (Yokoyama, Seki and Goto)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.figures.metrics import Aim
from beamctl.model.geometry import is_line
from beamctl.model.progress import Progress
from beamctl.model.spec import Index, Number, expecting
from beamctl.model.units import to_uv
from beamctl.model.zones import Ellipse, Gaussian, Zone, footprint
from beamctl.synthesis.beam import Goal, SteeredBeam, Synthesis
from beamctl.synthesis.choosing import best_weights
from beamctl.synthesis.limits import zone_checks
from beamctl.synthesis.phase_minimax import PhaseMinimax, Stage, Start
from beamctl.synthesis.phase_starts import spreading_phases, symmetric_noise
from beamctl.synthesis.sampled_goal import SampledGoal
from beamctl.synthesis.steering import gain_loss_db, lobe_radii, require_phasing, steered_channels

_Ratio = Annotated[Number, Field(ge=1, le=100)]
# In half-power radii: where the Gaussian is 10 dB down, and where sidelobes may be taken to begin.
_SHAPED_RADIUS = float(np.sqrt(np.log2(10)))
_GUARDS = (2.9, 3.3, 3.8)
_STAGES = (
    Stage(6, 3, 40, 5),
    Stage(24, 20, 100, 3),
    Stage(100, 300, 200, 2),
    Stage(200, 3000, 200, 2),
)
_LINE_STARTS, _PLANE_STARTS = 9, 3


class GaussianBeam(SteeredBeam):
    """The power pattern is 2^-(r / r₃)², where r₃ is `broadening` times the plain beam's."""

    method: Literal["gaussian"] = "gaussian"
    broadening: Annotated[_Ratio | tuple[_Ratio, _Ratio], expecting("1 to 100, or [in u, in v]")]
    tolerance_db: Annotated[Number, Field(ge=0.05, le=3)] = 0.14
    seed: Index = 0

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        control, aim = require_phasing(array, self.method), Aim(to_uv(self.steer_deg))
        line = is_line(array.positions_m)
        half_power = self._half_power(array, aim)
        shape = Zone(
            "broadening",
            "the error from the Gaussian",
            "shape",
            *footprint(_scaled(half_power, _SHAPED_RADIUS), array.positions_wavelengths),
            upper_db=self.tolerance_db,
            lower_db=-self.tolerance_db,
            law=Gaussian(half_power),
        )
        goal = Goal(aim, (shape, *self.null_zones(array, aim)), phase_only=True)
        sampled = SampledGoal(array, goal, aim.direction, 12 if line else 4)
        radius = half_power.radius_of(sampled.points)
        # Stationary phase ignores diffraction, which supplies the plain beam's own width.
        spread = np.sqrt(1 - np.array(self.broadening) ** -2.0)
        offsets = (sampled.grid.points - aim.direction) * spread
        power = shape.scale(sampled.grid.points) ** 2
        rng, starts = np.random.default_rng(self.seed), []
        for index in range(_LINE_STARTS if line else _PLANE_STARTS):
            guard = _GUARDS[index % len(_GUARDS)]
            phases = spreading_phases(array, control, offsets * rng.uniform(0.9, 1.2), power)
            phases += 0.15 * symmetric_noise(array, control, rng)
            # A skirt that stopped falling would make a sidelobe of its shoulder.
            skirt = sampled.outward_pairs((radius > _SHAPED_RADIUS) & (radius <= guard))
            starts.append(Start(phases, radius > guard, skirt))
        solver = PhaseMinimax(sampled, steered_channels(array, aim.direction), control, None)
        weights = best_weights(array, goal, solver.race(starts, _STAGES, progress))
        error = zone_checks(array.pattern(weights), goal)[0].value or 0.0
        warning = f"phase alone came only within {error:.2f} dB of the Gaussian"
        return Synthesis(
            weights,
            goal,
            (warning,) if error > self.tolerance_db + 0.02 else (),
            {"gain_loss_db": gain_loss_db(array, weights, aim.direction)},
        )

    def _half_power(self, array: PhasedArray, aim: Aim) -> Ellipse:
        if is_line(array.positions_m) and isinstance(self.broadening, tuple):
            raise InputError("broadening: a line has one beamwidth; give one number")
        radii = np.array(lobe_radii(array, HALF_POWER)) * self.broadening
        widest = radii[0] if is_line(array.positions_m) else radii.max()
        if widest + np.hypot(*aim.direction) >= 1:
            raise InputError(
                "broadening: so wide a beam would run over the horizon; broaden or steer it less"
            )
        return Ellipse(aim.direction, (float(radii[0]), float(radii[1])), inside=True)


def _scaled(ellipse: Ellipse, factor: float) -> Ellipse:
    return Ellipse(ellipse.centre, (ellipse.radii[0] * factor, ellipse.radii[1] * factor), True)
