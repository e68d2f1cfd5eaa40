"""A planar scanner: the probe slides in x and y over an array that stands still."""

from dataclasses import dataclass

import numpy as np

from beamctl.errors import InputError
from beamctl.model.directions import frame_at
from beamctl.model.geometry import centre_of
from beamctl.model.units import Floats
from beamctl.range.mounts.base import Axis, Frames, SurveyChoices, stops_over_an_area

# A survey goes out until the nearest element sees the probe at this angle.
_WIDEST_SURVEYED_DEG = 68.0
_MM_PER_M = 1000


@dataclass(frozen=True)
class Scanner:
    name: str = "scanner"
    axes: tuple[Axis, ...] = ("x", "y")
    is_planar: bool = True
    turns_polarization: bool = False

    def frames(self, stops: Floats) -> Frames:
        slides_m = np.pad(stops / _MM_PER_M, ((0, 0), (0, 1)))
        return Frames(*frame_at(np.zeros(len(stops)), 0.0), slides_m)

    def facing(self, directions: Floats) -> Floats:
        raise InputError("a scanner cannot turn the array to face a direction; use a turntable")

    def smoothed(self, stops: Floats) -> Floats:
        return stops

    def survey(self, places_m: Floats, distance_m: float | None) -> SurveyChoices:
        assert distance_m is not None
        height, places = distance_m - places_m[0, 2], places_m[:, :2]
        half = np.ptp(places, axis=0) / 2
        margin = height * np.tan(np.radians(_WIDEST_SURVEYED_DEG))
        steps = np.linspace(-1, 1, 101)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * (half + margin)
        # Over the array, stops are evenly spaced; beyond it, they are even in the angle's sine.
        over = np.clip(offsets, -half, half)
        beyond = offsets - over
        sines = beyond / np.hypot(np.linalg.norm(beyond, axis=1, keepdims=True), height)
        count = stops_over_an_area(len(places)) * np.prod(1 + half / height) ** 0.5
        stops = (_MM_PER_M * (centre_of(places) + offsets)).round(1)
        return SurveyChoices(stops, over / height + sines, int(count))


SCANNER = Scanner()
