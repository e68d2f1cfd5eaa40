"""Far-field patterns: predicted ones, which hold in any direction, and sampled cuts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.model import array_factor
from beamctl.model.directions import from_ludwig, in_front
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import Element, is_embedded
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.geometry import is_line
from beamctl.model.units import Complexes, Floats, Ints, direction_cosines, front_cosine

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
        return self._at(u, v, front_cosine(u, v))

    def cut(self, angles_deg: ArrayLike, phi_deg: ArrayLike = 0.0) -> Complexes:
        """The complex field at signed angles from boresight, in the plane at `phi_deg`."""
        return self._at(*direction_cosines(angles_deg, phi_deg))

    def hemisphere(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Complexes:
        """The complex field at every pair of angles, as [θ, φ]."""
        return self.cut(np.reshape(theta_deg, (-1, 1)), np.reshape(phi_deg, (1, -1)))

    def _at(self, u: Floats, v: Floats, w: Floats) -> Complexes:
        return field_at(self, u, v, w)


def field_towards(pattern: Pattern, directions: Floats) -> Complexes:
    """The complex field in directions given as unit vectors [..., 3]."""
    return pattern._at(*np.moveaxis(directions, -1, 0))  # noqa: SLF001


def polarized_field(pattern: Pattern, directions: Floats) -> Complexes | None:
    """The far field's `v` and `h` parts as [direction, 2], if both are known."""
    element = pattern.element
    if isinstance(element, CoupledElements):
        both = element.both_parts(
            pattern.positions_wavelengths, pattern.weights, directions, pattern.frequency_hz
        )
        return None if both is None else from_ludwig(both, directions)
    if not isinstance(element, MeasuredGrid) or element.components is None:
        return None
    parts = []
    for block in np.array_split(
        directions, len(directions) * len(pattern.weights) // _BLOCK_TERMS + 1
    ):
        u, v, w = block.T
        own = element.polarizations(u, v, w, pattern.frequency_hz)
        terms = array_factor.steering_matrix(pattern.positions_wavelengths, block[:, :2])
        terms *= pattern.weights * element.amplitude(u, v, w, pattern.frequency_hz)[:, None]
        parts.append(from_ludwig((terms[..., None] * own).sum(axis=1), block))
    return np.concatenate(parts)


def field_at(pattern: Pattern, u: Floats, v: Floats, w: Floats) -> Complexes:
    if (drives := drives_of(pattern)) is not None:
        sums = array_factor.at_points(*drives, u, v)
        return field_from(pattern, sums, u, v, w)
    sights = np.column_stack([u.ravel(), v.ravel(), w.ravel()])
    blocks = np.array_split(sights, len(sights) * len(pattern.weights) // _BLOCK_TERMS + 1)
    factor = np.concatenate([element_terms(pattern, each) @ pattern.weights for each in blocks])
    return factor.reshape(u.shape) * pattern.element.amplitude(u, v, w, pattern.frequency_hz)


def drives_of(pattern: Pattern) -> tuple[Floats, Complexes] | None:
    """Places and weights whose array factors make the field; None if each element's is its own.

    The weights are [set, place] for coupled elements, and otherwise the pattern's own.
    """
    if isinstance(element := pattern.element, CoupledElements):
        return element.drives(pattern.positions_wavelengths, pattern.weights, pattern.frequency_hz)
    return None if is_embedded(element) else (pattern.positions_wavelengths, pattern.weights)


def field_from(pattern: Pattern, sums: Complexes, u: Floats, v: Floats, w: Floats) -> Complexes:
    """The field, given the array factors of `drives_of` in the same directions."""
    if isinstance(element := pattern.element, CoupledElements):
        return element.field(sums, u, v, w, pattern.frequency_hz)
    return np.asarray(sums * element.amplitude(u, v, w, pattern.frequency_hz))


def element_terms(pattern: Pattern, points: Floats) -> Complexes:
    """Each element's field at unit weight, as [point, element], over the common pattern.

    Points are rows of (u, v) in front of the array, or of (u, v, w).
    """
    terms = array_factor.steering_matrix(pattern.positions_wavelengths, points[:, :2])
    if not is_embedded(element := pattern.element):
        return terms
    sights = points if points.shape[1] == 3 else in_front(points)
    if isinstance(element, CoupledElements):
        return element.channel_terms(sights, terms, pattern.frequency_hz)
    assert isinstance(element, MeasuredGrid)
    u, v, w = sights.T
    return terms * element.departures(u, v, w, pattern.frequency_hz)


def front_amplitude(element: Element, u: Floats, v: Floats, frequency_hz: float) -> Floats:
    return element.amplitude(u, v, front_cosine(u, v), frequency_hz)


def extent(pattern: Pattern) -> Floats:
    """The aperture along x and y, in wavelengths. Lobes are about 1 / extent wide in u and v."""
    return np.asarray(np.ptp(pattern.positions_wavelengths, axis=0))


def varies_along_u_only(pattern: Pattern) -> bool:
    return is_line(pattern.positions_wavelengths)


@dataclass(frozen=True, eq=False)
class Cut:
    """Field magnitudes (linear, on any scale) measured at signed angles from boresight.

    `parts` is [angle, 2]: the polarisations `v` and `h`, whose total the magnitudes then are. It
    is real where their phases are unknown.
    """

    angles_deg: Floats
    magnitudes: Floats
    frequency_hz: float | None = None
    phi_deg: float = 0.0
    phases_deg: Floats | None = None
    parts: Complexes | Floats | None = None

    @property
    def directions(self) -> Floats:
        return np.column_stack(direction_cosines(self.angles_deg, self.phi_deg))


@dataclass(frozen=True, eq=False)
class Line:
    """One cut of a map: its samples, and the angle that each is drawn at."""

    name: str
    rows: Ints
    angles_deg: Floats


@dataclass(frozen=True, eq=False)
class PatternMap:
    """Like a `Cut`, in any `directions`, which are unit vectors in the order of measuring.

    They lie along `lines`, or else cover an area.
    """

    directions: Floats
    magnitudes: Floats
    frequency_hz: float | None = None
    phases_deg: Floats | None = None
    parts: Complexes | Floats | None = None
    lines: tuple[Line, ...] = ()
