"""A pattern's highest and lowest points within a zone, found between the samples."""

import numpy as np

from beamctl.model.figures.lobes import climb, local_maxima
from beamctl.model.figures.plane_lobes import level_at, sample_disc
from beamctl.model.pattern import Pattern
from beamctl.model.units import Floats
from beamctl.model.zones import Curve, Zone

_CURVE_SAMPLES_PER_LOBE = 12
_AREA_SAMPLES_PER_LOBE = 6
# A peak is no more than this above its best sample.
_SAMPLING_LOSS = 0.75


def zone_peaks(
    pattern: Pattern, zone: Zone, most: int, above: float | None = None, dips: bool = False
) -> tuple[Floats, Floats]:
    """Local maxima of the field over the zone's law: their directions, and those ratios.

    Each curve or area gives `most` at most: those that may pass `above`, or else may be the
    highest. With `dips` they are maxima of the inverse ratio.
    """

    def ratio(points: Floats, levels: Floats | None = None) -> Floats:
        levels = level_at(pattern, points) if levels is None else levels
        values = np.maximum(levels, 1e-300) / np.maximum(zone.scale(points), 1e-100)
        values = 1 / values if dips else values
        return values if zone.area is None else np.where(zone.area.holds(points), values, 0.0)

    def candidates(heights: Floats) -> np.ndarray:
        floor = _SAMPLING_LOSS * (heights.max(initial=0) if above is None else above)
        order = np.argsort(-heights)[:most]
        return order[heights[order] > floor]

    def along(curve: Curve, count: int) -> Floats:
        shares = np.linspace(0, 1, count)
        heights = ratio(curve(shares))
        maxima = local_maxima(heights)
        starts = shares[maxima[candidates(heights[maxima])], None]
        if count > 1 and starts.size:
            step = np.diff(shares[:2])
            starts = climb(lambda at: ratio(curve(np.clip(at[..., 0], 0, 1))), starts, step, 7)[0]
        return curve(np.clip(starts[:, 0], 0, 1))

    curves = zone.curves(pattern.positions_wavelengths, _CURVE_SAMPLES_PER_LOBE)
    found = [np.zeros((0, 2)), *(along(curve, count) for curve, count in curves)]
    if zone.area is not None:
        from scipy.ndimage import maximum_filter

        grid, levels = sample_disc(pattern, _AREA_SAMPLES_PER_LOBE, 40)
        heights = ratio(grid, levels)
        tops = (heights > 0) & (heights >= maximum_filter(heights, size=3))
        if (starts := grid[tops][candidates(heights[tops])]).size:
            found.append(climb(ratio, starts, grid[1, 1] - grid[0, 0], 5)[0])
    points = np.vstack(found)
    return points, ratio(points)
