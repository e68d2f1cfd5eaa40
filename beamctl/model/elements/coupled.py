"""Elements that are coupled: each channel drives its own element, and a little of every other.

Every place radiates with one shared pattern. Channel n puts the current `coupling[n, m]` on place
m, and its own place may depart a little from the shared shape. On a real board it also makes other
places radiate in other shapes: its neighbours, and the board's edges. All that holds at any
distance, so the same model gives what a near probe sees and the far field.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.model.array_factor import at_points, steering_matrix
from beamctl.model.elements.arrivals import Arrivals
from beamctl.model.elements.fitted import FittedElement
from beamctl.model.elements.grid import packed_text, unpacked_text
from beamctl.model.interpolation import at_frequency
from beamctl.model.units import SPEED_OF_LIGHT, Bools, Complexes, Document, Floats, Ints

if TYPE_CHECKING:
    from beamctl.model.elements.element import Element

OWN_SHAPES = 4
_HEADINGS = np.exp(2j * np.pi * np.arange(72) / 72).view(float).reshape(-1, 2)
# The model is trusted this far, in u and v, beyond the directions that were measured.
_MARGIN = 0.05
# Where the shared pattern's power is under this, a ratio to it is held back.
_LEAST_POWER = 1e-8
# A matrix that is fuller than this is multiplied faster as a dense one.
_DENSE_SHARE = 0.05
_TABLES = ("coupling", "own", "scattering")


def own_shapes(sights: Floats) -> Floats:
    """The ways in which one element may differ from the rest, as [..., shape]: 1, 1 − w, u, v."""
    u, v, w = np.moveaxis(sights, -1, 0)
    return np.stack([np.ones_like(w), 1 - w, u, v], axis=-1)


def lone_parts(
    element: "Element", sights: Floats, frequency_hz: float, least_cosine: float = 0.0
) -> Complexes:
    """The field of one element that is not coupled, as [..., part]."""
    u, v, w = np.moveaxis(sights, -1, 0)
    if isinstance(element, FittedElement):
        return element.parts(u, v, w, frequency_hz, least_cosine)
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
class Board:
    """What each channel radiates from other places, besides the shared pattern.

    The places are the elements', and then `rim_m` (x, y). A channel drives those that are `driven`
    [channel, k], with `strengths` [frequency, channel, k, part, shape] of the first `own_shapes`.
    """

    rim_m: Floats
    driven: Ints
    strengths: Complexes

    def matrix(self, known_hz: Floats, frequency_hz: float) -> Any:
        """The strengths as a matrix [channel, place × part × shape], which may be sparse."""
        from scipy.sparse import csr_array

        strengths = at_frequency(self.strengths, known_hz, frequency_hz)
        size, count, parts, shapes = strengths.shape
        columns = self.driven[..., None, None] * parts + np.arange(parts)[:, None]
        columns = columns * OWN_SHAPES + np.arange(shapes)
        starts = np.arange(size + 1) * count * parts * shapes
        shape = size, (size + len(self.rim_m)) * parts * OWN_SHAPES
        matrix = csr_array((strengths.ravel(), columns.ravel(), starts), shape)
        return matrix.toarray() if matrix.nnz > _DENSE_SHARE * size * shape[1] else matrix

    def to_dict(self) -> Document:
        return {
            "rim_m": self.rim_m.tolist(),
            "driven": self.driven.tolist(),
            "shapes": self.strengths.shape[4],
            "strengths_zlib_base64": packed_text(self.strengths),
        }

    @classmethod
    def from_dict(cls, stored: Document, frequencies: int, size: int, parts: int) -> "Board":
        rim = np.array(stored["rim_m"], float).reshape(-1, 2)
        driven, shapes = np.array(stored["driven"], int).reshape(size, -1), int(stored["shapes"])
        if driven.min() < 0 or driven.max() >= size + len(rim) or not 0 < shapes <= OWN_SHAPES:
            raise ValueError("the board has no such places or shapes")
        shape = frequencies, *driven.shape, parts, shapes
        return cls(
            rim, driven, unpacked_text(stored["strengths_zlib_base64"], *shape).astype(complex)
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
    board: Board | None = None

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return self.shared.amplitude(u, v, w, frequency_hz)

    def lone_fields(self, way: Arrivals, frequency_hz: float) -> Complexes:
        """What is read of unit current on each element, as [stop, port, place]."""
        read = way.of_field(
            lambda sights, least: lone_parts(self.shared, sights, frequency_hz, least)
        )
        return read[..., : self.coupling.shape[1]]

    def channel_fields(self, way: Arrivals, frequency_hz: float) -> Complexes:
        """What each port reads of each channel, as [stop, port, channel].

        The `way` is that of the elements' places, and then of the rim's.
        """
        coupling, own, board = self._tables(frequency_hz)
        lone, size = self.lone_fields(way, frequency_hz), len(coupling)
        fields = (lone.reshape(-1, size) @ coupling.T).reshape(lone.shape)
        if own is not None:
            shapes = way.of_shapes(own_shapes).reshape(*lone.shape[:2], -1, own.shape[1])
            fields += np.einsum("spnk,nk->spn", shapes[:, :, :size], own)
            if board is not None:
                fields += (shapes.reshape(-1, board.shape[1]) @ board.T).reshape(lone.shape)
        return np.asarray(fields)

    def channel_terms(self, sights: Floats, waves: Complexes, frequency_hz: float) -> Complexes:
        """Each channel's far field over the shared amplitude, as [point, channel].

        `waves` [point, element] are the elements' phases towards `sights` [point, 3]. Of two
        polarisations, this is the part along the shared pattern's own.
        """
        phase, along = along_pattern(self.shared, sights, frequency_hz)
        if self.board is not None:
            at_rim = steering_matrix(self._rim_wavelengths(frequency_hz), sights[:, :2])
            waves = np.hstack([waves, at_rim])
        pickups = (along * (sights[:, 2:] >= 0))[:, None]
        return self._far(phase[:, None], sights, waves, pickups, frequency_hz)[:, 0]

    def far_fields(
        self, sights: Floats, waves: Complexes, pickups: Complexes, frequency_hz: float
    ) -> Complexes:
        """Each channel's field as [point, port, channel], where all places share one sight.

        `waves` is [point, place] and `pickups` [point, port, part]. The fit is followed all round.
        """
        lone = (pickups * lone_parts(self.shared, sights, frequency_hz, -1.0)[:, None]).sum(axis=2)
        return self._far(lone, sights, waves, pickups, frequency_hz)

    def drives(
        self, positions: Floats, weights: Complexes, frequency_hz: float
    ) -> tuple[Floats, Complexes]:
        """The places in wavelengths, and what `weights` put on each, as [shape, place].

        The shapes are the shared one, and then each part's `own_shapes`.
        """
        coupling, own, board = self._tables(frequency_hz)
        drives = (weights @ coupling)[None]
        if own is not None:
            drives = np.vstack([drives, own.T * weights])
        if board is None:
            return positions, drives
        places = np.vstack([positions, self._rim_wavelengths(frequency_hz)])
        drives = np.pad(drives, ((0, 0), (0, len(places) - len(positions))))
        drives[1:] += (weights @ board).reshape(len(places), -1).T
        return places, drives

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
        sums = at_points(*self.drives(positions, weights, frequency_hz), *directions.T[:2]).T
        parts = lone_parts(self.shared, directions, frequency_hz) * sums[:, :1]
        if self.own is not None:
            shapes = own_shapes(directions) * (directions[:, 2:] >= 0)
            parts += np.einsum("dpk,dk->dp", sums[:, 1:].reshape(-1, 2, OWN_SHAPES), shapes)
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
        if board := self.board:
            strengths = at_frequency(board.strengths, self.frequencies_hz, frequency_hz)
            board = replace(board, strengths=strengths[None])
        return CoupledElements(shared, one, coupling, own, self.reach, board=board)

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

    def to_dict(self) -> Document:
        return {
            "pattern": "coupled",
            "shared": self.shared.to_dict(),
            "frequencies_hz": self.frequencies_hz.tolist(),
            "elements": self.coupling.shape[1],
            "reach": None if self.reach is None else self.reach.round(6).tolist(),
            **{f"{name}_zlib_base64": packed_text(getattr(self, name)) for name in _TABLES},
        } | ({"board": self.board.to_dict()} if self.board else {})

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
        board = None
        if "board" in stored and own is not None:
            board = Board.from_dict(stored["board"], len(frequencies), size, parts)
        return cls(shared, frequencies, coupling, own, reach, scattering, board)

    def _far(
        self,
        lone: Complexes,
        sights: Floats,
        waves: Complexes,
        pickups: Complexes,
        frequency_hz: float,
    ) -> Complexes:
        coupling, own, board = self._tables(frequency_hz)
        size, (points, ports) = len(coupling), lone.shape
        fields = (waves[:, :size] @ coupling.T)[:, None] * lone[..., None]
        if own is None:
            return np.asarray(fields)
        shapes = pickups[..., None] * own_shapes(sights)[:, None, None]
        shapes = shapes.reshape(points * ports, own.shape[1])
        fields += waves[:, None, :size] * (shapes @ own.T).reshape(fields.shape)
        if board is not None:
            by_place = np.repeat(waves, ports, axis=0)[..., None] * shapes[:, None]
            fields += (by_place.reshape(len(shapes), -1) @ board.T).reshape(fields.shape)
        return np.asarray(fields)

    def _tables(self, frequency_hz: float) -> tuple[Complexes, Complexes | None, Any]:
        """The coupling, `own` as [channel, k] and the board's matrix."""
        known, own = self.frequencies_hz, None
        coupling = at_frequency(self.coupling, known, frequency_hz)
        if self.own is not None:
            own = at_frequency(self.own, known, frequency_hz).reshape(len(coupling), -1)
        return coupling, own, self.board and self.board.matrix(known, frequency_hz)

    def _rim_wavelengths(self, frequency_hz: float) -> Floats:
        assert self.board is not None
        return self.board.rim_m * (frequency_hz / SPEED_OF_LIGHT)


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
    board = next((each.board for each in fitted if each.board), None)
    if board is not None:
        # The board may have been worth fitting at only some frequencies.
        strengths = [each.board.strengths if each.board else 0 * board.strengths for each in fitted]
        board = replace(board, strengths=np.concatenate(strengths))
    return CoupledElements(
        shared, frequencies, joined(fitted, "coupling"), joined(fitted, "own"), reach, board=board
    )


def reach_of(points: Floats) -> Floats:
    """How far rows of (u, v) reach along each of many headings, which bounds them."""
    return np.asarray((points @ _HEADINGS.T).max(axis=0))
