"""Radiated power, by Gauss-Legendre quadrature over the whole sphere."""

from functools import lru_cache

import numpy as np

from beamctl.model import array_factor
from beamctl.model.elements.element import Cosine, shared_pattern
from beamctl.model.elements.fitted import FittedElement
from beamctl.model.pattern import (
    Pattern,
    drives_of,
    extent,
    field_at,
    field_from,
    varies_along_u_only,
)
from beamctl.model.units import Floats

_PANEL_NODES = 1024


def mean_intensity(pattern: Pattern) -> float:
    """∮ |F|² dΩ / 4π. With u = sin a and v = cos a sin b, dΩ = cos a da db on each side."""
    width, height = extent(pattern)
    # A fitted pattern is slow to sum. On a cosine, it has no kinks and nothing behind the array.
    shared = shared_pattern(pattern.element)
    is_smooth = isinstance(shared, FittedElement) and isinstance(shared.stated, Cosine | None)
    spare, signs = (24, [1]) if is_smooth else (96, [1, -1])
    a, a_weights = _nodes(int(5.5 * np.hypot(width, height)) + spare)
    b, b_weights = _nodes(int(5.5 * height) + spare)
    u = np.outer(np.sin(a), np.ones_like(b))
    v, w = np.outer(np.cos(a), np.sin(b)), np.outer(np.cos(a), np.cos(b))
    if (drives := drives_of(pattern)) is None:
        sides = [field_at(pattern, u, v, side * w) for side in signs]
    else:
        columns = slice(1) if varies_along_u_only(pattern) else slice(None)
        sums = array_factor.at_points(*drives, u[:, columns], v[:, columns])
        sides = [field_from(pattern, sums, u, v, side * w) for side in signs]
    intensity = sum(each.real**2 + each.imag**2 for each in sides)
    power = (a_weights * np.cos(a)) @ intensity @ b_weights
    return float(power / (4 * np.pi))


@lru_cache(maxsize=16)
def _nodes(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from -90° to 90°. Very many are slow to find, so they come in panels."""
    from scipy.special import roots_legendre

    panels = -(-count // _PANEL_NODES)
    nodes, weights = roots_legendre(min(count, _PANEL_NODES))
    places = (nodes + np.arange(1 - panels, panels, 2)[:, None]).ravel()
    return places * np.pi / (2 * panels), np.tile(weights, panels) * np.pi / (2 * panels)
