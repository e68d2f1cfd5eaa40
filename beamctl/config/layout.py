"""[array] and [element] → positions, subarrays, feed and the element's pattern."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.config.array_keys import ArrayKeys, FeedTaper, Per, Thinning
from beamctl.config.documents import Keys
from beamctl.errors import InputError
from beamctl.formats.isolation import read_apart
from beamctl.formats.networks import read_network
from beamctl.formats.patterns.elements import read_element
from beamctl.model.controls import UNREACHED
from beamctl.model.elements.coupled import from_scattering
from beamctl.model.elements.element import Cosine, Element, Isotropic, is_embedded
from beamctl.model.elements.keys import ElementKeys
from beamctl.model.geometry import (
    disc_positions,
    distinct,
    grid_positions,
    perimeter,
    ring_positions,
)
from beamctl.model.spec import MAX_ELEMENTS, as_complex
from beamctl.model.tapers.amplitudes import Taper, aperture_taper
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, Ints

# A measured S matrix may seem a little active.
_MOST_PASSIVE = 1.15

# The work of finding every lobe grows with the aperture.
MAX_LINE_WAVELENGTHS = 10_000
MAX_PLANE_WAVELENGTHS = 150


@dataclass(frozen=True, eq=False)
class Layout:
    positions_m: Floats
    membership: Ints | None

    def channel_of(self, per: Per, key: str) -> Ints:
        if per == "element":
            return np.arange(len(self.positions_m))
        if per == "perimeter":
            edge = perimeter(self.positions_m)
            return np.where(edge, np.cumsum(edge) - 1, UNREACHED)
        if self.membership is None:
            raise InputError(f"{key}.per: there are no subarrays; add `subarrays` to [array]")
        return self.membership


def build_layout(keys: ArrayKeys, frequency_hz: float) -> Layout:
    positions = _positions_m(keys, SPEED_OF_LIGHT / frequency_hz)
    if keys.thinning is not None:
        positions = _thinned(positions, keys.thinning)
    return Layout(positions, _membership(keys, len(positions)))


def build_feed(keys: ArrayKeys, layout: Layout) -> Complexes:
    """A dead element is one that is fed nothing."""
    feed, dead = _healthy_feed(keys, layout), list(keys.dead_elements)
    if max(dead, default=0) >= len(feed) or not np.delete(feed, dead).any():
        raise InputError(f"array.dead_elements: use 0 to {len(feed) - 1}, and leave some alive")
    feed[dead] = 0
    return feed


def _healthy_feed(keys: ArrayKeys, layout: Layout) -> Complexes:
    positions = layout.positions_m
    if keys.feed is None:
        return np.ones(len(positions), complex)
    if isinstance(keys.feed, FeedTaper):
        groups = layout.channel_of(keys.feed.per, "array.feed")
        sums = np.column_stack([np.bincount(groups, axis) for axis in positions.T])
        centres = sums / np.bincount(groups)[:, None]
        feed = aperture_taper(keys.feed, positions, centres)[groups].astype(complex)
    else:
        feed = as_complex(keys.feed)
    if len(feed) != len(positions) or not 1e-9 < np.abs(feed).max() < 1e9:
        raise InputError(f"array.feed: give {len(positions)} weights, with the largest near 1")
    return feed


def _positions_m(keys: ArrayKeys, wavelength_m: float) -> Floats:
    key = keys.given("spacing_wavelengths", "spacing_m", "positions_wavelengths", "positions_m")[0]
    values = np.array(getattr(keys, key), float)
    if np.abs(values).max() > 1e7:
        raise InputError(f"array.{key}: {np.abs(values).max():g} is too large; check the unit")
    values *= 1.0 if key.endswith("_m") else wavelength_m
    if key.startswith("spacing"):
        pitch = np.broadcast_to(values, 2)
        positions = _regular_positions(keys, pitch, values.ndim == 0, wavelength_m)
    else:
        positions = values if values.ndim == 2 else np.column_stack([values, 0 * values])
    size = np.ptp(positions, axis=0) / wavelength_m
    limit = MAX_PLANE_WAVELENGTHS if size[1] > 0 else MAX_LINE_WAVELENGTHS
    if size.max() > limit:
        raise InputError(
            f"array.{key}: the array is {size.max():.5g} wavelengths across, over the limit of "
            f"{limit}; check the unit and `frequency_hz`"
        )
    cells = np.column_stack([distinct(axis)[1] for axis in positions.T])
    if len(np.unique(cells, axis=0)) < len(positions):
        raise InputError(f"array.{key}: two elements share one position; give each its own")
    return positions


def _regular_positions(
    keys: ArrayKeys, pitch: Floats, is_even: bool, wavelength_m: float
) -> Floats:
    """With one spacing, a triangular lattice's triangles are equilateral."""
    if keys.rings is not None:
        counts = keys.rings
        counts = (
            tuple(int(2 * np.pi * (n + 1)) for n in range(counts))
            if isinstance(counts, int)
            else counts
        )
        _check_count(sum(counts) + 1, "rings")
        return ring_positions(counts, pitch[0])
    is_triangular = keys.lattice == "triangular"
    pitch = pitch * [1, np.sqrt(0.75) if is_triangular and is_even else 1]
    if keys.elements is not None:
        return grid_positions(keys.counts, (pitch[0], pitch[1]), is_triangular)
    radius = keys.radius_m or (keys.radius_wavelengths or 0) * wavelength_m
    _check_count(np.pi * radius**2 / pitch.prod(), keys.given("radius_m", "radius_wavelengths")[0])
    return disc_positions(radius, (pitch[0], pitch[1]), is_triangular)


def _check_count(count: float, key: str) -> None:
    if count > MAX_ELEMENTS:
        raise InputError(f"array.{key}: that is over {MAX_ELEMENTS} elements; check the unit")


def _thinned(positions: Floats, thinning: Thinning) -> Floats:
    """Each element's chance follows the taper. Sequential Poisson sampling fixes the count."""
    chances = np.abs(aperture_taper(thinning.taper or Taper(), positions)) + 1e-12
    draws = np.random.default_rng(thinning.seed).random(len(positions))
    count = max(round(thinning.keep * len(positions)), 1)
    return positions[np.sort(np.argsort(draws / chances, kind="stable")[:count])]


def _membership(keys: ArrayKeys, count: int) -> Ints | None:
    if keys.subarrays is not None:
        if sum(keys.subarrays) != count:
            raise InputError(
                f"array.subarrays: the sizes add up to {sum(keys.subarrays)}; "
                f"make them add up to the {count} elements"
            )
        return np.repeat(np.arange(len(keys.subarrays)), keys.subarrays)
    if keys.membership is None:
        return None
    membership = np.array(keys.membership)
    if len(membership) != count or len(np.unique(membership)) != membership.max() + 1:
        raise InputError(
            f"array.membership: give each of the {count} elements its subarray, counting from 0 "
            "and leaving no number out"
        )
    return membership


def build_element(
    keys: ElementKeys, document: Keys, frequency_hz: float, positions_m: Floats | None = None
) -> tuple[Element, list[Path]]:
    """The pattern, and any files that it came from."""
    if keys.file is not None:
        path = document.path(keys.file)
        return read_apart(path, read_element, path, keys, frequency_hz, positions_m)
    if keys.pattern == "cosine":
        return Cosine(1.0 if keys.exponent is None else keys.exponent), []
    return Isotropic(), []


def build_coupling(
    keys: ArrayKeys, document: Keys, element: Element, size: int
) -> tuple[Element, list[Path]]:
    """The element with the coupling of any `s_matrix`, and that file."""
    if keys.s_matrix is None or keys.radiates is None:
        return element, []
    if is_embedded(element):
        raise InputError("array.s_matrix: embedded patterns hold the coupling already; remove one")
    path = document.path(keys.s_matrix)
    frequencies, scattering = read_apart(path, read_network, path)
    if scattering.shape[1] != size:
        raise InputError(
            f"array.s_matrix: {path} has {scattering.shape[1]} ports; give one for each of the "
            f"{size} elements, in their order"
        )
    if (most := np.linalg.norm(scattering, 2, axis=(1, 2)).max()) > _MOST_PASSIVE:
        raise InputError(
            f"array.s_matrix: {path} gives back {most**2:.2f} times the power that it takes; "
            "measure the elements alone, with the analyser calibrated at their terminals"
        )
    return from_scattering(element, frequencies, scattering, keys.radiates), [path]
