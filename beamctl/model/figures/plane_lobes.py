"""The main lobe and sidelobes of a planar array, over the visible disc u² + v² ≤ 1."""

import numpy as np

from beamctl.model import array_factor
from beamctl.model.figures.line_lobes import Lobes
from beamctl.model.figures.lobes import (
    HALF_POWER,
    climb,
    lobe_end,
    local_maxima,
    nearest_of_highest,
)
from beamctl.model.pattern import Pattern, drives_of, extent, field_from
from beamctl.model.units import UV, Floats, front_cosine

_SAMPLES_PER_LOBE = 8
_MOST_REFINED = 48
# At that sampling a lobe's top is well within this factor of its best sample.
_SAMPLING_LOSS = 0.8


def into_disc(points: Floats) -> Floats:
    return np.asarray(points / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1))


def level_at(pattern: Pattern, points: Floats) -> Floats:
    visible = into_disc(points)
    return np.abs(pattern.field(visible[..., 0], visible[..., 1]))


def sample_disc(pattern: Pattern, per_lobe: float, least: int) -> tuple[Floats, Floats]:
    """Points [u, v, 2] over the unit square and the magnitudes there, -1 where invisible."""
    u, v = (
        np.linspace(-1, 1, 2 * int(max(size * per_lobe, least)) + 1) for size in extent(pattern)
    )
    points = np.empty((len(u), len(v), 2))
    points[..., 0], points[..., 1] = uu, vv = u[:, None], v[None]
    if (drives := drives_of(pattern)) is None:
        levels = np.abs(pattern.field(uu, vv))
    else:
        sums = array_factor.on_square(*drives, (len(u), len(v)))
        levels = np.abs(
            field_from(pattern, sums, *np.broadcast_arrays(uu, vv, front_cosine(uu, vv)))
        )
    return points, np.where(uu**2 + vv**2 <= 1, levels, -1.0)


def sampled_maxima(pattern: Pattern) -> tuple[Floats, Floats, Floats]:
    """Maxima inside the disc and along its rim, highest first: points, heights, grid step."""
    from scipy.ndimage import maximum_filter

    points, levels = sample_disc(pattern, _SAMPLES_PER_LOBE, 60)
    inside = (levels > 0) & (levels >= maximum_filter(levels, size=3))
    turn = np.linspace(0, 2 * np.pi, 4 * max(levels.shape), endpoint=False)
    rim = np.column_stack([np.cos(turn), np.sin(turn)])
    rim_levels = level_at(pattern, rim)
    on_rim = local_maxima(rim_levels)
    on_rim = on_rim[rim_levels[on_rim] >= level_at(pattern, rim[on_rim] * (1 - 1e-6))]
    found = np.concatenate([points[inside], rim[on_rim]])
    heights = np.concatenate([levels[inside], rim_levels[on_rim]])
    order = np.lexsort((np.linalg.norm(found, axis=1), -heights.round(9)))
    return found[order], heights[order], points[1, 1] - points[0, 0]


def plane_lobes(pattern: Pattern, starts: list[UV] | None) -> Lobes:
    """The main lobes are those that hold `starts`; without any, the highest lobe is."""
    points, heights, step = sampled_maxima(pattern)

    def refined(near: Floats) -> tuple[Floats, Floats]:
        tops, found = climb(lambda at: level_at(pattern, at), near, step)
        return into_disc(tops), found

    def joined(origin: Floats, point: Floats) -> bool:
        """Whether the straight way from `origin` to `point` meets no minimum below half power."""
        count = 3 + int(2 * np.abs((point - origin) / step).max())
        way = level_at(pattern, np.linspace(origin, point, count))
        return lobe_end(way, 0, 1, way[0] * HALF_POWER) >= count - 2

    def top_of_lobe(start: Floats) -> Floats:
        floor = level_at(pattern, start) * _SAMPLING_LOSS
        mine = (point for point in points[heights >= floor] if joined(start, point))
        near = np.array([start, next(mine, start)])
        tops, found = refined(near)
        return np.asarray(tops[nearest_of_highest(found, np.arange(2.0), 1e-9)])

    if starts is None:
        tops, found = refined(points[:_MOST_REFINED])
        tops = tops[[nearest_of_highest(found, np.linalg.norm(tops, axis=1))]]
    else:
        tops = np.array([top_of_lobe(np.array(start)) for start in starts])
    peaks = level_at(pattern, tops)
    rivals: list[int] = []
    for index, point in enumerate(points):
        if rivals and heights[index] < _SAMPLING_LOSS * heights[rivals[0]]:
            break
        if not any(joined(top, point) for top in tops):
            rivals.append(index)
            if len(rivals) == _MOST_REFINED:
                break
    ranked = tops[np.argsort(-peaks.round(9), kind="stable")]
    return Lobes(
        tuple((float(u), float(v)) for u, v in ranked),
        float(peaks.max()),
        float(refined(points[rivals])[1].max()) if rivals else None,
    )
