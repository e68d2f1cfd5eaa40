"""Taylor and Dolph-Chebyshev tapers.

SciPy has both, and the tests hold these to it; but loading scipy.signal takes longer than a plan.
"""

import numpy as np

from beamctl.model.units import Floats


def taylor(count: int, sidelobe_db: float, nbar: int) -> Floats:
    """Taylor's line source 1 + 2 Σ Fₘ cos(m π p), sampled at cell centres p in (-1, 1)."""
    a = np.arccosh(10 ** (sidelobe_db / 20)) / np.pi
    orders = np.arange(1.0, nbar)
    zeros = np.hypot(a, orders - 0.5) * nbar / np.hypot(a, nbar - 0.5)
    others = 1 - np.divide.outer(orders, orders) ** 2 + np.eye(nbar - 1)
    terms = np.prod(1 - np.divide.outer(orders, zeros) ** 2, axis=1) / np.prod(others, axis=1)
    centres = (2 * np.arange(count) + 1 - count) / count
    return np.asarray(1 - np.cos(np.pi * np.outer(centres, orders)) @ (terms * (-1) ** orders))


def chebyshev(count: int, sidelobe_db: float) -> Floats:
    """The weights whose pattern is T_{N-1}(x₀ cos(ψ/2)), by a transform of its samples."""
    order = count - 1
    psi = 2 * np.pi * np.arange(count) / count
    x = np.cosh(np.arccosh(10 ** (sidelobe_db / 20)) / order) * np.cos(psi / 2)
    field = np.cos(order * np.arccos(x + 0j)).real
    return np.asarray(np.fft.fft(field * np.exp(0.5j * order * psi)).real)


def circular_taylor(radii: Floats, sidelobe_db: float, nbar: int) -> Floats:
    """Taylor's circular aperture (1960), Σ F(μₘ) J₀(π μₘ r) / J₀²(π μₘ), at radii from 0 to 1.

    The μₘ are the zeros of J₁(π μ), and F is the pattern there.
    """
    from scipy.special import j0, jn_zeros

    a = np.arccosh(10 ** (sidelobe_db / 20)) / np.pi
    *inner, edge = jn_zeros(1, nbar) / np.pi
    mu = np.array(inner)
    zeros = np.hypot(a, np.arange(1, nbar) - 0.5) * edge / np.hypot(a, nbar - 0.5)
    others = 1 - np.divide.outer(mu, mu) ** 2 + np.eye(nbar - 1)
    terms = np.prod(1 - np.divide.outer(mu, zeros) ** 2, axis=1) / np.prod(others, axis=1)
    return np.asarray(1 - j0(np.pi * np.outer(radii, mu)) @ (terms / j0(np.pi * mu)))
