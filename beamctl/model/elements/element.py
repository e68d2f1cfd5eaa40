"""Element patterns: field amplitude against direction cosines (u, v, w), with w = cos θ."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from beamctl.model.elements.arrivals import Arrivals
from beamctl.model.elements.coupled import CoupledElements, along_pattern, lone_parts
from beamctl.model.elements.fitted import FittedElement, from_format_2
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.interpolation import bracket
from beamctl.model.units import Complexes, Document, Floats, from_pairs


class Element(Protocol):
    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats: ...

    def to_dict(self) -> Document: ...


@dataclass(frozen=True)
class Isotropic:
    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return np.ones_like(w)

    def to_dict(self) -> Document:
        return {"pattern": "isotropic"}


@dataclass(frozen=True)
class Cosine:
    """Field cos(θ)^exponent in front of the array, and nothing behind it."""

    exponent: float

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return np.where(w >= 0, np.abs(w) ** self.exponent, 0.0)

    def to_dict(self) -> Document:
        return {"pattern": "cosine", "exponent": self.exponent}


@dataclass(frozen=True, eq=False)
class MeasuredCut:
    """An element known from its φ = 0 cut; `amplitudes` is [frequency, angle].

    Off the cut, its two halves are turned about boresight and blended by cos φ. Behind the array,
    where the cut has no samples, the element is taken not to radiate.
    """

    angles_deg: Floats
    amplitudes: Floats
    frequencies_hz: Floats | None = None
    source: str = "the element pattern"

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        cut = self.amplitudes[0]
        if self.frequencies_hz is not None:
            below, above, share = bracket(self.frequencies_hz, frequency_hz, self.source)
            cut = (1 - share) * self.amplitudes[below] + share * self.amplitudes[above]
        radius = np.hypot(u, v)
        theta = np.round(np.degrees(np.arctan2(radius, w)), 9)
        toward_x = (1 + u / np.maximum(radius, 1e-300)) / 2
        plus, minus = (np.interp(side * theta, self.angles_deg, cut, 0, 0) for side in (1, -1))
        return np.asarray(toward_x * plus + (1 - toward_x) * minus)

    def to_dict(self) -> Document:
        return {
            "pattern": "measured_cut",
            "angles_deg": self.angles_deg.tolist(),
            "amplitudes": self.amplitudes.tolist(),
            "frequencies_hz": None if self.frequencies_hz is None else self.frequencies_hz.tolist(),
        }


def own_amplitudes(
    element: Element, u: Floats, v: Floats, w: Floats, frequency_hz: float
) -> Complexes:
    """Each element's pattern, for directions given as [..., element]."""
    common = element.amplitude(u, v, w, frequency_hz).astype(complex)
    if not (isinstance(element, MeasuredGrid) and element.embedded is not None):
        return common
    return np.asarray(common * element.own_departures(u, v, w, frequency_hz))


def radiating_places(element: Element, positions_m: Floats) -> Floats:
    """The elements' own places, and then any others that they drive."""
    board = element.board if isinstance(element, CoupledElements) else None
    return positions_m if board is None else np.vstack([positions_m, board.rim_m])


def channel_fields(element: Element, way: Arrivals, frequency_hz: float) -> Complexes:
    """What each port reads of each channel, as [stop, port, channel]."""
    if isinstance(element, CoupledElements):
        return element.channel_fields(way, frequency_hz)
    if not is_embedded(element):
        return way.of_field(lambda sights, _: lone_parts(element, sights, frequency_hz))
    u, v, w = np.moveaxis(np.broadcast_to(way.sights, (*way.waves.shape, 3)), -1, 0)
    fields = own_amplitudes(element, u, v, w, frequency_hz) * way.waves
    return np.asarray(way.pickups[..., 0] * fields[:, None])


def matched_pickups(element: Element, sights: Floats, frequency_hz: float) -> Complexes:
    """The `pickups` [..., part] of a port that is polarised as the element is."""
    shared = shared_pattern(element)
    if not isinstance(shared, FittedElement) or shared.terms.shape[1] == 1:
        return np.ones((*sights.shape[:-1], 1), complex)
    along = along_pattern(shared, sights, frequency_hz)[1]
    return np.asarray(along / (np.linalg.norm(along, axis=-1, keepdims=True) + 1e-300))


def shared_pattern(element: Element) -> Element:
    """What all the elements have in common."""
    if isinstance(element, CoupledElements):
        return element.shared
    if isinstance(element, MeasuredGrid):
        return replace(element, embedded=None, components=None)
    return element


def polarizations_of(element: Element) -> Complexes | None:
    """The x and y of each part of the element's field, as [part, 2], if they are known."""
    shared = shared_pattern(element)
    return shared.polarizations if isinstance(shared, FittedElement) else None


def boresight_polarization(element: Element, frequency_hz: float) -> Complexes | None:
    """The x and y of the element's field at boresight, as a unit vector, if they are known."""
    shared = shared_pattern(element)
    if not isinstance(shared, FittedElement) or shared.polarizations is None:
        return None
    field = shared.at_boresight(frequency_hz) @ shared.polarizations
    return np.asarray(field / np.linalg.norm(field))


def is_embedded(element: Element) -> bool:
    """Whether each element has a pattern of its own, so that no array factor splits off."""
    is_a_set = isinstance(element, MeasuredGrid) and element.embedded is not None
    return is_a_set or isinstance(element, CoupledElements)


def element_from_dict(stored: Document) -> Element:
    if stored["pattern"] == "measured_grid":
        return MeasuredGrid.from_dict(stored)
    if stored["pattern"] == "coupled":
        return CoupledElements.from_dict(stored, element_from_dict(stored["shared"]))
    if stored["pattern"] == "shaped":
        return from_format_2(
            from_pairs(stored["strengths"]), np.array(stored["frequencies_hz"], float)
        )
    if stored["pattern"] == "fitted":
        return FittedElement.from_dict(
            stored, stored["stated"] and element_from_dict(stored["stated"])
        )
    if stored["pattern"] == "isotropic":
        return Isotropic()
    if stored["pattern"] == "cosine":
        return Cosine(stored["exponent"])
    frequencies = stored["frequencies_hz"]
    return MeasuredCut(
        np.array(stored["angles_deg"]),
        np.array(stored["amplitudes"]),
        None if frequencies is None else np.array(frequencies),
    )
