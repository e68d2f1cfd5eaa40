"""Odd tapers for difference beams. Weights are negative at the low end and peak at 1."""

import numpy as np

from beamctl.errors import InputError
from beamctl.model.units import Floats

# Sidelobe level in dB, then A and the first four zeros (Bayliss, 1968).
_BAYLISS = np.array(
    [
        [15, 1.0079, 1.5124, 2.2561, 3.1693, 4.1264],
        [20, 1.2247, 1.6962, 2.3698, 3.2473, 4.1854],
        [25, 1.4355, 1.8826, 2.4943, 3.3351, 4.2527],
        [30, 1.6413, 2.0708, 2.6275, 3.4314, 4.3276],
        [35, 1.8431, 2.2602, 2.7675, 3.5352, 4.4093],
        [40, 2.0415, 2.4504, 2.9123, 3.6452, 4.4973],
    ]
)
BAYLISS_RANGE_DB = (15, 40)


def bayliss(count: int, sidelobe_db: float, nbar: int) -> Floats:
    """Bayliss's line source Σ Bₘ sin((m + ½) π p), sampled at cell centres p in (-1, 1)."""
    from scipy.interpolate import CubicSpline

    a, *first_zeros = CubicSpline(_BAYLISS[:, 0], _BAYLISS[:, 1:])(abs(sidelobe_db))
    zeros = np.concatenate([first_zeros, np.hypot(a, np.arange(5, nbar + 1))])[:nbar]
    zeros = zeros[:-1] * (nbar + 0.5) / zeros[-1]
    orders = np.arange(nbar) + 0.5
    others = 1 - np.divide.outer(orders, orders) ** 2 + np.eye(nbar)
    terms = np.prod(1 - np.divide.outer(orders, zeros) ** 2, axis=1) / np.prod(others, axis=1)
    terms *= (-1.0) ** np.arange(nbar) * orders**2
    centres = (2 * np.arange(count) + 1 - count) / count
    return _normalised(np.sin(np.pi * np.outer(centres, orders)) @ terms)


def zolotarev(count: int, sidelobe_db: float) -> Floats:
    """The difference taper whose sidelobes all stand at `sidelobe_db`, at half-wave spacing.

    The pattern is sin(kψ) Π (cos ψ - cos ψᵢ), with k = ½ for an even count and 1 for an odd one.
    Newton's method moves the zeros ψᵢ until the lobes' logarithms are right. Unlike polynomial
    coefficients, the zeros stay well conditioned for thousands of elements.
    """
    k, free = (1.0 if count % 2 else 0.5), count // 2 - 1
    ratio = abs(sidelobe_db) * np.log(10) / 20
    spread = np.arccosh(np.exp(ratio)) / np.pi * 1.2
    zeros = np.pi * np.hypot(np.arange(1, free + 1), spread) / np.hypot(free + k, spread)
    for _ in range(100 if free else 0):
        tops = _lobe_tops(zeros, k)
        gaps = _cosine_gaps(tops, zeros)
        heights = np.log(np.sin(k * tops)) + np.log(np.abs(gaps)).sum(axis=1)
        error = heights[1:] - heights[0] + ratio
        if np.abs(error).max() < 1e-7:
            break
        slopes = np.sin(zeros) / gaps
        step = np.linalg.solve(slopes[1:] - slopes[0], -error)
        widths, changes = np.diff([0, *zeros, np.pi]), np.diff([0, *step, 0])
        zeros = zeros + step / max(1, 2 * (-changes / widths).max())
    else:
        if free:
            raise InputError(f"no Zolotarev taper reaches {sidelobe_db:g} dB; ask for less")
    psi = 2 * np.pi * (np.arange(count) + 0.25) / count
    gaps = _cosine_gaps(psi, zeros)
    logarithms = np.log(np.maximum(np.abs(gaps), 1e-300)).sum(axis=1)
    field = np.sin(k * psi) * np.sign(gaps).prod(axis=1) * np.exp(logarithms - logarithms.max())
    places = np.arange(count) - (count - 1) / 2
    return _normalised(np.sin(np.outer(places, psi)) @ field)


def _cosine_gaps(psi: Floats, zeros: Floats) -> Floats:
    """cos ψ - cos ψᵢ, from half-angle sines, which keep their digits near ψ = 0."""
    return np.asarray(2 * (np.sin(zeros / 2) ** 2 - np.sin(psi / 2)[:, None] ** 2))


def _lobe_tops(zeros: Floats, k: float) -> Floats:
    """The top between each pair of zeros, by Newton's method on the logarithm's slope."""
    low = np.concatenate([[0], zeros])
    high = np.append(zeros, np.pi if k == 1 else 2 * np.pi - zeros[-1])
    tops = (low + high) / 2
    for _ in range(30):
        inverse = 1 / _cosine_gaps(tops, zeros)
        first, second = inverse.sum(axis=1), np.einsum("ij,ij->i", inverse, inverse)
        slope = k / np.tan(k * tops) - np.sin(tops) * first
        curve = -((k / np.sin(k * tops)) ** 2) - np.cos(tops) * first - np.sin(tops) ** 2 * second
        step = -slope / curve
        tops = np.clip(tops + step, (low + tops) / 2, (high + tops) / 2)
        if np.abs(step / (high - low)).max() < 1e-4:
            break
    return np.asarray(tops)


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / np.abs(weights).max() * np.sign(weights[len(weights) // 2 :].sum()))
