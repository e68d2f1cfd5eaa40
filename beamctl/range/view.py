"""A far-field pattern as a range shows it: from a finite distance, or through one port alone."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.elements.element import boresight_polarization
from beamctl.model.pattern import Pattern
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.response import Ports, Radiators, response

# A lone port that reads less of the array than this cannot be the one that the model knows.
_LEAST_PORT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class ProbeView(Pattern):
    """What `ports` read when the array is turned so that the probe lies in each direction."""

    geometry: RangeGeometry
    ports: Ports = None

    def _at(self, u: Floats, v: Floats, w: Floats) -> Complexes:
        poses = self.geometry.facing(np.column_stack([u.ravel(), v.ravel(), w.ravel()]))
        fields = [
            seen_terms(self, self.geometry, block, self.ports) @ self.weights
            for block in poses.blocks(len(self.weights))
        ]
        return np.concatenate(fields).reshape(u.shape)


def view_of(pattern: Pattern, geometry: RangeGeometry, ports: Ports = None) -> Pattern:
    """The pattern as `ports` show it on this range. A scanner's is carried to the far field."""
    ports = None if geometry.mount.is_planar else modelled_ports(pattern, geometry, ports)
    if geometry.mount.is_planar or (geometry.distance_m is None and ports is None):
        return pattern
    return ProbeView(**vars(pattern), geometry=geometry, ports=ports)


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

    Two ports together read the whole field, as a matched one does. The port lies as it does
    at `pose`, or else with every axis at zero.
    """
    polarization = boresight_polarization(pattern.element, pattern.frequency_hz)
    if ports is None or len(ports) == 2 or polarization is None:
        return None
    share = abs(
        (geometry.pose({"azimuth": 0.0}) if pose is None else pose).ports[0, ports[0], :2]
        @ polarization
    )
    return None if geometry.mount.turns_polarization or share < _LEAST_PORT_SHARE else ports


def seen_terms(pattern: Pattern, geometry: RangeGeometry, poses: Poses, ports: Ports) -> Complexes:
    """What one port, or a matched one, reads of each channel, as [stop, element]."""
    hertz = pattern.frequency_hz
    array = Radiators(pattern.positions_wavelengths * SPEED_OF_LIGHT / hertz, pattern.element)
    return response(array, geometry, poses, hertz, ports)[:, 0]
