"""A monopulse pair's figures, from its sum and difference fields along one line."""

from dataclasses import dataclass

import numpy as np

from beamctl.errors import InputError
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.units import Complexes, Floats, to_db

_FINE_POINTS, _LEAST_SAMPLES = 4001, 4


@dataclass(frozen=True, eq=False)
class MonopulseFigures:
    """`ratio` is Δ/Σ at `angles_deg`, across the sum beam, signed so that it rises with the angle.

    `normalized_slope` is the slope times the sum's beamwidth. The null counts from the sum's peak.
    """

    angles_deg: Floats
    ratio: Floats
    slope_per_deg: float
    normalized_slope: float
    null_deg: float
    null_depth_db: float
    boresight_error_deg: float
    sum_beamwidth_deg: float


def monopulse_figures(
    angles_deg: Floats, total: Complexes, difference: Complexes, aimed_deg: float, has_phase: bool
) -> MonopulseFigures:
    """Angles rise. The null is found between the samples, where Δ/Σ passes nearest to zero."""
    from scipy.interpolate import CubicSpline

    sizes = np.abs(total)
    top = int(sizes.argmax())
    low = np.flatnonzero(sizes < 0.4 * sizes[top])
    lobe = slice(low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(sizes)))
    angles, ratio = angles_deg[lobe], difference[lobe] / total[lobe]
    least = int(np.abs(ratio).argmin())
    if len(angles) < _LEAST_SAMPLES or not 0 < least < len(angles) - 1:
        raise InputError(
            f"the difference beam has no null among the {len(angles)} angles in the sum beam; "
            "steer both alike, and measure across them in finer steps"
        )
    if not has_phase:
        # Without phase the sign turns at the least reading, on the side of its lower neighbour.
        first_above = least + (abs(ratio[least + 1]) < abs(ratio[least - 1]))
        ratio = np.abs(ratio) * np.where(np.arange(len(ratio)) < first_above, -1, 1) + 0j
    fine = np.linspace(angles[0], angles[-1], _FINE_POINTS)
    curve, levels = CubicSpline(angles, ratio), CubicSpline(angles_deg, sizes)
    null_deg = float(fine[np.abs(curve(fine)).argmin()])
    for _ in range(3):
        null_deg -= float((curve(null_deg) / curve(null_deg, 1)).real)
    slope, peak = complex(curve(null_deg, 1)), float(levels(fine).max())
    first, last = angles_deg[[max(lobe.start - 1, 0), min(lobe.stop, len(sizes) - 1)]]
    wide = np.linspace(first, last, _FINE_POINTS)
    width_deg = float(np.ptp(wide[levels(wide) >= HALF_POWER * peak]))
    # Without phase, nothing shows how deep the null is between the samples.
    depth = abs(curve(null_deg)) * levels(null_deg) if has_phase else abs(difference[lobe][least])
    return MonopulseFigures(
        angles,
        (ratio * np.exp(-1j * np.angle(slope))).real,
        abs(slope),
        abs(slope) * width_deg,
        null_deg,
        float(to_db(depth / peak)),
        null_deg - aimed_deg,
        width_deg,
    )
