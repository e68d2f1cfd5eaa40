"""The polarisations in a simulator's two field components."""

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.data import Samples
from beamctl.model.directions import from_ludwig
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Complexes, Floats, direction_cosines, from_db


def spherical_parts(e_theta: Complexes, e_phi: Complexes, phis_deg: Floats) -> dict[str, Complexes]:
    """x and y are Ludwig's third definition; the circular senses are IEEE's, for exp(+jωt)."""
    cosine, sine = np.cos(np.radians(phis_deg)), np.sin(np.radians(phis_deg))
    x, y = e_theta * cosine - e_phi * sine, e_theta * sine + e_phi * cosine
    return {
        "theta": e_theta,
        "phi": e_phi,
        "x": x,
        "y": y,
        "rhcp": (x + 1j * y) / 2**0.5,
        "lhcp": (x - 1j * y) / 2**0.5,
    }


def polarized(
    frequency_hz: float | None,
    thetas_deg: Floats,
    phis_deg: Floats,
    parts: dict[str, Complexes],
    options: ReadOptions,
    source: str,
) -> Samples:
    """The first two of `parts` are orthogonal. By default it is their total, which has no phase."""
    wanted = options.polarization or "total"
    ludwig = _ludwig(parts)
    ports = from_ludwig(ludwig, np.column_stack(direction_cosines(thetas_deg, phis_deg)))
    if wanted == "total":
        first, second, *_ = parts.values()
        total = np.hypot(np.abs(first), np.abs(second)).astype(complex)
        # A file's own `co` may lie along any axis, so it cannot be named v or h.
        return Samples(
            frequency_hz,
            thetas_deg,
            phis_deg,
            total,
            False,
            *(None, None) if "co" in parts else (ports, ludwig),
        )
    if "co" not in parts:
        parts = parts | {"v": ports[:, 0], "h": ports[:, 1]}
    if wanted not in parts:
        raise InputError(
            f"{source} has no {wanted} component; choose total, {', '.join(parts)} with "
            f"{option('polarization')}"
        )
    # θ and φ components change sign as a cut crosses boresight, so their phase would mislead.
    return Samples(
        frequency_hz,
        thetas_deg,
        phis_deg,
        parts[wanted],
        wanted not in ("theta", "phi"),
        ludwig=None if "co" in parts else ludwig,
    )


def _ludwig(parts: dict[str, Complexes]) -> Complexes:
    """The x and y parts, as [sample, 2]."""
    if "x" not in parts and "rhcp" in parts:
        right, left = parts["rhcp"], parts["lhcp"]
        return np.column_stack([right + left, -1j * (right - left)]) / 2**0.5
    return np.column_stack(
        [parts[each] for each in (("x", "y") if "x" in parts else ("co", "cross"))]
    )


def from_rows(
    frequency_hz: float | None,
    thetas_deg: Floats,
    phis_deg: Floats,
    fields: Floats,
    options: ReadOptions,
    source: str,
) -> Samples:
    """Makes samples from `fields`, whose columns are Re Eθ, Im Eθ, Re Eφ and Im Eφ."""
    e_theta, e_phi = (fields[:, 0::2] + 1j * fields[:, 1::2]).T
    return polarized(
        frequency_hz,
        thetas_deg,
        phis_deg,
        spherical_parts(e_theta, e_phi, phis_deg),
        options,
        source,
    )


def scaled_to_gain(fields: Floats, totals_db: Floats) -> Floats:
    """Scales rows of field parts so that their total is the file's own gain or directivity."""
    peak = from_db(np.clip(totals_db.max(), -300, 300))
    return np.asarray(fields * peak / max(np.linalg.norm(fields, axis=1).max(), 1e-100))
