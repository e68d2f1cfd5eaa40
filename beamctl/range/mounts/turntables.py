"""Mounts that turn the array in front of a probe that stands still."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.model.directions import azimuth_elevation, frame_at, rolled
from beamctl.model.units import Floats
from beamctl.range.mounts.base import Axis, Frames, SurveyChoices, stops_over_an_area

_WIDEST_SURVEYED_DEG = 86.0
# Stops along one cut: so many for each element, within these bounds.
_STOPS_PER_ELEMENT, _LEAST_STOPS, _MOST_STOPS = 2.7, 12, 60
# Stops lie between even steps of angle and even steps of its sine, which leave the horizon bare.
_TOWARDS_THE_HORIZON = 0.35
# Off its own plane a line shows only the element's pattern, so steps that way count for this much.
_ACROSS_A_LINE = 0.15
_X_AND_Y_EXCHANGED = [1, 0, 2]


@dataclass(frozen=True)
class Turntable:
    name: str
    axes: tuple[Axis, ...]
    frames: Callable[[Floats], Frames]
    facing: Callable[[Floats], Floats]
    smoothed: Callable[[Floats], Floats] = np.asarray
    turns_polarization: bool = False
    is_planar: bool = False

    def survey(self, places_m: Floats, distance_m: float | None) -> SurveyChoices:
        angles = np.linspace(-_WIDEST_SURVEYED_DEG, _WIDEST_SURVEYED_DEG, 173)
        elevations = angles[::2, None] if len(self.axes) > 1 else 0.0
        directions = frame_at(angles, elevations)[0].reshape(-1, 3)
        directions = directions[directions[:, 2] >= np.cos(np.radians(_WIDEST_SURVEYED_DEG + 0.01))]
        stops = self.facing(directions).round(1)
        marks = directions[:, :2] * (1 + _TOWARDS_THE_HORIZON * (1 - directions[:, 2:]))
        count = int(np.clip(_STOPS_PER_ELEMENT * len(places_m), _LEAST_STOPS, _MOST_STOPS))
        if len(self.axes) == 1:
            return SurveyChoices(stops, marks, count)
        _, sizes, (along, across) = np.linalg.svd(np.cov(places_m[:, :2].T))
        if sizes[1] > 1e-12 * sizes[0]:
            return SurveyChoices(stops, marks, stops_over_an_area(len(places_m)))
        marks = marks @ np.column_stack([along, _ACROSS_A_LINE * across])
        return SurveyChoices(stops, marks, count + count // 4)


def _azimuth_frames(stops: Floats) -> Frames:
    return Frames(*frame_at(stops[:, 0], 0.0))


def _azimuth_facing(directions: Floats) -> Floats:
    return azimuth_elevation(directions)[0][:, None]


def _az_over_el_frames(stops: Floats) -> Frames:
    return Frames(*frame_at(*stops.T))


def _az_over_el_facing(directions: Floats) -> Floats:
    return np.column_stack(azimuth_elevation(directions))


def _el_over_az_frames(stops: Floats) -> Frames:
    """Its pole lies along x, so it is the usual frame with x and y exchanged."""
    azimuth, elevation = stops.T
    directions, h, v = (each[:, _X_AND_Y_EXCHANGED] for each in frame_at(elevation, azimuth))
    return Frames(directions, v, h)


def _el_over_az_facing(directions: Floats) -> Floats:
    return _az_over_el_facing(directions[:, _X_AND_Y_EXCHANGED])[:, ::-1]


def _roll_frames(stops: Floats) -> Frames:
    azimuth, roll = stops.T
    directions, v, h = (rolled(each, roll) for each in frame_at(azimuth, 0.0))
    return Frames(directions, v, h)


def _roll_facing(directions: Floats) -> Floats:
    roll = (np.degrees(np.arctan2(directions[:, 1], directions[:, 0])).round(9) + 90) % 180 - 90
    return np.column_stack([azimuth_elevation(rolled(directions, -roll))[0], roll])


def _roll_smoothed(stops: Floats) -> Floats:
    """Half a turn of roll with the azimuth reversed is the same direction, so no jump is needed."""
    azimuths, rolls = stops.T
    # At boresight any roll will do, so it takes its neighbour's.
    known = np.flatnonzero(azimuths) if azimuths.any() else np.zeros(1, int)
    rolls = rolls[known[np.minimum(np.searchsorted(known, np.arange(len(rolls))), len(known) - 1)]]
    smooth = np.unwrap(rolls, period=180)
    smooth -= 180 * np.round(np.median(smooth) / 180 - 1e-6)
    return np.column_stack([azimuths * (-1) ** np.round((smooth - rolls) / 180), smooth])


AZIMUTH = Turntable("azimuth", ("azimuth",), _azimuth_frames, _azimuth_facing)
AZ_OVER_EL = Turntable(
    "az_over_el", ("azimuth", "elevation"), _az_over_el_frames, _az_over_el_facing
)
EL_OVER_AZ = Turntable(
    "el_over_az", ("azimuth", "elevation"), _el_over_az_frames, _el_over_az_facing
)
ROLL_OVER_AZ = Turntable(
    "roll_over_az",
    ("azimuth", "roll"),
    _roll_frames,
    _roll_facing,
    _roll_smoothed,
    turns_polarization=True,
)
