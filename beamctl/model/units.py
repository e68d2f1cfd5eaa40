"""Array types, decibels and directions."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.signedinteger]
Bools: TypeAlias = NDArray[np.bool_]
# Of single precision where that is faster.
Batch: TypeAlias = NDArray[Any]
UV: TypeAlias = tuple[float, float]
Document: TypeAlias = dict[str, Any]

SPEED_OF_LIGHT = 299_792_458.0
FLOOR_DB = -300.0
DB_PER_NEPER = 20 / math.log(10)


def to_db(field: ArrayLike) -> Floats:
    """20 log10 |field|. Zero gives FLOOR_DB, because JSON has no infinity."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(field), 10 ** (FLOOR_DB / 20))))


def from_db(level_db: ArrayLike) -> Floats:
    return np.asarray(10 ** (np.asarray(level_db, float) / 20))


def from_polar(level_db: ArrayLike, phase_deg: ArrayLike) -> Complexes:
    return np.asarray(from_db(level_db) * np.exp(1j * np.radians(phase_deg)))


def wrap_deg(angle_deg: ArrayLike) -> Floats:
    """The same angle in [-180, 180)."""
    return np.asarray((np.asarray(angle_deg, float) + 180) % 360 - 180)


def theta_phi(direction_deg: float | Sequence[float]) -> tuple[float, float]:
    """A direction, typed as a signed angle in the φ = 0 cut or as [θ, φ], as (θ, φ)."""
    if isinstance(direction_deg, Sequence):
        return direction_deg[0], direction_deg[1]
    return direction_deg, 0.0


def to_uv(direction_deg: float | Sequence[float]) -> UV:
    """u = sin θ cos φ, v = sin θ sin φ."""
    theta, phi = np.radians(theta_phi(direction_deg))
    return float(np.sin(theta) * np.cos(phi)), float(np.sin(theta) * np.sin(phi))


def direction_cosines(angles_deg: ArrayLike, phi_deg: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """u, v and w = cos θ, at signed angles from boresight in the plane at `phi_deg`."""
    theta, phi = np.radians(angles_deg), np.radians(phi_deg)
    sine = np.sin(theta)
    u, v, w = np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta))
    return u, v, w


def front_cosine(u: Floats, v: Floats) -> Floats:
    """w = cos θ, for directions in front of the array."""
    return np.asarray(np.sqrt(np.maximum(1 - u**2 - v**2, 0)))


def heading_of(phi_rad: float) -> Floats:
    """The unit vector in (u, v) along the cut at φ."""
    return np.array([np.cos(phi_rad), np.sin(phi_rad)])


def is_in_front(angles_deg: ArrayLike) -> Bools:
    return np.asarray(np.abs(wrap_deg(angles_deg)) <= 90 + 1e-9)


def asin_deg(sine: float) -> float:
    return float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def to_pairs(values: ArrayLike) -> list[Any]:
    """Complex numbers as [re, im], for JSON."""
    numbers = np.asarray(values, complex)
    return list(np.stack([numbers.real, numbers.imag], axis=-1).tolist())


def from_pairs(pairs: ArrayLike) -> Complexes:
    return np.asarray(np.asarray(pairs, float) @ np.array([1, 1j]))


def format_hz(frequency_hz: float) -> str:
    return (
        f"{frequency_hz / 1e9:.9g} GHz" if frequency_hz >= 1e9 else f"{frequency_hz / 1e6:.9g} MHz"
    )


def format_indices(indices: ArrayLike, most: int = 8) -> str:
    listed = np.ravel(indices).tolist()
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more


def format_direction(direction_deg: float | Sequence[float]) -> str:
    if isinstance(direction_deg, Sequence):
        return f"θ {direction_deg[0]:.4g}°, φ {direction_deg[1]:.4g}°"
    return f"{direction_deg:.4g}°"


def is_full_turn(angles_deg: Floats) -> bool:
    """Whether rising angles close the circle, with no unusual gap at the seam."""
    return bool(angles_deg[0] + 360 - angles_deg[-1] <= 1.5 * np.diff(angles_deg).max())
