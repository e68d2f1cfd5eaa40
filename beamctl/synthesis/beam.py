"""What every beam method takes and gives."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.metrics import Aim
from beamctl.model.progress import Progress
from beamctl.model.spec import Direction, Level, Name, Number, Spec
from beamctl.model.units import Complexes, Document, Floats, format_direction, theta_phi


class Null(Spec):
    direction_deg: Direction
    depth_db: Level | None = None
    width_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0

    def directions(self, positions_wavelengths: Floats, per_lobe: float) -> Floats:
        """Rows of (u, v) that cover the null's width, which runs along θ."""
        theta, phi = theta_phi(self.direction_deg)
        ends = np.sin(np.radians(np.clip(theta + np.array([-0.5, 0.5]) * self.width_deg, -90, 90)))
        heading = np.array([np.cos(np.radians(phi)), np.sin(np.radians(phi))])
        lobes = np.ptp(ends) * np.ptp(positions_wavelengths @ heading)
        count = int(np.ceil(per_lobe * (lobes + 1))) if self.width_deg else 1
        return np.outer(np.linspace(ends[0], ends[1], count), heading)


@dataclass(frozen=True)
class Goal:
    """What a beam is for. Limits are checked against it, whichever method made the weights."""

    aim: Aim
    nulls: tuple[Null, ...] = ()


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Weights that the controls can make, were they continuous. They include the feed."""

    weights: Complexes
    goal: Goal
    warnings: tuple[str, ...] = ()
    figures: Document = field(default_factory=dict)
    codes: Codes | None = None


class Beam(Spec):
    """The keys that all methods share."""

    method: str
    name: Name | None = None
    nulls: Annotated[tuple[Null, ...], Field(max_length=256)] = ()

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        raise NotImplementedError

    def describe(self) -> str:
        """Stands in for a missing `name`."""
        return self.method

    def to_dict(self) -> Document:
        return self.model_dump(mode="json", exclude_none=True)


class SteeredBeam(Beam):
    steer_deg: Direction = 0.0

    def describe(self) -> str:
        return f"{self.method} at {format_direction(self.steer_deg)}"
