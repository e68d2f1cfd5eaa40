"""Equivalent sources: a few at each element's place, which together can radiate as it does.

Each is a magnetic dipole m along x or y, times cosᵠ θ for q = 0, 1 or 2. Its far field is
cosᵠ θ · (r̂ × m). Sources count as [element, q, dipole].
"""

import numpy as np

from beamctl.model.units import Complexes, Floats

_POWERS = np.arange(3)
PER_ELEMENT = 2 * len(_POWERS)
# Patterns that radiate this much less than the strongest are taken for noise.
RIDGE = 3e-3


def shapes(directions: Floats, units: Floats) -> Floats:
    """One element's sources, as [..., source], picked up along `units` in `directions`."""
    dipoles = np.cross(units, directions)[..., None, :2]
    cosines = np.maximum(directions[..., 2], 0)[..., None, None] ** _POWERS[:, None]
    products = dipoles * cosines * (directions[..., 2] >= -1e-12)[..., None, None]
    return np.asarray(products.reshape(*products.shape[:-2], PER_ELEMENT))


def ridge_fit(design: Complexes, readings: Complexes, ridge: float = RIDGE) -> Complexes:
    """The strengths that give `readings`, damped by `ridge` times the largest singular value."""
    from scipy.linalg import cho_factor, cho_solve

    is_wide = design.shape[0] < design.shape[1]
    gram = design @ design.conj().T if is_wide else design.conj().T @ design
    trial = np.random.default_rng(0).normal(size=len(gram)) + 0j
    for _ in range(20):
        trial = gram @ trial / np.linalg.norm(trial)
    gram[np.diag_indices_from(gram)] += ridge**2 * np.linalg.norm(trial)
    factor = cho_factor(gram, overwrite_a=True)
    if is_wide:
        return np.asarray(design.conj().T @ cho_solve(factor, readings))
    return np.asarray(cho_solve(factor, design.conj().T @ readings))
