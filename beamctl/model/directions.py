"""Directions as unit vectors [..., 3] in the array's frame, and the polarisations across them.

Azimuth and elevation give the direction (cos el · sin az, sin el, cos el · cos az). Polarisation
`v` lies along rising elevation, and `h` along rising azimuth.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from beamctl.model.units import Complexes, Floats, format_direction, front_cosine, to_uv


def frame_at(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The direction, and the unit vectors `v` and `h` there."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    h = np.stack([np.cos(azimuth), np.zeros(azimuth.shape), -np.sin(azimuth)], axis=-1)
    level = np.stack([np.sin(azimuth), np.zeros(azimuth.shape), np.cos(azimuth)], axis=-1)
    up, cosine, sine = np.eye(3)[1], np.cos(elevation)[..., None], np.sin(elevation)[..., None]
    return cosine * level + sine * up, cosine * up - sine * level, h


def azimuth_elevation(directions: Floats) -> tuple[Floats, Floats]:
    """In degrees."""
    u, v, w = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(u, w)), np.degrees(np.arctan2(v, np.hypot(u, w)))


def units_across(directions: Floats) -> Floats:
    """The unit vectors `v` and `h`, as [..., 2, 3]."""
    return np.stack(frame_at(*azimuth_elevation(directions))[1:], axis=-2)


def in_front(points: ArrayLike) -> Floats:
    """The directions in front of the array that have these (u, v)."""
    u, v = np.moveaxis(np.asarray(points, float), -1, 0)
    return np.stack([u, v, front_cosine(u, v)], axis=-1)


def rolled(vectors: Floats, phi_deg: ArrayLike) -> Floats:
    """Vectors turned about boresight, from x towards y."""
    turned = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * np.radians(phi_deg))
    return np.stack([turned.real, turned.imag, vectors[..., 2]], axis=-1)


def normalized(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def degrees_apart(first: Floats, second: Floats) -> Floats:
    chord = np.linalg.norm(first - second, axis=-1)
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1))))


def carried(unit: Floats, axis: Floats, directions: Floats) -> Floats:
    """A polarisation across `axis`, carried to other directions by Ludwig's third definition."""
    along = (unit * directions).sum(axis=-1) / np.maximum(
        1 + (axis * directions).sum(axis=-1), 1e-9
    )
    return np.asarray(unit - along[..., None] * (directions + axis))


def ludwig_units(directions: Floats) -> Floats:
    """The polarisations x and y by Ludwig's third definition (1973), as [..., 2, 3]."""
    x, y, z = np.eye(3)
    return np.stack([carried(x, z, directions), carried(y, z, directions)], axis=-2)


def from_ludwig(parts: Complexes, directions: Floats) -> Complexes:
    """Turns a field's x and y parts [..., 2], by Ludwig's third definition, into `v` and `h`."""
    field = (parts[..., None] * ludwig_units(directions)).sum(axis=-2)
    return np.asarray(np.einsum("...pc,...c->...p", units_across(directions), field))


def format_azimuth_elevation(direction: Floats) -> str:
    azimuth, elevation = (round(float(each), 3) + 0.0 for each in azimuth_elevation(direction))
    return f"azimuth {azimuth:g}°, elevation {elevation:g}°"


def format_towards(direction_deg: float | Sequence[float]) -> str:
    """A signed angle as it is, and θ and φ as an azimuth and an elevation."""
    if not isinstance(direction_deg, Sequence):
        return format_direction(direction_deg)
    azimuth, elevation = np.round(azimuth_elevation(in_front(to_uv(direction_deg))), 2) + 0.0
    return f"az {azimuth:.4g}°, el {elevation:.4g}°"
