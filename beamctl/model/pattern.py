"""Far-field patterns: predicted ones, which hold in any direction, and sampled cuts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.model import array_factor
from beamctl.model.element import Element, is_embedded
from beamctl.model.element_grid import MeasuredGrid
from beamctl.model.geometry import is_line
from beamctl.model.units import Complexes, Floats, direction_cosines, front_cosine

_BLOCK_TERMS = 1 << 18


@dataclass(frozen=True, eq=False)
class Pattern:
    """F(u, v) = element(θ, φ) · Σ wₙ exp(+j 2π (xₙ u + yₙ v)), at one frequency."""

    positions_wavelengths: Floats
    weights: Complexes
    element: Element
    frequency_hz: float

    def field(self, u: ArrayLike, v: ArrayLike = 0.0) -> Complexes:
        """The complex field at direction cosines in front of the array."""
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
        return field_at(self, u, v, front_cosine(u, v))

    def cut(self, angles_deg: ArrayLike, phi_deg: ArrayLike = 0.0) -> Complexes:
        """The complex field at signed angles from boresight, in the plane at `phi_deg`."""
        return field_at(self, *direction_cosines(angles_deg, phi_deg))

    def hemisphere(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Complexes:
        """The complex field at every pair of angles, as [θ, φ]."""
        return self.cut(np.reshape(theta_deg, (-1, 1)), np.reshape(phi_deg, (1, -1)))


def field_at(pattern: Pattern, u: Floats, v: Floats, w: Floats) -> Complexes:
    if is_embedded(pattern.element):
        sights = np.column_stack([u.ravel(), v.ravel(), w.ravel()])
        blocks = np.array_split(sights, len(sights) * len(pattern.weights) // _BLOCK_TERMS + 1)
        parts = [element_terms(pattern, block) @ pattern.weights for block in blocks]
        factor = np.concatenate(parts).reshape(u.shape)
    else:
        factor = array_factor.at_points(pattern.positions_wavelengths, pattern.weights, u, v)
    return np.asarray(factor * pattern.element.amplitude(u, v, w, pattern.frequency_hz))


def element_terms(pattern: Pattern, points: Floats) -> Complexes:
    """Each element's field at unit weight, as [point, element], over the common pattern.

    Points are rows of (u, v) in front of the array, or of (u, v, w).
    """
    terms = array_factor.steering_matrix(pattern.positions_wavelengths, points[:, :2])
    if isinstance(pattern.element, MeasuredGrid) and is_embedded(pattern.element):
        u, v = points[:, 0], points[:, 1]
        w = points[:, 2] if points.shape[1] == 3 else front_cosine(u, v)
        terms *= pattern.element.departures(u, v, w, pattern.frequency_hz)
    return terms


def front_amplitude(element: Element, u: Floats, v: Floats, frequency_hz: float) -> Floats:
    return element.amplitude(u, v, front_cosine(u, v), frequency_hz)


def extent(pattern: Pattern) -> Floats:
    """The aperture along x and y, in wavelengths. Lobes are about 1 / extent wide in u and v."""
    return np.asarray(np.ptp(pattern.positions_wavelengths, axis=0))


def varies_along_u_only(pattern: Pattern) -> bool:
    return is_line(pattern.positions_wavelengths)


@dataclass(frozen=True, eq=False)
class Cut:
    """Field magnitudes (linear, on any scale) measured at signed angles from boresight."""

    angles_deg: Floats
    magnitudes: Floats
    frequency_hz: float | None = None
    phi_deg: float = 0.0
    phases_deg: Floats | None = None
