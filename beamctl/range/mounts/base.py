"""What every mount must say of itself.

A mount works in its own frame: z points at the probe when every axis is at zero, and the first axis
moves the probe towards x. `RangeGeometry` turns that frame into the array's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from beamctl.model.units import Floats

# `roll` turns the array about its boresight, and `probe` turns the probe about its own.
Axis: TypeAlias = Literal["azimuth", "elevation", "roll", "x", "y", "probe"]
Stop: TypeAlias = Mapping[Axis, float]

AXIS_UNITS: dict[Axis, str] = {
    "azimuth": "deg",
    "elevation": "deg",
    "roll": "deg",
    "x": "mm",
    "y": "mm",
    "probe": "deg",
}


@dataclass(frozen=True, eq=False)
class Frames:
    """The probe at some stops, with each part as [stop, 3].

    It looks back along `directions`, and its ports lie along `v` and `h`. `slides_m` is how far it
    has moved sideways from the line through the axes.
    """

    directions: Floats
    v: Floats
    h: Floats
    slides_m: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class SurveyChoices:
    """The `stops` [stop, axis] that could survey an array, of which `count` are enough.

    Stops whose `marks` [stop, 2] lie far apart see the array most differently.
    """

    stops: Floats
    marks: Floats
    count: int


class Mount(Protocol):
    @property
    def name(self) -> str:
        """What a bench file calls it."""

    @property
    def axes(self) -> tuple[Axis, ...]: ...

    @property
    def is_planar(self) -> bool:
        """Whether the probe slides over a plane, so that its readings must be transformed."""

    @property
    def turns_polarization(self) -> bool:
        """Whether the array can be turned against the probe's ports while it faces the probe."""

    def frames(self, stops: Floats) -> Frames:
        """The probe's pose at `stops` [stop, axis]."""

    def facing(self, directions: Floats) -> Floats:
        """The stops [stop, axis] that bring the probe nearest to `directions`."""

    def smoothed(self, stops: Floats) -> Floats:
        """Stops that face the same directions in turn, and that the axes follow without a jump."""

    def survey(self, places_m: Floats, distance_m: float | None) -> SurveyChoices:
        """The stops that would survey elements at `places_m` [element, 3] from the axes."""


def stops_over_an_area(elements: int) -> int:
    """How many stops survey an array in two dimensions.

    A channel's pattern is smooth about its own place, so a large array needs few more than a small
    one. Even a few elements need enough to show the pattern that they share.
    """
    return min(max(4 * elements, min(6 * elements, 54), 36), 150)
