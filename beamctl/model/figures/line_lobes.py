"""The main lobe and sidelobes of a line array, in its φ = 0 cut."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.figures.lobes import (
    climb,
    lobe_around,
    local_maxima,
    nearest_of_highest,
    parabolic_tops,
)
from beamctl.model.pattern import Pattern, extent
from beamctl.model.units import UV, Floats, Ints

_SAMPLES_PER_LOBE = 24
_MOST_REFINED = 12


@dataclass(frozen=True)
class Lobes:
    """Tops of the main lobe (two for a difference beam, higher first) and the highest sidelobe."""

    tops: tuple[UV, ...]
    peak: float
    sidelobe: float | None


def sample_line(pattern: Pattern) -> tuple[Floats, Floats]:
    """Samples a line's pattern, giving u from -1 to 1 and the field magnitude there."""
    count = 2 * int(max(extent(pattern)[0] * _SAMPLES_PER_LOBE, 1000)) + 1
    u = np.linspace(-1, 1, count)
    return u, np.abs(pattern.field(u))


def line_lobes(pattern: Pattern, starts: list[UV] | None) -> Lobes:
    """The main lobes are those that hold `starts`; without any, the highest lobe is."""
    u, levels = sample_line(pattern)
    maxima = local_maxima(levels)
    heights = parabolic_tops(levels, maxima)

    def refined(indices: Ints) -> tuple[Floats, Floats]:
        tops, found = climb(
            lambda at: np.abs(pattern.field(np.clip(at[..., 0], -1, 1))),
            u[indices, None],
            np.diff(u[:2]),
        )
        return np.clip(tops[:, 0], -1, 1), found

    if starts is None:
        highest = np.append(maxima[np.argsort(-heights)[:_MOST_REFINED]], len(u) // 2)
        seeds = [int(highest[nearest_of_highest(refined(highest)[1], np.abs(u[highest]))])]
    else:
        seeds = [int(np.abs(u - start[0]).argmin()) for start in starts]
    main = np.array([lobe_around(levels, seed) for seed in seeds])
    tops, peaks = refined(main[:, 1])
    outside = ((maxima[:, None] < main[:, 0]) | (maxima[:, None] > main[:, 2])).all(axis=1)
    rivals = maxima[outside][np.argsort(-heights[outside])[:_MOST_REFINED]]
    return Lobes(
        tuple((float(tops[each]), 0.0) for each in np.argsort(-peaks.round(9), kind="stable")),
        float(peaks.max()),
        float(refined(rivals)[1].max()) if rivals.size else None,
    )
