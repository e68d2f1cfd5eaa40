"""`weights`: the user's own excitation, one value for each element, feed included."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.excitation import flawless_weights, mismatch
from beamctl.model.figures.metrics import Aim, infer_aim
from beamctl.model.progress import Progress
from beamctl.model.spec import MAX_ELEMENTS, Direction, Number, Weight, as_complex
from beamctl.model.units import Complexes, from_polar, to_uv
from beamctl.synthesis.beam import Beam, Goal, Synthesis
from beamctl.synthesis.matching import SAME_WEIGHTS, nearest_weights
from beamctl.synthesis.nulls import with_nulls

_PerElement = Field(min_length=1, max_length=MAX_ELEMENTS)


class WeightsBeam(Beam):
    """The weights are used as they are. `steer_deg` only says which lobe is the beam."""

    method: Literal["weights"] = "weights"
    weights: Annotated[tuple[Weight, ...], _PerElement] | None = None
    amplitudes_db: Annotated[tuple[Annotated[Number, Field(le=300)], ...], _PerElement] | None = (
        None
    )
    phases_deg: Annotated[tuple[Number, ...], _PerElement] | None = None
    steer_deg: Direction | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        polar = self.given("amplitudes_db", "phases_deg")
        if bool(polar) == (self.weights is not None):
            raise ValueError("give one of: `weights`; `amplitudes_db` and `phases_deg`; `file`")
        if len({len(getattr(self, key)) for key in polar}) > 1:
            raise ValueError("`amplitudes_db` and `phases_deg` differ in length; make them equal")
        return self

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        wanted = self._wanted(array)
        aim = self._aim(array, wanted)
        weights = flawless_weights(array, wanted, aim.direction)
        if (error := mismatch(wanted, weights)) > SAME_WEIGHTS:
            amplitude = mismatch(np.abs(wanted) + 0j, np.abs(weights) + 0j) > SAME_WEIGHTS
            what, table = ("amplitudes", "attenuator") if amplitude else ("phases", "phase_shifter")
            raise InputError(
                f"weights: the bench's controls cannot make these {what} (the nearest are "
                f"{error:.1%} RMS off); give each element its own [{table}], or change the "
                "weights, which include any fixed feed"
            )
        weights, warnings = nearest_weights(array, wanted, aim.direction)
        goal = Goal(aim, self.null_zones(array, aim), keeps_pattern=True)
        if (error := mismatch(wanted, weights)) > SAME_WEIGHTS:
            warnings.append(
                f"the controls cannot undo every channel's error, so the weights are {error:.1%} "
                "RMS off"
            )
            goal = replace(goal, asked=wanted)
        return Synthesis(with_nulls(array, weights, goal), goal, tuple(warnings))

    def _wanted(self, array: PhasedArray) -> Complexes:
        if self.weights is not None:
            wanted = as_complex(self.weights)
        else:
            wanted = from_polar(self.amplitudes_db or 0.0, self.phases_deg or 0.0)
        if len(wanted) != array.size:
            raise InputError(
                f"weights: there are {len(wanted)} for {array.size} elements; give one for each"
            )
        wanted = wanted * (array.feed != 0)
        if not wanted.any():
            raise InputError("weights: every weight is zero, so there is no beam; set at least one")
        return np.asarray(wanted / np.abs(wanted).max())

    def _aim(self, array: PhasedArray, wanted: Complexes) -> Aim:
        pattern = array.pattern(wanted)
        found = infer_aim(pattern)
        if self.steer_deg is None:
            return found
        aim = Aim(to_uv(self.steer_deg), found.difference_axis)
        lobe = 1 / max(np.ptp(pattern.positions_wavelengths, axis=0).max(), 1)
        if found.difference_axis is None:
            there = abs(pattern.field(*aim.direction)) > 0.3 * abs(pattern.field(*found.direction))
        else:
            there = np.hypot(*np.subtract(aim.direction, found.direction)) < lobe / 2
        if not there:
            raise InputError(
                f"steer_deg: these weights have no beam at {self.steer_deg}°, and are never "
                "steered for you; put the steering in their phases, or remove `steer_deg`"
            )
        return aim
