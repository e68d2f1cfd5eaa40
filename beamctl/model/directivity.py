"""Radiated power, by Gauss-Legendre quadrature over the whole sphere."""

from functools import lru_cache

import numpy as np

from beamctl.model import array_factor
from beamctl.model.element import is_embedded
from beamctl.model.pattern import Pattern, extent, field_at, varies_along_u_only
from beamctl.model.units import Floats


def mean_intensity(pattern: Pattern) -> float:
    """∮ |F|² dΩ / 4π. With u = sin a and v = cos a sin b, dΩ = cos a da db on each side."""
    width, height = extent(pattern)
    a, a_weights = _nodes(int(5.5 * np.hypot(width, height)) + 96)
    b, b_weights = _nodes(int(5.5 * height) + 96)
    u = np.outer(np.sin(a), np.ones_like(b))
    v, w = np.outer(np.cos(a), np.sin(b)), np.outer(np.cos(a), np.cos(b))
    if is_embedded(pattern.element):
        intensity = sum(np.abs(field_at(pattern, u, v, side * w)) ** 2 for side in (1, -1))
    else:
        element = sum(
            pattern.element.amplitude(u, v, side * w, pattern.frequency_hz) ** 2 for side in (1, -1)
        )
        columns = slice(1) if varies_along_u_only(pattern) else slice(None)
        factor = array_factor.at_points(
            pattern.positions_wavelengths, pattern.weights, u[:, columns], v[:, columns]
        )
        intensity = element * np.abs(factor) ** 2
    power = (a_weights * np.cos(a)) @ intensity @ b_weights
    return float(power / (4 * np.pi))


@lru_cache(maxsize=16)
def _nodes(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return nodes * np.pi / 2, weights * np.pi / 2
