"""Where the probe is at each stop, and which way its ports lie, in the array's own frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamctl.errors import InputError
from beamctl.model.directions import frame_at, rolled
from beamctl.model.elements.element import Element, element_from_dict
from beamctl.model.findings import Finding
from beamctl.model.geometry import radius_of
from beamctl.model.spec import suggest
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Document, Floats
from beamctl.range.mounts import AZ_OVER_EL, AZIMUTH, MOUNTS, Axis, Mount, Stop
from beamctl.range.mounts.base import Frames
from beamctl.range.room import NO_ECHOES, Echoes, Room

RANGE_CHANGED = (
    "the readings fit the range as the bench describes it, and not as it was when the array was "
    "characterized, so the bench's was used; `beamctl characterize --keep design,unit` learns the "
    "new one"
)
_ROOM_CHANGED = (
    "the readings fit better without some of the echoes that were learnt, so those were left out; "
    "if the room has changed, `beamctl characterize --keep design,unit` learns the new one"
)
# Echoes are given up if the misfit without them is under this share of that with them.
_WITHOUT_THE_ROOM = 0.7
# Absorber is looked for at so many of the strongest echoes, and this far to either side of each.
_MOST_ABSORBED, _ABSORBED_DEG = 3, 15.0
_BLOCK_TERMS = 1 << 18
_FAINTEST_SHOWN_DB = -55.0


@dataclass(frozen=True, eq=False)
class Poses:
    """Where the probe is, with a row for each stop.

    It looks back along `directions`, and `ports` [stop, 2, 3] are its polarisations `v` and `h`.
    `points_m` count from the origin of the array's positions, and are None in the far field.
    `rooms` [stop, 3, 3] are the room's own x, y and z, which no roll of the probe turns.
    """

    directions: Floats
    ports: Floats
    points_m: Floats | None
    rooms: Floats

    def __len__(self) -> int:
        return len(self.directions)

    def __getitem__(self, rows: slice) -> "Poses":
        points = None if self.points_m is None else self.points_m[rows]
        return Poses(self.directions[rows], self.ports[rows], points, self.rooms[rows])

    def blocks(self, width: int) -> list["Poses"]:
        """The stops in groups small enough to hold `width` terms for each."""
        step = max(_BLOCK_TERMS // width, 1)
        return [self[start : start + step] for start in range(0, max(len(self), 1), step)]

    def with_probe_rolled(self, axes: Sequence[Axis], positions: Floats) -> "Poses":
        """The ports as the `probe` axis has turned them at `positions` [stop, axis], if any has."""
        if "probe" not in axes:
            return self
        roll = np.radians(positions[:, axes.index("probe")])[:, None]
        v, h = self.ports.swapaxes(0, 1)
        ports = [np.cos(roll) * v + np.sin(roll) * h, np.cos(roll) * h - np.sin(roll) * v]
        return replace(self, ports=np.stack(ports, axis=1))


@dataclass(frozen=True, eq=False)
class RangeGeometry:
    """`distance_m` runs from the axes to the probe, or to a scanner's plane; None is far away.

    `origin_m` is where the origin of the array's positions lies from the axes. The array is mounted
    so that the first axis sweeps its plane at `cut_phi_deg`. `probe` is the probe's own pattern.

    The rest is learnt. The array's boresight faces the probe when the mount is turned by the
    azimuth and the elevation of `tilt_deg`, and the array is rolled by its third. Each axis stops
    short by half its `play`, whichever way it comes. `rooms` has one for each frequency.
    """

    mount: Mount = AZIMUTH
    cut_phi_deg: float = 0.0
    distance_m: float | None = None
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    probe: Element | None = None
    tilt_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    play: tuple[float, ...] = ()
    rooms: tuple[Room, ...] = ()

    @cached_property
    def turn(self) -> Floats:
        """The mount's x, y and z as rows, in the array's frame."""
        azimuth, elevation, roll = self.tilt_deg
        toward, v, h = frame_at(azimuth, elevation)
        return rolled(np.column_stack([h, v, toward]), self.cut_phi_deg - roll)

    def room_at(self, frequency_hz: float) -> Room | None:
        near = (each for each in self.rooms if abs(each.frequency_hz / frequency_hz - 1) < 1e-7)
        return next(near, None)

    def leakage(self, frequency_hz: float, ports: Sequence[int] | None) -> Complexes:
        """What each of `ports`, or a matched one, reads with the array off.

        A probe that rolls has one cable, so both its ports leak alike.
        """
        room = self.room_at(frequency_hz)
        both = np.zeros(2, complex) + (0 if room is None or room.leakage is None else room.leakage)
        return both[list(ports or (0,))]

    def echoes_at(self, frequency_hz: float) -> Echoes:
        """Those that are worth showing, with the strongest first."""
        echoes = room.echoes if (room := self.room_at(frequency_hz)) else NO_ECHOES
        return echoes[echoes.levels_db > _FAINTEST_SHOWN_DB].strongest_first()

    def without_rooms(self) -> "RangeGeometry":
        return replace(self, rooms=())

    def behind_a_gate(self) -> "RangeGeometry":
        """With only the rooms that were learnt through a gate. One would remove the others."""
        return replace(self, rooms=tuple(each for each in self.rooms if each.is_gated))

    @property
    def is_true(self) -> bool:
        """Whether the axes read the very direction in which the array sees the probe."""
        return not (any(self.tilt_deg) or any(self.play))

    @property
    def height_m(self) -> float:
        """How far a scanner's plane is from the array's."""
        assert self.distance_m is not None
        return self.distance_m - self.origin_m[2]

    def poses(self, axes: Sequence[Axis], positions: Floats, ways: Floats | None = None) -> Poses:
        """The probe's pose at `positions` [stop, axis], before any roll of its own.

        An axis of the mount that is not among `axes` is at zero. `ways` [stop, the mount's axis]
        are the signs of the last moves; by default each stop was come at from below.
        """
        given = dict(zip(axes, positions.T, strict=True))
        stops = np.column_stack(
            [given.get(axis, np.zeros(len(positions))) for axis in self.mount.axes]
        )
        if self.play:
            stops = stops - np.array(self.play) / 2 * (1 if ways is None else ways)
        return self._placed(self.mount.frames(stops))

    def pose(self, stop: Stop) -> Poses:
        return self.poses(list(stop), np.array([list(stop.values())], float))

    def facing(self, directions: Floats) -> Poses:
        """The probe's pose when the array is turned so that it lies in `directions`.

        A mount that cannot turn every way is given the axis of elevation that it lacks.
        """
        can_face = len(self.mount.axes) > 1 and not self.mount.is_planar
        mount = self.mount if can_face else AZ_OVER_EL
        return self._placed(mount.frames(mount.facing(directions @ self.turn.T)))

    def stops_towards(self, directions: Floats) -> Floats:
        """The values of the mount's own axes, as [stop, axis], that put the probe nearest there."""
        stops = self.mount.facing(directions @ self.turn.T) + np.array(self.play or 0) / 2
        return np.asarray(stops.round(4) + 0.0)

    def in_mount_frame(self, positions_m: Floats) -> Floats:
        """Where places (x, y) of the array lie from the axes, as [place, 3], with those at zero."""
        return np.asarray((np.pad(positions_m, ((0, 0), (0, 1))) + self.origin_m) @ self.turn.T)

    def moved(self, by_m: Floats) -> "RangeGeometry":
        """The same range with the array shifted on its mount."""
        x, y, z = (self.origin_m + by_m).tolist()
        return replace(self, origin_m=(x, y, z))

    def extra_delays_s(self, poses: Poses, centre_m: Floats) -> Floats:
        """How much later the signal from `centre_m` (x, y) arrives than one from the axes."""
        centre = np.append(centre_m, 0)
        if poses.points_m is None or self.distance_m is None:
            return np.asarray(-poses.directions @ (centre + self.origin_m) / SPEED_OF_LIGHT)
        lengths = np.linalg.norm(poses.points_m - centre, axis=1)
        return np.asarray((lengths - self.distance_m) / SPEED_OF_LIGHT)

    def to_dict(self) -> Document:
        """What was not learnt is left out, so that a bench's own range is always written alike."""
        learnt = {
            "tilt_deg": list(self.tilt_deg) if any(self.tilt_deg) else None,
            "play": list(self.play),
            "rooms": [each.to_dict() for each in self.rooms],
        }
        return {
            "mount": self.mount.name,
            "cut_phi_deg": self.cut_phi_deg,
            "distance_m": self.distance_m,
            "origin_m": list(self.origin_m),
            "probe": self.probe and self.probe.to_dict(),
        } | {key: value for key, value in learnt.items() if value}

    @classmethod
    def from_dict(cls, stored: Document) -> "RangeGeometry":
        mount, (x, y, z) = mount_named(stored["mount"]), map(float, stored["origin_m"])
        azimuth, elevation, roll = map(float, stored.get("tilt_deg", (0, 0, 0)))
        if len(play := tuple(map(float, stored.get("play", ())))) not in (0, len(mount.axes)):
            raise ValueError("the play is of another mount")
        return cls(
            mount,
            float(stored["cut_phi_deg"]),
            stored["distance_m"] and float(stored["distance_m"]),
            (x, y, z),
            stored["probe"] and element_from_dict(stored["probe"]),
            (azimuth, elevation, roll),
            play,
            tuple(map(Room.from_dict, stored.get("rooms", ()))),
        )

    def _placed(self, frames: Frames) -> Poses:
        rooms = np.stack([frames.h, frames.v, frames.directions], axis=1) @ self.turn
        directions, ports = rooms[:, 2], rooms[:, [1, 0]]
        if self.distance_m is None:
            return Poses(directions, ports, None, rooms)
        points = (self.distance_m * frames.directions + frames.slides_m) @ self.turn
        return Poses(directions, ports, points - self.origin_m, rooms)


def mount_named(name: object) -> Mount:
    if not isinstance(name, str) or name not in MOUNTS:
        raise InputError(f"unknown mount `{name}`; {suggest(str(name), MOUNTS)}")
    return MOUNTS[name]


def range_that_fits(
    learnt: RangeGeometry, stated: RangeGeometry, misfit_on: Callable[[RangeGeometry], float]
) -> tuple[RangeGeometry, list[Finding]]:
    """The learnt range; the same with fewer echoes, as after absorber goes up; or the stated."""
    misfit, changes = misfit_on(learnt), []
    if quieter := {each: misfit_on(each) for each in _quieter(learnt)}:
        best = min(quieter, key=quieter.__getitem__)
        if quieter[best] < _WITHOUT_THE_ROOM * misfit:
            learnt, misfit, changes = best, quieter[best], [Finding("room_changed", _ROOM_CHANGED)]
    if has_changed(stated, misfit, misfit_on(stated)):
        return stated, [Finding("range_changed", RANGE_CHANGED)]
    return learnt, changes


def _quieter(geometry: RangeGeometry) -> list[RangeGeometry]:
    """The range with no echoes, with none from the side of each strong one, and with no room."""
    if not geometry.rooms:
        return []
    echoes = max((room.echoes for room in geometry.rooms), key=len)
    sides = [(0.0, 360.0)] + [
        (echoes.places[each, 0], _ABSORBED_DEG)
        for each in np.argsort(-echoes.levels_db)[:_MOST_ABSORBED]
    ]
    absorbed = [tuple(room.absorbing(*side) for room in geometry.rooms) for side in sides]
    return [replace(geometry, rooms=rooms) for rooms in [*absorbed, ()]]


def has_changed(stated: RangeGeometry, learnt_misfit: float, stated_misfit: float) -> bool:
    """Whether readings rule out a range that was learnt, by how well they fit it and the stated.

    The misfits are RMS shares of the readings. A bench that gives no distance has no way to say
    that the probe has moved, so there a clearly better fit wins. Any other would have been edited,
    so it must fit twice as well. Two misfits differ by no more than their predictions do, so the
    least difference keeps ranges that predict alike from being told apart by noise.
    """
    most_share, least_difference = 0.7 if stated.distance_m is None else 0.5, 0.005
    return stated_misfit < min(learnt_misfit * most_share, learnt_misfit - least_difference)


def far_field_distance_m(positions_m: Floats, frequency_hz: float) -> float:
    """2D²/λ, with D across the outermost elements."""
    return 2 * (2 * radius_of(positions_m)) ** 2 * frequency_hz / SPEED_OF_LIGHT
