"""A far-field pattern as a range shows it: from near by, through one port, or among echoes."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.directions import carried, ludwig_units
from beamctl.model.elements.element import boresight_polarization, matched_pickups, polarizations_of
from beamctl.model.pattern import Pattern
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.response import BOTH_PORTS, Ports, Radiators, response

# A lone port that reads less of the array than this cannot be the one that the model knows.
_LEAST_PORT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class ProbeView(Pattern):
    """What `ports` read when the array is turned so that the probe lies in each direction.

    A mount that rolls can face one direction in two ways, which see the room differently. It then
    lies as it did at the nearest of the `visited` poses.
    """

    geometry: RangeGeometry
    ports: Ports = None
    visited: Poses | None = None

    @property
    def has_room(self) -> bool:
        return self.geometry.room_at(self.frequency_hz) is not None

    def without_room(self) -> "ProbeView":
        return replace(self, geometry=self.geometry.without_rooms(), visited=None)

    def facing(self, directions: Floats) -> Poses:
        poses = self.geometry.facing(directions)
        if (visited := self.visited) is None:
            return poses
        from scipy.spatial import KDTree

        nearest = KDTree(visited.directions).query(directions)[1]
        start, end = visited.directions[nearest, None], poses.directions[:, None]
        ports = carried(visited.ports[nearest], start, end)
        return replace(poses, ports=ports, rooms=np.concatenate([ports[:, ::-1], end], axis=1))

    def _at(self, u: Floats, v: Floats, w: Floats) -> Complexes:
        poses = self.facing(np.column_stack([u.ravel(), v.ravel(), w.ravel()]))
        return seen_fields(self, self.weights[None], self.geometry, poses, self.ports).reshape(
            u.shape
        )


def view_of(
    pattern: Pattern, geometry: RangeGeometry, ports: Ports = None, visited: Poses | None = None
) -> Pattern:
    """The pattern as `ports` show it on this range. A scanner's is carried to the far field."""
    if geometry.mount.is_planar:
        return pattern
    ports = modelled_ports(pattern, geometry, ports)
    has_room = geometry.room_at(pattern.frequency_hz) is not None
    if geometry.distance_m is None and ports is None and not has_room:
        return pattern
    if not (has_room and geometry.mount.turns_polarization and visited):
        visited = None
    return ProbeView(**vars(pattern), geometry=geometry, ports=ports, visited=visited)


def far_field_of(pattern: Pattern) -> Pattern:
    if not isinstance(pattern, ProbeView):
        return pattern
    return Pattern(
        pattern.positions_wavelengths, pattern.weights, pattern.element, pattern.frequency_hz
    )


def modelled_ports(
    pattern: Pattern, geometry: RangeGeometry, ports: Ports, pose: Poses | None = None
) -> Ports:
    """A lone port, if the element's polarisation is known well enough to say what it reads.

    Two ports together read the whole field, as a matched one does, unless a room was learnt in
    both. The port lies as it does at `pose`, or else with every axis at zero.
    """
    polarization = boresight_polarization(pattern.element, pattern.frequency_hz)
    if polarization is None:
        return None
    if room := geometry.room_at(pattern.frequency_hz):
        return ports or (BOTH_PORTS if room.has_both_ports else None)
    if ports is None or len(ports) == 2:
        return None
    share = abs(
        (geometry.pose({"azimuth": 0.0}) if pose is None else pose).ports[0, ports[0], :2]
        @ polarization
    )
    return None if geometry.mount.turns_polarization or share < _LEAST_PORT_SHARE else ports


def seen_fields(
    pattern: Pattern, weights: Complexes, geometry: RangeGeometry, poses: Poses, ports: Ports
) -> Complexes:
    """What is read of `weights` [beam, element], leakage and all, as [stop, beam].

    Two ports give the size of their whole field, with the phase of its co-polar part.
    """
    fields = []
    for block in poses.blocks(max(weights.shape)):
        read = _channels(pattern, geometry, block, ports) @ weights.T
        read += geometry.leakage(pattern.frequency_hz, ports)[:, None]
        co_polar = _co_polar(pattern, block, read)
        if ports == BOTH_PORTS:
            co_polar = np.linalg.norm(read, axis=1) * np.exp(1j * np.angle(co_polar))
        fields.append(co_polar)
    return np.concatenate(fields)


def seen_terms(pattern: Pattern, geometry: RangeGeometry, poses: Poses, ports: Ports) -> Complexes:
    """What one port, or a matched one, reads of each channel, as [stop, element]."""
    return _co_polar(pattern, poses, _channels(pattern, geometry, poses, ports))


def seen_leakage(
    pattern: Pattern, geometry: RangeGeometry, poses: Poses, ports: Ports
) -> Complexes:
    """What the port of `seen_terms` reads with the array off, as [stop]."""
    leakage = geometry.leakage(pattern.frequency_hz, ports)
    return _co_polar(pattern, poses, np.tile(leakage[:, None], (len(poses), 1, 1)))[:, 0]


def _channels(pattern: Pattern, geometry: RangeGeometry, poses: Poses, ports: Ports) -> Complexes:
    hertz = pattern.frequency_hz
    array = Radiators(pattern.positions_wavelengths * SPEED_OF_LIGHT / hertz, pattern.element)
    return response(array, geometry, poses, hertz, ports)


def _co_polar(pattern: Pattern, poses: Poses, read: Complexes) -> Complexes:
    """Turns [stop, port, k] into [stop, k]. Two ports are mixed into one that matches the array."""
    if read.shape[1] == 1:
        return read[:, 0]
    parts = polarizations_of(pattern.element)
    assert parts is not None
    of_ports = poses.ports @ ludwig_units(poses.directions).mT @ parts.T
    matched = matched_pickups(pattern.element, poses.directions, pattern.frequency_hz)
    return np.asarray(np.einsum("sq,spq,spk->sk", matched, of_ports.conj(), read))
