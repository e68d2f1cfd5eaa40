"""Elements that are coupled: each channel drives its own element, and a little of every other.

Every place radiates with one shared pattern. Channel n puts the current `coupling[n, m]` on place
m, and its own place may depart a little from the shared shape. That holds at any distance, so the
same model gives what a near probe sees and the far field.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamctl.model.array_factor import at_points
from beamctl.model.elements.grid import packed_text, unpacked_text
from beamctl.model.interpolation import bracket
from beamctl.model.units import Bools, Complexes, Document, Floats, from_pairs, to_pairs

if TYPE_CHECKING:
    from beamctl.model.elements.element import Element

# The order of each of `shapes`: its power of the angle from boresight. The first few are also those
# in which an element may differ from the rest.
SHAPE_ORDERS = np.array([0, 2, 1, 1, 4, 6, 3, 3, 2, 2, 4, 4, 6, 6, 4, 4, 6, 6])
OWN_SHAPES = 4
_HEADINGS = np.exp(2j * np.pi * np.arange(72) / 72).view(float).reshape(-1, 2)
# The model is trusted this far, in u and v, beyond the directions that were measured.
_MARGIN = 0.05
_TABLES = ("coupling", "own", "scattering")


def shapes(u: Floats, v: Floats, w: Floats) -> Floats:
    """Smooth patterns, as [..., shape], from which an element's own is made up."""
    off, cross, square = 1 - w, 2 * u * v, u * u - v * v
    off2, table = off * off, np.empty((len(SHAPE_ORDERS), *np.shape(off * cross)))
    table[0], table[1], table[2], table[3], table[4], table[5] = 1, off, u, v, off2, off2 * off
    table[6:8] = table[2:4] * off
    table[8], table[9] = cross, square
    table[10:12], table[12:14] = table[8:10] * off, table[8:10] * off2
    table[14], table[15] = 2 * cross * square, square * square - cross * cross
    table[16:] = table[14:16] * off
    if np.min(w, initial=0) < 0:
        table *= w >= 0
    return table.transpose(*range(1, table.ndim), 0)


def at_frequency(table: NDArray[Any], frequencies_hz: Floats, frequency_hz: float) -> Complexes:
    """Interpolates a table along its first axis."""
    below, above, share = bracket(frequencies_hz, frequency_hz, "the array's measured coupling")
    return np.asarray((1 - share) * table[below] + share * table[above] if share else table[below])


@dataclass(frozen=True, eq=False)
class ShapedElement:
    """A fitted pattern. `strengths` is [frequency, part, shape].

    Its parts are x and y by Ludwig's third definition, or one alone if only one was measured.
    """

    strengths: Complexes
    frequencies_hz: Floats

    def parts(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        return self.parts_and_phase(shapes(u, v, w), frequency_hz)[0]

    def parts_and_phase(self, table: Floats, frequency_hz: float) -> tuple[Complexes, Complexes]:
        """From a table of `shapes`, the parts, and their phase against boresight as a factor."""
        strengths = at_frequency(self.strengths, self.frequencies_hz, frequency_hz)
        parts = np.ascontiguousarray(table @ strengths.T.copy().view(float)).view(complex)
        along = parts @ strengths[:, 0].conj() + 1e-150
        return parts, along / np.abs(along)

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return np.asarray(np.linalg.norm(self.parts(u, v, w, frequency_hz), axis=-1))

    def to_dict(self) -> Document:
        strengths, frequencies = to_pairs(self.strengths), self.frequencies_hz.tolist()
        return {"pattern": "shaped", "strengths": strengths, "frequencies_hz": frequencies}

    @classmethod
    def from_dict(cls, stored: Document) -> "ShapedElement":
        frequencies = np.array(stored["frequencies_hz"], float)
        return cls(
            from_pairs(stored["strengths"]).reshape(len(frequencies), -1, len(SHAPE_ORDERS)),
            frequencies,
        )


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

    def channel_terms(self, waves: Complexes, sights: Floats, frequency_hz: float) -> Complexes:
        """Each channel's field over the shared amplitude, as [point, channel].

        `waves` [point, place] carry each place's field to the point, along `sights` [point, place
        or 1, 3]. Of two polarisations, this is the part along the shared pattern's own.
        """
        phase, own = self._factors(sights, frequency_hz)
        terms = (waves * phase) @ at_frequency(self.coupling, self.frequencies_hz, frequency_hz).T
        if self.own is None:
            return np.asarray(terms)
        strengths = at_frequency(self.own, self.frequencies_hz, frequency_hz).reshape(
            terms.shape[1], -1
        )
        if own.shape[1] == 1:
            return np.asarray(terms + waves * (own[:, 0] @ strengths.T))
        return np.asarray(terms + waves * (own * strengths).sum(axis=-1))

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
        if not isinstance(self.shared, ShapedElement):
            return np.asarray(sums[0] * self.amplitude(u, v, w, frequency_hz))
        table = shapes(u, v, w)
        parts, phase = self.shared.parts_and_phase(table, frequency_hz)
        power, own = (parts.real**2 + parts.imag**2).sum(axis=-1), 0
        for row, each in enumerate(sums[1:]):
            part, shape = divmod(row, OWN_SHAPES)
            own += each * table[..., shape] * parts[..., part].conj()
        return np.asarray(np.sqrt(power) * phase * (sums[0] + own / np.maximum(power, 1e-8)))

    def both_parts(
        self, positions: Floats, weights: Complexes, directions: Floats, frequency_hz: float
    ) -> Complexes | None:
        """The far field's x and y parts, as [direction, 2], if both were measured."""
        if not isinstance(self.shared, ShapedElement) or self.shared.strengths.shape[1] < 2:
            return None
        u, v, w = directions.T
        sums = at_points(positions, self.drives(weights, frequency_hz), u, v).T
        own = sums[:, 1:].reshape(-1, 2, OWN_SHAPES) @ shapes(u, v, w)[:, :OWN_SHAPES, None]
        return np.asarray(self.shared.parts(u, v, w, frequency_hz) * sums[:, :1] + own[..., 0])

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
        return self._factors(directions, frequency_hz)[0]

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
        coupling, own, scattering = (
            None
            if (
                table := unpacked_text(
                    stored[f"{name}_zlib_base64"], len(frequencies), size, *shape
                )
            )
            is None
            else table.astype(complex)
            for name, shape in zip(_TABLES, ([size], [-1, OWN_SHAPES], [size]), strict=True)
        )
        if coupling is None or not np.isfinite(coupling).all():
            raise ValueError("no coupling")
        reach = stored["reach"] and np.array(stored["reach"], float).reshape(len(_HEADINGS))
        return cls(shared, frequencies, coupling, own, reach, scattering)

    def _factors(self, sights: Floats, frequency_hz: float) -> tuple[Complexes, Complexes]:
        """The shared pattern's phase, and each own shape over the shared amplitude."""
        if not isinstance(self.shared, ShapedElement):
            return np.ones(sights.shape[:-1], complex), np.zeros((*sights.shape[:-1], 0), complex)
        table = shapes(*np.moveaxis(sights, -1, 0))
        parts, phase = self.shared.parts_and_phase(table, frequency_hz)
        along = (
            parts.conj() * (phase / np.maximum((np.abs(parts) ** 2).sum(axis=-1), 1e-8))[..., None]
        )
        own = along[..., None] * table[..., None, :OWN_SHAPES]
        return phase, own.reshape(*phase.shape, -1)


def from_scattering(
    shared: "Element", frequencies_hz: Floats, scattering: Complexes, radiates: str
) -> CoupledElements:
    """Coupled elements from their S matrix [frequency, to, from], taken at their own terminals.

    A port's current is a - b and its voltage a + b, and an element radiates by one or the other.
    """
    drives = np.eye(scattering.shape[1]) + (-1 if radiates == "current" else 1) * scattering
    usual = np.einsum("fnn->f", drives)[:, None, None] / scattering.shape[1]
    return CoupledElements(shared, frequencies_hz, drives.mT / usual, scattering=scattering)


def reach_of(points: Floats) -> Floats:
    """How far rows of (u, v) reach along each of many headings, which bounds them."""
    return np.asarray((points @ _HEADINGS.T).max(axis=0))
