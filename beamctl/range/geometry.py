"""The range: where the probe is at each stop, and what it sees of an array from there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.directions import (
    azimuth_elevation,
    carried,
    frame_at,
    rolled,
    units_across,
)
from beamctl.model.elements.element import Element, element_from_dict, near_terms
from beamctl.model.pattern import Pattern, element_terms
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Document, Floats

# `roll` turns the array about its boresight, and `probe` turns the probe about its own.
Axis: TypeAlias = Literal["azimuth", "elevation", "roll", "x", "y", "probe"]
Stop: TypeAlias = Mapping[Axis, float]
Mount: TypeAlias = Literal["azimuth", "az_over_el", "el_over_az", "roll_over_az", "scanner"]

AXIS_UNITS: dict[Axis, str] = {
    "azimuth": "deg",
    "elevation": "deg",
    "roll": "deg",
    "x": "mm",
    "y": "mm",
    "probe": "deg",
}
MOUNT_AXES: dict[Mount, tuple[Axis, ...]] = {
    "azimuth": ("azimuth",),
    "az_over_el": ("azimuth", "elevation"),
    "el_over_az": ("azimuth", "elevation"),
    "roll_over_az": ("azimuth", "roll"),
    "scanner": ("x", "y"),
}
_BLOCK_TERMS = 1 << 18


@dataclass(frozen=True, eq=False)
class Poses:
    """Where the probe is, in the array's frame, with a row for each stop.

    It looks back along `directions`, and `ports` [stop, 2, 3] are its polarisations `v` and `h`.
    `points_m` count from the origin of the array's positions, and are None in the far field.
    """

    directions: Floats
    ports: Floats
    points_m: Floats | None

    def __len__(self) -> int:
        return len(self.directions)

    def __getitem__(self, rows: slice) -> "Poses":
        points = None if self.points_m is None else self.points_m[rows]
        return Poses(self.directions[rows], self.ports[rows], points)

    def blocks(self, width: int) -> list["Poses"]:
        """The stops in groups small enough to hold `width` terms for each."""
        step = max(_BLOCK_TERMS // width, 1)
        return [self[start : start + step] for start in range(0, max(len(self), 1), step)]


@dataclass(frozen=True, eq=False)
class RangeGeometry:
    """`distance_m` runs from the axes to the probe, or to a scanner's plane; None is far away.

    `origin_m` is where the origin of the array's positions lies from the axes. The array is mounted
    so that the azimuth axis sweeps its plane at `cut_phi_deg`. `probe` is the probe's own pattern.
    """

    mount: Mount = "azimuth"
    cut_phi_deg: float = 0.0
    distance_m: float | None = None
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    probe: Element | None = None

    def poses(self, axes: Sequence[Axis], positions: Floats) -> Poses:
        """The probe's place at `positions` [stop, axis], however it may be rolled."""
        given = dict(zip(axes, positions.T, strict=True))
        first, second = (
            given.get(each, np.zeros(len(positions)))
            for each in (*MOUNT_AXES[self.mount], "elevation")[:2]
        )
        roll = self.cut_phi_deg + (second if self.mount == "roll_over_az" else 0.0)
        if self.mount == "el_over_az":
            # The pole lies along x, so it is the usual frame with x and y exchanged.
            toward, h, v = (each[:, [1, 0, 2]] for each in frame_at(second, first))
        elif self.mount == "scanner":
            toward, v, h = frame_at(0 * first, 0.0)
        else:
            toward, v, h = frame_at(first, 0.0 if self.mount == "roll_over_az" else second)
        toward, ports = rolled(toward, roll), np.stack([rolled(v, roll), rolled(h, roll)], axis=1)
        if self.distance_m is None:
            return Poses(toward, ports, None)
        points = self.distance_m * toward - self.origin_m
        if self.mount == "scanner":
            points += (first[:, None] * ports[:, 1] + second[:, None] * ports[:, 0]) / 1000
        return Poses(toward, ports, points)

    def pose(self, stop: Stop) -> Poses:
        return self.poses(list(stop), np.array([list(stop.values())], float))

    def facing(self, directions: Floats) -> Poses:
        """The probe's place when the array is turned so that it lies in `directions`."""
        points = None if self.distance_m is None else self.distance_m * directions - self.origin_m
        return Poses(directions, units_across(directions), points)

    def stops_towards(self, directions: Floats) -> Floats:
        """The values of the mount's own axes, as [stop, axis], that put the probe there."""
        own = rolled(directions, -self.cut_phi_deg)
        if self.mount == "el_over_az":
            elevation, azimuth = azimuth_elevation(own[:, [1, 0, 2]])
            values = [azimuth, elevation]
        elif self.mount == "roll_over_az":
            roll = (np.degrees(np.arctan2(own[:, 1], own[:, 0])).round(9) + 90) % 180 - 90
            values = [azimuth_elevation(rolled(own, -roll))[0], roll]
        else:
            values = list(azimuth_elevation(own))[: len(MOUNT_AXES[self.mount])]
        return np.asarray(np.column_stack(values).round(4) + 0.0)

    def paths(self, pattern: Pattern, poses: Poses) -> Complexes:
        """Each element's field at the probe for unit weight, as [stop, element].

        An element on the axes gives its far field, so levels compare at any distance.
        """
        hertz, waves_per_m = pattern.frequency_hz, pattern.frequency_hz / SPEED_OF_LIGHT
        if poses.points_m is None or self.distance_m is None:
            u, v, w = poses.directions.T
            common = pattern.element.amplitude(u, v, w, hertz)
            moved = common * phasors(poses.directions @ self.origin_m * waves_per_m)
            return np.asarray(element_terms(pattern, poses.directions) * moved[:, None])
        sights, lengths = rays_to(poses.points_m * waves_per_m, pattern.positions_wavelengths)
        distance = self.distance_m * waves_per_m
        waves = phasors(distance - lengths) * distance / lengths
        if self.probe is not None:
            waves *= _probe_gain(self.probe, poses.ports, poses.directions, sights, hertz)
        return near_terms(pattern.element, waves, sights, hertz)

    def paths_to(self, array: PhasedArray, stop: Stop, frequency_hz: float) -> Complexes:
        """The `paths` to one stop, from which every element must be seen."""
        paths = self.paths(array.pattern(array.feed, frequency_hz), self.pose(stop))[0]
        if np.abs(paths).min() < 1e-3:
            angle = stop.get("azimuth", 0.0)
            raise InputError(f"the elements hardly radiate towards {angle:g}°; move the probe")
        return np.asarray(paths)

    def view(self, pattern: Pattern) -> Pattern:
        """The pattern as this range shows it. A scanner's is carried to the far field."""
        if self.distance_m is None or self.mount == "scanner":
            return pattern
        return NearView(**vars(pattern), geometry=self)

    def extra_delays_s(self, poses: Poses, centre_m: Floats) -> Floats:
        """How much later the signal from `centre_m` (x, y) arrives than one from the axes."""
        centre = np.append(centre_m, 0)
        if poses.points_m is None or self.distance_m is None:
            return np.asarray(-poses.directions @ (centre + self.origin_m) / SPEED_OF_LIGHT)
        lengths = np.linalg.norm(poses.points_m - centre, axis=1)
        return np.asarray((lengths - self.distance_m) / SPEED_OF_LIGHT)

    def to_dict(self) -> Document:
        probe = self.probe and self.probe.to_dict()
        return vars(self) | {"origin_m": list(self.origin_m), "probe": probe}

    @classmethod
    def from_dict(cls, stored: Document) -> "RangeGeometry":
        probe = stored["probe"] and element_from_dict(stored["probe"])
        origin = tuple(stored["origin_m"])
        return cls(stored["mount"], stored["cut_phi_deg"], stored["distance_m"], origin, probe)


@dataclass(frozen=True, eq=False)
class NearView(Pattern):
    """A pattern as a probe at a finite distance sees it."""

    geometry: RangeGeometry

    def _at(self, u: Floats, v: Floats, w: Floats) -> Complexes:
        poses = self.geometry.facing(np.column_stack([u.ravel(), v.ravel(), w.ravel()]))
        blocks = poses.blocks(len(self.weights))
        fields = [self.geometry.paths(self, block) @ self.weights for block in blocks]
        return np.concatenate(fields).reshape(u.shape)


def far_field_of(pattern: Pattern) -> Pattern:
    if not isinstance(pattern, NearView):
        return pattern
    return Pattern(
        pattern.positions_wavelengths, pattern.weights, pattern.element, pattern.frequency_hz
    )


def far_field_distance_m(positions_m: Floats, frequency_hz: float) -> float:
    """2D²/λ, with D across the outermost elements."""
    return 2 * (2 * radius_of(positions_m)) ** 2 * frequency_hz / SPEED_OF_LIGHT


def centre_of(positions: Floats) -> Floats:
    return np.asarray((positions.min(axis=0) + positions.max(axis=0)) / 2)


def radius_of(positions: Floats) -> float:
    return float(np.linalg.norm(positions - centre_of(positions), axis=1).max())


def rays_to(points: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The directions [point, place, 3] from places (x, y) to points, and their distances."""
    rays = points[:, None] - np.pad(places, ((0, 0), (0, 1)))
    lengths = np.maximum(np.linalg.norm(rays, axis=-1), 1e-9)
    return rays / lengths[..., None], lengths


def pickups(probe: Element | None, poses: Poses, sights: Floats, frequency_hz: float) -> Floats:
    """What each port makes of a wave along `sights` [stop, ray, 3], as [stop, port, ray, 3].

    A reading is this vector's product with the field. With no pattern, the probe is a short dipole.
    A pattern is that of port `v`, and port `h` is the same probe, rolled.
    """
    ports, axis = poses.ports[:, :, None], poses.directions[:, None, None]
    if probe is None:
        return np.broadcast_to(ports, (len(poses), 2, *sights.shape[1:]))
    gains = [
        _probe_gain(probe, own, poses.directions, sights, frequency_hz)
        for own in (poses.ports, poses.ports[:, ::-1] * [[1], [-1]])
    ]
    return np.asarray(carried(ports, axis, sights[:, None]) * np.stack(gains, axis=1)[..., None])


def _probe_gain(
    probe: Element, ports: Floats, axes: Floats, sights: Floats, frequency_hz: float
) -> Floats:
    """The probe faces the array, with its own y along the first port."""
    up, across = np.einsum("npc,nrc->pnr", ports, sights)
    return probe.amplitude(across, -up, np.einsum("nc,nrc->nr", axes, sights), frequency_hz)
