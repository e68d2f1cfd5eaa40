"""A far-field pattern as a range shows it: from a finite distance, or through one port alone."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.elements.element import boresight_polarization, shared_pattern
from beamctl.model.geometry import centre_of
from beamctl.model.pattern import Pattern
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.response import BOTH_PORTS, Ports, Radiators, response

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
    if geometry.mount.is_planar or (geometry.distance_m is None and ports in (None, BOTH_PORTS)):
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
    """`ports`, if the element's polarisation is known well enough to say what they read.

    They lie as they do at `pose`, or else with every axis at zero.
    """
    polarization = boresight_polarization(pattern.element, pattern.frequency_hz)
    if ports is None or polarization is None:
        return None
    if len(ports) == 2:
        return BOTH_PORTS
    share = abs(
        (geometry.pose({"azimuth": 0.0}) if pose is None else pose).ports[0, ports[0], :2]
        @ polarization
    )
    return None if geometry.mount.turns_polarization or share < _LEAST_PORT_SHARE else ports


def seen_terms(pattern: Pattern, geometry: RangeGeometry, poses: Poses, ports: Ports) -> Complexes:
    """One reading of each channel at unit weight, as [stop, element].

    Two ports are combined as the elements are usually polarised there, which gives the whole field.
    """
    hertz = pattern.frequency_hz
    array = Radiators(pattern.positions_wavelengths * SPEED_OF_LIGHT / hertz, pattern.element)
    terms = response(array, geometry, poses, hertz, ports)
    if terms.shape[1] == 1:
        return terms[:, 0]
    usual = Radiators(centre_of(array.positions_m)[None], shared_pattern(pattern.element))
    along = response(usual, geometry, poses, hertz, ports).conj()
    along *= response(usual, geometry, poses, hertz)
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    return np.asarray((along * terms).sum(axis=1))
