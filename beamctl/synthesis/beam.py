"""What every beam method takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.directions import format_towards
from beamctl.model.figures.metrics import Aim
from beamctl.model.progress import Progress
from beamctl.model.spec import Direction, Name, Number, Spec
from beamctl.model.units import Complexes, Document, Floats, format_direction
from beamctl.model.zones import Zone
from beamctl.synthesis.regions import Null, zones_of
from beamctl.synthesis.search_settings import SearchSettings

Listed = Field(max_length=256)
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Beamwidth = Annotated[Number, Field(ge=1e-4, lt=180)]


@dataclass(frozen=True)
class Goal:
    """What a beam is for. Limits are checked against it, whichever method made the weights."""

    aim: Aim
    zones: tuple[Zone, ...] = ()
    min_efficiency: float | None = None
    max_beamwidth_deg: float | None = None
    # The level that a taper was designed for. It is aimed at, but is no limit.
    sidelobe_db: float | None = None
    # The ideal pattern is itself what was asked for, with every lobe as it is.
    keeps_pattern: bool = False
    # The range that it is focused at, if that is not the far field.
    focus_m: float | None = None
    # The attenuators stay at rest, so that every element radiates its full power.
    phase_only: bool = False
    # The weights that were asked for, where the channels' errors keep the controls from them.
    asked: Complexes | None = field(default=None, compare=False)

    @property
    def nulls(self) -> list[Zone]:
        return [zone for zone in self.zones if zone.role == "null"]


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Weights that the controls can make, were they continuous.

    They include the feed and the channels' errors, so their pattern is the one that is radiated.
    """

    weights: Complexes
    goal: Goal
    warnings: tuple[str, ...] = ()
    figures: Document = field(default_factory=dict)
    codes: Codes | None = None


class Beam(Spec):
    """The keys that all methods share."""

    method: str
    name: Name | None = None
    nulls: Annotated[tuple[Null, ...], Listed] = ()
    search: SearchSettings | None = None

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        raise NotImplementedError

    def null_zones(self, array: PhasedArray, aim: Aim) -> tuple[Zone, ...]:
        return zones_of(array.positions_wavelengths, aim.direction, nulls=self.nulls)

    def stated_goal(self, positions_wavelengths: Floats, aim: Aim) -> Goal:
        """The limits that the user wrote, which a measurement is held to. It needs no synthesis."""
        regions = {key: getattr(self, key, ()) for key in ("sidelobes", "masks", "nulls")}
        zones = zones_of(positions_wavelengths, aim.direction, **regions)
        return Goal(
            aim,
            zones,
            getattr(self, "min_efficiency", None),
            getattr(self, "max_beamwidth_deg", None),
        )

    def describe(self) -> str:
        """Stands in for a missing `name`."""
        return self.method

    def to_dict(self) -> Document:
        return self.model_dump(mode="json", exclude_none=True)


class SteeredBeam(Beam):
    steer_deg: Direction = 0.0

    @model_validator(mode="wrap")
    @classmethod
    def _named_as_it_was_steered(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        """A direction is kept as θ and φ, so a beam's name keeps its azimuth and elevation."""
        beam = validate(keys)
        is_az_el = isinstance(keys, Mapping) and isinstance(keys.get("steer_deg"), Mapping)
        if not is_az_el or beam.name:
            return beam
        return beam.model_copy(
            update={"name": f"{beam.method} at {format_towards(beam.steer_deg)}"}
        )

    def describe(self) -> str:
        return f"{self.method} at {format_direction(self.steer_deg)}"
