"""The one forward model: what the probe reads of each channel, in each polarisation.

A radiator at distance r from the probe, seen along the unit vector s, gives the reading

    (p(s) · E(s)) · (R / r) · exp(jk(R − r))

where E is its far field, p is the port's pickup and R is the range's distance. So a radiator on the
axes reads as its far field does, and levels compare at any distance. The probe may be well inside
the array's near field, but must be a few wavelengths from each element. Each echo is one
more such path, to a point that is fixed in the room.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array_factor import phasors
from beamctl.model.directions import carried, ludwig_units
from beamctl.model.elements.arrivals import Arrivals, EchoPaths
from beamctl.model.elements.element import (
    Element,
    channel_fields,
    matched_pickups,
    polarizations_of,
    radiating_places,
)
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.mounts import Axis
from beamctl.range.room import Echoes

# The probe's ports that are read, with 0 for `v` and 1 for `h`. None is one port that is matched to
# the array's polarisation, whatever that is: it reads the whole field.
Ports: TypeAlias = tuple[int, ...] | None
BOTH_PORTS = (0, 1)
# An element that is read this much more weakly than one at boresight tells nothing.
_UNSEEN = 1e-3


class Radiating(Protocol):
    """The part of an array that decides what a probe reads of each channel."""

    @property
    def positions_m(self) -> Floats: ...

    @property
    def element(self) -> Element: ...


@dataclass(frozen=True, eq=False)
class Radiators:
    positions_m: Floats
    element: Element


def response(
    array: Radiating,
    geometry: RangeGeometry,
    poses: Poses,
    frequency_hz: float,
    ports: Ports = None,
    polarization: Complexes | None = None,
) -> Complexes:
    """What each port reads of each channel at unit weight, as [stop, port, element].

    An element whose own polarisation is unknown is taken to have `polarization`, which is x and y
    by Ludwig's third definition. Without that, it can be read only by a matched port.
    """
    way = arrivals(array, geometry, poses, frequency_hz, ports, polarization)
    return channel_fields(array.element, way, frequency_hz)


def arrivals(
    array: Radiating,
    geometry: RangeGeometry,
    poses: Poses,
    frequency_hz: float,
    ports: Ports = None,
    polarization: Complexes | None = None,
) -> Arrivals:
    """All of `response` that does not depend on how the channels radiate."""
    places = radiating_places(array.element, array.positions_m)
    sights, waves = rays(geometry, poses, places, frequency_hz)
    parts = polarizations_of(array.element)
    if ports is None:
        picked = matched_pickups(array.element, sights, frequency_hz)[:, None]
        if geometry.probe is not None:
            gains = _probe_gain(geometry.probe, poses.ports, poses.directions, sights, frequency_hz)
            picked = picked * gains[:, None, :, None]
    else:
        if parts is None:
            assert polarization is not None
            parts = polarization[None]
        vectors = port_pickups(geometry.probe, poses, sights, frequency_hz)[:, list(ports)]
        picked = np.einsum("spnc,snkc->spnk", vectors, ludwig_units(sights)) @ parts.T
    room, paths = geometry.room_at(frequency_hz), None
    if room and len(room.echoes):
        paths = echo_paths(array, geometry, poses, frequency_hz, ports, room.echoes)
    return Arrivals(sights, waves, picked, paths)


def echo_paths(
    array: Radiating,
    geometry: RangeGeometry,
    poses: Poses,
    frequency_hz: float,
    ports: Ports,
    echoes: Echoes,
) -> EchoPaths | None:
    """The ways by `echoes`; or None if they were not learnt in the polarisations that are read."""
    places = np.pad(radiating_places(array.element, array.positions_m), ((0, 0), (0, 1)))
    parts, is_polarized = polarizations_of(array.element), echoes.strengths.shape[1] == 2
    if is_polarized != (parts is not None and ports is not None):
        return None
    directions, *units = echoes.frames(poses.rooms)
    sights, waves = echoes.rays(directions, places + geometry.origin_m, frequency_hz)
    if parts is None or ports is None:
        picked = np.broadcast_to(echoes.strengths[:, 0], (len(poses), 1, len(echoes), 1))
        return EchoPaths(sights, waves, picked)
    # A rolled port reads a mixture of what the two read when they are upright.
    mixtures = poses.ports[:, list(ports)] @ poses.rooms[:, [1, 0]].mT
    of_parts = np.stack(units, axis=2) @ ludwig_units(sights).mT @ parts.T
    return EchoPaths(
        sights, waves, np.einsum("spu,seuq->speq", mixtures, echoes.strengths @ of_parts)
    )


def rays(
    geometry: RangeGeometry, poses: Poses, places_m: Floats, frequency_hz: float
) -> tuple[Floats, Complexes]:
    """The `sights` and `waves` of `Arrivals`, from places (x, y) in the array's plane."""
    waves_per_m, places = frequency_hz / SPEED_OF_LIGHT, np.pad(places_m, ((0, 0), (0, 1)))
    if poses.points_m is None or geometry.distance_m is None:
        nearer_m = poses.directions @ (places + geometry.origin_m).T
        return poses.directions[:, None], phasors(nearer_m * waves_per_m)
    paths = (poses.points_m[:, None] - places) * waves_per_m
    lengths = np.maximum(np.linalg.norm(paths, axis=-1), 1e-9)
    distance = geometry.distance_m * waves_per_m
    return paths / lengths[..., None], distance / lengths * phasors(distance - lengths)


def port_pickups(
    probe: Element | None, poses: Poses, sights: Floats, frequency_hz: float
) -> Floats:
    """What each port makes of a wave along `sights` [stop, ray, 3], as [stop, port, ray, 3].

    A reading is this vector's product with the field. With no pattern, the probe is a short dipole.
    A pattern is that of port `v`, and port `h` is the same probe, rolled.
    """
    ports, axis = poses.ports[:, :, None], poses.directions[:, None, None]
    if probe is None:
        return np.broadcast_to(ports, (len(poses), 2, *sights.shape[1:]))
    gains = [
        _probe_gain(probe, turned, poses.directions, sights, frequency_hz)
        for turned in (poses.ports, poses.ports[:, ::-1] * [[1], [-1]])
    ]
    return np.asarray(carried(ports, axis, sights[:, None]) * np.stack(gains, axis=1)[..., None])


def ports_of(channels: Sequence[str], axes: Sequence[Axis]) -> Ports:
    """The port behind each of a receiver's channels.

    One channel with no name is `v`; but on a plain turntable the user turns the probe to the array.
    """
    if len(channels) == len(axes) == 1 and channels[0] not in ("v", "h"):
        return None
    return tuple(int(name == "h") for name in channels)


def check_in_sight(array: Radiating, geometry: RangeGeometry, pose: Poses, hertz: float) -> None:
    """Refuses a pose from which some element cannot be seen."""
    if np.abs(response(array, geometry, pose, hertz)).min() < _UNSEEN:
        angle = np.degrees(np.arccos(np.clip(pose.directions[0, 2], -1, 1)))
        raise InputError(f"the elements hardly radiate {angle:.4g}° from boresight; move the probe")


def _probe_gain(
    probe: Element, ports: Floats, axes: Floats, sights: Floats, frequency_hz: float
) -> Floats:
    """The probe faces the array, with its own y along the first port."""
    up, across = np.einsum("npc,nrc->pnr", ports, sights)
    return probe.amplitude(across, -up, np.einsum("nc,nrc->nr", axes, sights), frequency_hz)
