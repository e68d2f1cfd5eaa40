"""Element patterns: field amplitude against direction cosines (u, v, w), with w = cos θ."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.model.elements.coupled import CoupledElements, ShapedElement
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.interpolation import bracket
from beamctl.model.units import Complexes, Document, Floats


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


def near_terms(
    element: Element, waves: Complexes, sights: Floats, frequency_hz: float
) -> Complexes:
    """Each channel's field at some points, as [point, channel].

    `waves` [point, place] carry each place's field to the point, along `sights` [point, place, 3].
    """
    u, v, w = np.moveaxis(sights, -1, 0)
    if isinstance(element, CoupledElements):
        return element.channel_terms(
            waves * element.amplitude(u, v, w, frequency_hz), sights, frequency_hz
        )
    return waves * own_amplitudes(element, u, v, w, frequency_hz)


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
        return ShapedElement.from_dict(stored)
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
