"""Elements that are coupled: each channel drives its own element, and a little of every other.

Every place radiates with one shared pattern. Channel n puts the current `coupling[n, m]` on place
m, and its own place may depart a little from the shared shape. That holds at any distance, so the
same model gives what a near probe sees and the far field.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.model.array_factor import at_points
from beamctl.model.elements.fitted import FittedElement
from beamctl.model.elements.grid import packed_text, unpacked_text
from beamctl.model.interpolation import at_frequency
from beamctl.model.units import Bools, Complexes, Document, Floats

if TYPE_CHECKING:
    from beamctl.model.elements.element import Element

OWN_SHAPES = 4
_HEADINGS = np.exp(2j * np.pi * np.arange(72) / 72).view(float).reshape(-1, 2)
# The model is trusted this far, in u and v, beyond the directions that were measured.
_MARGIN = 0.05
# Where the shared pattern's power is under this, a ratio to it is held back.
_LEAST_POWER = 1e-8
_TABLES = ("coupling", "own", "scattering")


def own_shapes(sights: Floats) -> Floats:
    """The ways in which one element may differ from the rest, as [..., shape]: 1, 1 − w, u, v."""
    u, v, w = np.moveaxis(sights, -1, 0)
    return np.asarray(np.stack([np.ones_like(w), 1 - w, u, v], axis=-1) * (w >= 0)[..., None])


def lone_parts(element: "Element", sights: Floats, frequency_hz: float) -> Complexes:
    """The field of one element that is not coupled, as [..., part]."""
    u, v, w = np.moveaxis(sights, -1, 0)
    if isinstance(element, FittedElement):
        return element.parts(u, v, w, frequency_hz)
    return element.amplitude(u, v, w, frequency_hz)[..., None].astype(complex)


def along_pattern(
    element: "Element", sights: Floats, frequency_hz: float
) -> tuple[Complexes, Complexes]:
    """A lone element's phase, and the pickups [..., part] that read its field as that phase."""
    if not isinstance(element, FittedElement):
        return np.ones(sights.shape[:-1], complex), np.ones((*sights.shape[:-1], 1), complex)
    parts = lone_parts(element, sights, frequency_hz)
    phase, power = element.phase(parts, frequency_hz), (np.abs(parts) ** 2).sum(axis=-1)
    return phase, parts.conj() * (phase / np.maximum(power, _LEAST_POWER))[..., None]


@dataclass(frozen=True, eq=False)
class CoupledElements:
    """`coupling` is [frequency, channel, place], and `own` [frequency, channel, part, shape].

    `reach` bounds the (u, v) that were measured, and `scattering` is any S matrix that it came
    from.
    """

    shared: "Element"
    frequencies_hz: Floats
    coupling: Complexes
    own: Complexes | None = None
    reach: Floats | None = None
    scattering: Complexes | None = None

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return self.shared.amplitude(u, v, w, frequency_hz)

    def channel_fields(
        self, sights: Floats, waves: Complexes, pickups: Complexes, frequency_hz: float
    ) -> Complexes:
        """What each port reads of each channel, as [point, port, channel].

        `waves` [point, place] carry each place's field to the point, along `sights` [point, place
        or 1, 3]. `pickups` [point, port, place or 1, part] weigh the parts of that field.
        """
        lone = (pickups * lone_parts(self.shared, sights, frequency_hz)[:, None]).sum(axis=-1)
        return self._summed(lone, sights, waves, pickups, frequency_hz)

    def channel_terms(self, sights: Floats, waves: Complexes, frequency_hz: float) -> Complexes:
        """Each channel's far field over the shared amplitude, as [point, channel].

        Of two polarisations, this is the part along the shared pattern's own.
        """
        phase, along = along_pattern(self.shared, sights, frequency_hz)
        sights, phase, along = sights[:, None], phase[:, None, None], along[:, None, None]
        return self._summed(phase, sights, waves, along, frequency_hz)[:, 0]

    def drives(self, weights: Complexes, frequency_hz: float) -> Complexes:
        """What `weights` put on each place, as [shape, place]: the shared shape, then its own."""
        currents = weights @ at_frequency(self.coupling, self.frequencies_hz, frequency_hz)
        if self.own is None:
            return np.asarray(currents[None])
        own = at_frequency(self.own, self.frequencies_hz, frequency_hz).reshape(len(weights), -1)
        return np.vstack([currents, own.T * weights])

    def field(
        self, sums: Complexes, u: Floats, v: Floats, w: Floats, frequency_hz: float
    ) -> Complexes:
        """The far field, from `sums` [shape, ...]: the array factor of each of `drives`."""
        if not isinstance(self.shared, FittedElement):
            return np.asarray(sums[0] * self.amplitude(u, v, w, frequency_hz))
        parts = lone_parts(self.shared, np.stack([u, v, w], axis=-1), frequency_hz)
        power, departure = (parts.real**2 + parts.imag**2).sum(axis=-1), 0
        for part, (level, bowl, along_u, along_v) in enumerate(
            sums[1:].reshape(-1, OWN_SHAPES, *sums.shape[1:])
        ):
            field = level + bowl * (1 - w) + along_u * u + along_v * v
            departure += field * parts[..., part].conj()
        total = sums[0] + departure * (w >= 0) / np.maximum(power, _LEAST_POWER)
        return np.asarray(np.sqrt(power) * self.shared.phase(parts, frequency_hz) * total)

    def both_parts(
        self, positions: Floats, weights: Complexes, directions: Floats, frequency_hz: float
    ) -> Complexes | None:
        """The far field's x and y parts, as [direction, 2], if both were measured."""
        if not isinstance(self.shared, FittedElement) or self.shared.terms.shape[1] < 2:
            return None
        sums = at_points(positions, self.drives(weights, frequency_hz), *directions.T[:2]).T
        parts = lone_parts(self.shared, directions, frequency_hz) * sums[:, :1]
        if self.own is not None:
            parts += (sums[:, 1:].reshape(-1, 2, OWN_SHAPES) @ own_shapes(directions)[..., None])[
                ..., 0
            ]
        return np.asarray(parts @ np.asarray(self.shared.polarizations))

    def at(self, frequency_hz: float) -> "CoupledElements":
        """The same elements with tables for this one frequency, which must be a fitted pattern."""
        shared = self.shared
        assert isinstance(shared, FittedElement)
        coupling, own, terms, shares = (
            None if table is None else at_frequency(table, self.frequencies_hz, frequency_hz)[None]
            for table in (self.coupling, self.own, shared.terms, shared.shares)
        )
        assert coupling is not None and terms is not None
        one = np.array([frequency_hz])
        shared = replace(shared, frequencies_hz=one, terms=terms, shares=shares)
        return CoupledElements(shared, one, coupling, own, self.reach)

    def covers(self, points: Floats) -> Bools:
        """Whether rows of (u, v) lie among the directions that were measured."""
        if self.reach is None:
            return np.ones(len(points), bool)
        return np.asarray((points @ _HEADINGS.T <= self.reach + _MARGIN).all(axis=1))

    def active_reflections(self, waves: Complexes, frequency_hz: float) -> Complexes | None:
        """What comes back from each port over the wave into it; NaN where none goes in."""
        if self.scattering is None:
            return None
        back = at_frequency(self.scattering, self.frequencies_hz, frequency_hz) @ waves
        return np.asarray(np.where(waves == 0, np.nan, back / np.where(waves == 0, 1, waves)))

    def shared_phase(self, directions: Floats, frequency_hz: float) -> Complexes:
        """The phase that a lone element would have, as a factor."""
        return along_pattern(self.shared, directions, frequency_hz)[0]

    def to_dict(self) -> Document:
        return {
            "pattern": "coupled",
            "shared": self.shared.to_dict(),
            "frequencies_hz": self.frequencies_hz.tolist(),
            "elements": self.coupling.shape[1],
            "reach": None if self.reach is None else self.reach.round(6).tolist(),
            **{f"{name}_zlib_base64": packed_text(getattr(self, name)) for name in _TABLES},
        }

    @classmethod
    def from_dict(cls, stored: Document, shared: "Element") -> "CoupledElements":
        frequencies, size = np.array(stored["frequencies_hz"], float), stored["elements"]
        parts = shared.terms.shape[1] if isinstance(shared, FittedElement) else 1
        shapes = [size], [parts, OWN_SHAPES], [size]
        coupling, own, scattering = (
            None
            if (text := stored[f"{name}_zlib_base64"]) is None
            else unpacked_text(text, len(frequencies), size, *shape).astype(complex)
            for name, shape in zip(_TABLES, shapes, strict=True)
        )
        if coupling is None or not np.isfinite(coupling).all():
            raise ValueError("no coupling")
        reach = stored["reach"] and np.array(stored["reach"], float).reshape(len(_HEADINGS))
        return cls(shared, frequencies, coupling, own, reach, scattering)

    def _summed(
        self,
        lone: Complexes,
        sights: Floats,
        waves: Complexes,
        pickups: Complexes,
        frequency_hz: float,
    ) -> Complexes:
        """Σₘ coupling[n, m] · lone[m] · waves[m], plus channel n's own shapes at its own place."""
        coupling = at_frequency(self.coupling, self.frequencies_hz, frequency_hz)
        places = lone * waves[:, None]
        fields = (places.reshape(-1, places.shape[2]) @ coupling.T).reshape(places.shape)
        if self.own is None:
            return np.asarray(fields)
        strengths = at_frequency(self.own, self.frequencies_hz, frequency_hz)
        strengths = strengths.reshape(len(strengths), -1)
        shapes = pickups[..., None] * own_shapes(sights)[:, None, :, None]
        shapes = shapes.reshape(*shapes.shape[:3], -1)
        if shapes.shape[2] == 1:
            return np.asarray(fields + waves[:, None] * (shapes[:, :, 0] @ strengths.T))
        return np.asarray(fields + waves[:, None] * (shapes * strengths).sum(axis=-1))


def from_scattering(
    shared: "Element", frequencies_hz: Floats, scattering: Complexes, radiates: str
) -> CoupledElements:
    """Coupled elements from their S matrix [frequency, to, from], taken at their own terminals.

    A port's current is a - b and its voltage a + b, and an element radiates by one or the other.
    """
    drives = np.eye(scattering.shape[1]) + (-1 if radiates == "current" else 1) * scattering
    usual = np.einsum("fnn->f", drives)[:, None, None] / scattering.shape[1]
    return CoupledElements(shared, frequencies_hz, drives.mT / usual, scattering=scattering)


def over_a_band(fitted: Sequence[CoupledElements], reach: Floats) -> CoupledElements:
    """Joins elements that were each fitted at one frequency, in rising order."""

    def joined(values: Sequence[Any], name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in values])

    patterns = [each.shared for each in fitted]
    first = patterns[0]
    assert isinstance(first, FittedElement)
    frequencies = joined(fitted, "frequencies_hz")
    terms, shares = joined(patterns, "terms"), joined(patterns, "shares")
    shared = replace(first, frequencies_hz=frequencies, terms=terms, shares=shares)
    return CoupledElements(
        shared, frequencies, joined(fitted, "coupling"), joined(fitted, "own"), reach
    )


def reach_of(points: Floats) -> Floats:
    """How far rows of (u, v) reach along each of many headings, which bounds them."""
    return np.asarray((points @ _HEADINGS.T).max(axis=0))
