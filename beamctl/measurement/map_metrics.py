"""Peak, widths and sidelobe level of a pattern that was sampled in two dimensions.

The samples may lie anyhow. Where they cover an area, two cuts through the peak are interpolated
from them. The figures are then read from cuts, as those of a single cut are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.cut_metrics import CutMetrics, cut_metrics
from beamctl.measurement.noise import Noise
from beamctl.model.directions import azimuth_elevation, degrees_apart, normalized, units_across
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.pattern import Line
from beamctl.model.units import DB_PER_NEPER, Bools, Floats, from_db, to_db

# A triangle this many times longer than its neighbours spans directions that were not measured.
_SPANNING = 3.0
# The climb that makes a lobe, in standard deviations of the noise; and the least, as a ratio.
_CLIMB, _LEAST_CLIMB = 6.0, 10 ** (0.5 / 20)
_MOST_SIDELOBES, _MOST_SAMPLES, _LEAST_SAMPLES = 6, 360, 5


@dataclass(frozen=True, slots=True)
class MapMetrics(CutMetrics):
    """Widths are true angles: `beamwidth_deg` along the azimuth cut, and the other across it.

    `peak_deg` repeats the azimuth.
    """

    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    elevation_beamwidth_deg: float | None = None


class Surface:
    """Sampled directions, joined into triangles."""

    def __init__(self, directions: Floats) -> None:
        from scipy.spatial import Delaunay, QhullError

        flat = _flattened(directions).round(9)
        _, first, self._place = np.unique(flat, axis=0, return_index=True, return_inverse=True)
        self.directions = directions[first]
        try:
            self._mesh = Delaunay(flat[first])
        except (QhullError, ValueError):
            raise InputError("the measured directions do not yet cover an area") from None
        corners = self._mesh.simplices
        ends = np.stack([corners, np.roll(corners, 1, axis=1)], axis=-1)
        longest = degrees_apart(*np.moveaxis(self.directions[ends], 2, 0)).max(axis=1)
        usual = np.full(len(first), np.inf)
        np.minimum.at(usual, corners.ravel(), np.repeat(longest, 3))
        self._is_measured = longest <= _SPANNING * usual[corners].max(axis=1)
        self._edges = np.unique(np.sort(ends[self._is_measured].reshape(-1, 2)), axis=0)
        # The longer side of a grid's cell is about this much of its diagonal.
        self.steps_deg = np.where(np.isfinite(usual), usual, longest.max()) * 0.75

    @classmethod
    def of(cls, directions: Floats) -> "Surface":
        """The beams and frequencies of a run share theirs."""
        return _surface(np.ascontiguousarray(directions, float).tobytes())

    def merged(self, magnitudes: Floats) -> Floats:
        """A level for each of its own `directions`, with the power at any repeats averaged."""
        return np.sqrt(np.bincount(self._place, magnitudes**2) / np.bincount(self._place))

    def sampler(self, levels: Floats) -> "Sampler":
        from scipy.interpolate import CloughTocher2DInterpolator

        # Power is smooth through a null, where magnitude has a corner.
        unit = float(levels.max()) or 1.0
        return Sampler(self, CloughTocher2DInterpolator(self._mesh, (levels / unit) ** 2), unit)

    def linear(self, values: Floats, directions: Floats) -> Floats:
        """Values that were given at its own directions, at others. It is NaN off the surface."""
        from scipy.interpolate import LinearNDInterpolator

        found = LinearNDInterpolator(self._mesh, values)(_flattened(directions))
        return np.where(self.covers(directions), found, np.nan)

    def covers(self, directions: Floats) -> Bools:
        triangles = self._mesh.find_simplex(_flattened(directions))
        return np.asarray((triangles >= 0) & self._is_measured[triangles])

    def nearest(self, direction: Floats) -> int:
        return int((self.directions @ direction).argmax())

    def lobe(self, levels: Floats, start: int) -> tuple[int, Bools]:
        """The top of the lobe that holds a sample, and which samples are above half its power."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        while True:
            high = levels >= HALF_POWER * levels[start]
            edges = self._edges[high[self._edges].all(axis=1)]
            links = coo_array((np.ones(len(edges)), edges.T), shape=(len(levels),) * 2)
            labels = connected_components(links, directed=False)[1]
            joined = labels == labels[start]
            if levels[top := int(np.where(joined, levels, -1).argmax())] <= levels[start]:
                return start, joined
            start = top

    def sidelobes(self, levels: Floats, mains: Sequence[int], noise: Noise) -> list[int]:
        """The tops of the other lobes, highest first: those behind a dip to under half power."""
        summit, found = list(range(len(levels))), list[int]()
        heights, is_reached = levels.tolist(), [False] * len(levels)
        half = HALF_POWER * max(heights[each] for each in mains)

        def summit_of(at: int) -> int:
            while summit[at] != at:
                summit[at] = at = summit[summit[at]]
            return at

        # As the level sinks, lobes meet. The lesser then ends, and its height over the pass is
        # known.
        for at in np.argsort(-levels, kind="stable").tolist():
            is_reached[at], level = True, heights[at]
            if len(found) >= _MOST_SIDELOBES and level < heights[found[0]] / 30:
                break
            tops = {at} | {summit_of(each) for each in self._neighbours[at] if is_reached[each]}
            winner = max(tops, key=lambda top: (top in mains, heights[top], top != at))
            for top in tops - {winner}:
                summit[top] = winner
                climb = min(_CLIMB * float(noise.at(level)), 1.5 * level) if top != at else np.inf
                is_lobe = heights[top] > max(_LEAST_CLIMB * level, level + climb)
                if is_lobe and level < half and top not in mains:
                    found.append(top)
        found += [at for at, top in enumerate(summit) if is_reached[at] and at == top]
        return sorted(set(found) - set(mains), key=lambda top: -heights[top])[:_MOST_SIDELOBES]

    @cached_property
    def _neighbours(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.directions]
        for first, second in self._edges.tolist():
            found[first].append(second)
            found[second].append(first)
        return found


@lru_cache(maxsize=2)
def _surface(directions: bytes) -> Surface:
    return Surface(np.frombuffer(directions).reshape(-1, 3))


@dataclass(frozen=True, eq=False)
class Path:
    """Levels along a line of `directions`, which lie `arcs_deg` along it."""

    directions: Floats
    arcs_deg: Floats
    levels: Floats

    def direction_at(self, arc_deg: float) -> Floats:
        return normalized(
            np.array([np.interp(arc_deg, self.arcs_deg, own) for own in self.directions.T])
        )

    def tangent_at(self, arc_deg: float) -> Floats:
        return normalized(self.direction_at(arc_deg + 0.5) - self.direction_at(arc_deg - 0.5))

    def arc_nearest(self, direction: Floats) -> float:
        return float(self.arcs_deg[(self.directions @ direction).argmax()])


@dataclass(frozen=True, eq=False)
class Sampler:
    """Smooth levels between a surface's samples."""

    surface: Surface
    _power: Any
    _unit: float

    def at(self, directions: Floats) -> Floats:
        """It is NaN where nothing was measured."""
        levels = np.sqrt(np.maximum(self._power(_flattened(directions)), 0)) * self._unit
        return np.where(self.surface.covers(directions), levels, np.nan)

    def top_near(self, sample: int) -> tuple[Floats, float]:
        """The highest point within a step of a sample."""
        centre, step = self.surface.directions[sample], self.surface.steps_deg[sample]
        offsets = np.radians(step) * np.linspace(-1, 1, 21)
        up, across = units_across(centre)
        patch = normalized(centre + offsets[:, None, None] * up + offsets[:, None] * across)
        levels = np.nan_to_num(self.at(patch))
        best = np.unravel_index(levels.argmax(), levels.shape)
        return patch[best], float(levels[best])

    def path(self, origin: Floats, heading: Floats) -> Path:
        """The great circle that leaves `origin` towards `heading`, as far as it was measured."""
        step = max(float(self.surface.steps_deg[self.surface.nearest(origin)]), 90 / _MOST_SAMPLES)
        arcs = np.arange(-(90 // step), 90 // step + 1) * step
        tangent, turns = normalized(heading - (heading @ origin) * origin), np.radians(arcs)
        directions = np.outer(np.cos(turns), origin) + np.outer(np.sin(turns), tangent)
        levels = self.at(directions)
        known = ~np.isnan(levels)
        return Path(directions[known], arcs[known], levels[known])


@dataclass(frozen=True, eq=False)
class Reading:
    """One path's figures and their errors; its peak's direction, and its own heading there."""

    figures: CutMetrics
    errors: CutMetrics
    point: Floats
    tangent: Floats


def read_path(
    path: Path, near: Floats, difference_axis: Floats | None, noise: Noise
) -> Reading | None:
    """Reads the lobe nearest the direction `near`."""
    if len(path.levels) < _LEAST_SAMPLES or not path.levels.any():
        return None
    arc = path.arc_nearest(near)
    is_difference = difference_axis is not None and bool(
        abs(path.tangent_at(arc) @ difference_axis) > 0.5
    )
    own = path.levels.max() if is_difference else np.interp(arc, path.arcs_deg, path.levels)
    within_db = 3 + min(float(to_db(path.levels.max()) - to_db(own)), 20)
    figures, errors = cut_metrics(path.arcs_deg, path.levels, arc, within_db, is_difference, noise)
    if figures.peak_deg is None:
        return None
    point, tangent = path.direction_at(figures.peak_deg), path.tangent_at(figures.peak_deg)
    return Reading(figures, errors, point, tangent)


def path_of(line: Line, directions: Floats, magnitudes: Floats) -> Path:
    rows = line.rows[np.argsort(line.angles_deg, kind="stable")]
    own = directions[rows]
    arcs = np.concatenate([[0], np.cumsum(degrees_apart(own[1:], own[:-1]))])[: len(own)]
    return Path(own, arcs - arcs.max(initial=0) / 2, magnitudes[rows])


def area_metrics(
    surface: Surface, levels: Floats, tops: Floats, noise: Noise
) -> tuple[MapMetrics, MapMetrics]:
    """The figures of the lobes that hold `tops`: one direction, or a difference beam's two."""
    mains = [surface.lobe(levels, surface.nearest(each))[0] for each in tops]
    sampler = surface.sampler(levels)
    summits = np.array([sampler.top_near(each)[0] for each in mains])
    centre, axis, headings = normalized(summits.mean(axis=0)), None, _along_u_and_v(summits[0])
    if len(set(mains)) > 1:
        axis = normalized(summits[0] - summits[1])
        headings = np.array([axis, np.cross(summits[0], axis)])
    readings = [
        read_path(sampler.path(origin, heading), origin, axis, noise)
        for origin, heading in zip((centre, summits[0]), headings, strict=True)
    ]
    figures, errors = _combined([each for each in readings if each])
    others = [sampler.top_near(each)[1] for each in surface.sidelobes(levels, mains, noise)]
    return _with_sidelobe(figures, errors, max(others, default=0.0), noise)


def _along_u_and_v(direction: Floats) -> Floats:
    """The ways in which only u changes, and only v: those of the principal cuts."""
    x, y, _ = np.eye(3)
    return np.array([np.cross(y, direction) + 1e-9 * x, np.cross(direction, x) + 1e-9 * y])


def line_metrics(
    paths: Sequence[Path],
    is_through: Sequence[bool],
    aimed: Floats,
    difference_axis: Floats | None,
    noise: Noise,
) -> tuple[MapMetrics, MapMetrics]:
    """The figures of several cuts. Only those that pass through the beam show its peak."""
    readings, highest = [], 0.0
    for path, counts in zip(paths, is_through, strict=True):
        if counts and (reading := read_path(path, aimed, difference_axis, noise)):
            readings.append(reading)
            if (own := reading.figures).sidelobe_db is not None:
                highest = max(highest, float(from_db(own.sidelobe_db + (own.peak_db or 0))))
    return _with_sidelobe(*_combined(readings), highest, noise)


def _combined(readings: Sequence[Reading]) -> tuple[MapMetrics, MapMetrics]:
    """The peak lies where each cut says that it does, along that cut's own direction."""
    if not readings:
        return MapMetrics(), MapMetrics()
    best = max(readings, key=lambda each: each.figures.peak_db or 0)
    units = units_across(best.point)[::-1]
    tangents = np.array([each.tangent for each in readings]) @ units.T
    solver = np.linalg.pinv(tangents, rcond=0.2)
    shift = solver @ [(each.point - best.point) @ each.tangent for each in readings]
    angles = azimuth_elevation(normalized(best.point + shift @ units))
    spreads = np.linalg.norm(solver * [each.errors.peak_deg or 0 for each in readings], axis=1)
    spreads[0] /= max(np.cos(np.radians(angles[1])), 0.1)
    # Along an axis that no cut follows, the peak's place is unknown.
    is_known = np.diag(solver @ tangents) > 0.9
    nearest = np.abs(tangents).argmax(axis=0)
    along = [
        readings[at] if abs(tangents[at, axis]) > 0.7 else None for axis, at in enumerate(nearest)
    ]

    def figures(places: Sequence[Any], part: str) -> MapMetrics:
        az, el = (float(at) if ok else None for at, ok in zip(places, is_known, strict=True))
        wide, high = (each and getattr(each, part).beamwidth_deg for each in along)
        return MapMetrics(az, wide, None, getattr(best, part).peak_db, az, el, high)

    return figures(angles, "figures"), figures(spreads.tolist(), "errors")


def _with_sidelobe(
    figures: MapMetrics, errors: MapMetrics, level: float, noise: Noise
) -> tuple[MapMetrics, MapMetrics]:
    if figures.peak_db is None or not level:
        return figures, errors
    spread = np.hypot(DB_PER_NEPER * noise.at(level) / level, errors.peak_db or 0)
    return (
        replace(figures, sidelobe_db=float(to_db(level)) - figures.peak_db),
        replace(errors, sidelobe_db=float(spread)),
    )


def _flattened(directions: Floats) -> Floats:
    """θ · (cos φ, sin φ): a flat map that keeps neighbours together, even behind the array."""
    sines = np.linalg.norm(directions[..., :2], axis=-1, keepdims=True)
    return np.asarray(
        directions[..., :2] * np.arctan2(sines, directions[..., 2:]) / np.maximum(sines, 1e-300)
    )
