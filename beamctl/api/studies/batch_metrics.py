"""The figures of thousands of slightly different patterns at once, to about 0.05 dB.

Matrix products sample them all. Tops are then refined by parabolas, so the samples can be few.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array_factor import on_square, phasors
from beamctl.model.elements.element import is_embedded
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.figures.main_region import main_region
from beamctl.model.figures.metrics import Aim, find_lobes, scan_plane_rad
from beamctl.model.geometry import is_line, lattice_of
from beamctl.model.pattern import Pattern, element_terms, extent, front_amplitude
from beamctl.model.units import Batch, Bools, Complexes, Floats, Ints, heading_of
from beamctl.model.zones import HORIZON

_SAMPLES_PER_LOBE = 9
_CUT_SAMPLES = 97
_BATCH_VALUES = 1 << 19
_TRANSFORMED_FROM = 200
# A table of each element's field in each direction may take 1 GiB.
_MOST_TERMS = 1 << 27


class BatchMetrics:
    """For patterns near `nominal`. `probes` are rows of (u, v) whose fields are wanted too.

    `element_fields` maps such rows to [point, element], where they are not the nominal pattern's.
    """

    def __init__(
        self,
        nominal: Pattern,
        aim: Aim,
        probes: Floats,
        element_fields: Callable[[Floats], Complexes] | None = None,
    ) -> None:
        self._nominal = nominal
        positions = nominal.positions_wavelengths
        self._line = is_line(positions)
        top = np.array(find_lobes(nominal, replace(aim, others=())).tops[0])
        density = _SAMPLES_PER_LOBE * (np.pi / 2 if self._line else 1)
        counts = 2 * np.maximum(extent(nominal) * density, 48).astype(int) + 1
        u, v = np.linspace(-1, 1, counts[0]), np.linspace(-1, 1, counts[1])
        # A line is sampled evenly in angle, since element patterns change fast near u = ±1.
        self._axes = (np.sin(u * np.pi / 2), np.zeros(1)) if self._line else (u, v)
        points = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1)
        self._visible = np.linalg.norm(points, axis=-1) <= 1
        self._element = self._amplitude(points)
        self._dense = self._line or is_embedded(nominal.element) or element_fields is not None
        self._lattice = lattice_of(positions)
        if element_fields is not None:
            self._left = _tabled(element_fields, points.reshape(-1, 2), len(positions))
            self._element = np.ones_like(self._element)
        elif self._dense:
            self._left = element_terms(nominal, points.reshape(-1, 2)).T.astype(
                np.complex64, order="C"
            )
        else:
            x, y = self._lattice.axes if self._lattice else positions.T
            self._left = phasors(np.outer(u, x)).astype(np.complex64)
            self._right = phasors(np.outer(y, v)).astype(np.complex64)

        cells = np.indices(self._visible.shape).reshape(2, -1).T
        indices = cells - self._cell_of(np.array(aim.direction))
        reach = (
            1.2 * np.linalg.norm(self._cell_of(top) - self._cell_of(np.array(aim.direction))) + 1
        )
        levels = self._levels(nominal.weights[None]).ravel()
        core = np.linalg.norm(indices, axis=1) <= reach
        self._main = main_region(indices, levels, core).reshape(self._visible.shape) & self._visible
        self._main_cells = np.flatnonzero(self._main)
        self._others = np.zeros_like(self._main)
        for offsets in (cells - self._cell_of(np.array(each)) for each in aim.others):
            own = main_region(offsets, levels, np.linalg.norm(offsets, axis=1) <= 1)
            self._others |= own.reshape(self._main.shape)

        self._angles, cut = self._main_cut(top, 0.0 if self._line else scan_plane_rad(aim), points)
        count = 0 if self._line else int(np.pi * counts.max())
        rim = HORIZON.at(np.linspace(0, 1, count))
        self._rim_is_main = (self._main | self._others)[tuple(self._cell_of(rim).T)]
        extra = np.vstack([cut, rim, probes])
        if element_fields is None:
            rows = element_terms(nominal, extra) * self._amplitude(extra)[:, None]
        else:
            rows = element_fields(extra)
        self._extra = rows.T.astype(np.complex64, order="C")
        self._splits = np.cumsum([len(cut), len(rim)])
        self.batch_size = int(np.clip(_BATCH_VALUES // self._visible.size, 1, 1024))

    def __call__(self, weights: Complexes) -> dict[str, Floats]:
        """For weights [trial, element]. A figure that does not exist is NaN."""
        levels = self._levels(weights)
        cut, rim, probes = np.split(
            np.abs(weights.astype(np.complex64) @ self._extra), self._splits, 1
        )
        trials = np.arange(len(weights))
        best = self._main_cells[levels.reshape(len(trials), -1)[:, self._main_cells].argmax(axis=1)]
        peak, where = self._refined(levels, trials, *np.unravel_index(best, self._main.shape))
        top, angle, width = _lobe_in_cut(cut, self._angles)
        if self._line:
            peak, where = top, np.column_stack([np.sin(angle), 0 * angle])
        peak = np.maximum(peak, 1e-15)

        rivals = self._highest_sidelobes(levels, peak)
        sidelobe = (rim * ~self._rim_is_main).max(axis=1, initial=0).astype(float)
        np.maximum.at(sidelobe, rivals[0], self._refined(levels, *rivals)[0])
        with np.errstate(divide="ignore"):
            sidelobe_db = np.where(sidelobe > 0, 20 * np.log10(sidelobe / peak), np.nan)
        return {
            "peak": peak,
            "top": where,
            "sidelobe_db": sidelobe_db,
            "beamwidth_deg": np.degrees(width),
            "probes": probes.astype(float),
        }

    def _highest_sidelobes(self, levels: Batch, peaks: Floats) -> tuple[Ints, ...]:
        """The (trial, u, v) of each top that could be its trial's highest sidelobe."""
        tops = np.flatnonzero(_local_maxima(levels) & (self._visible & ~self._others))
        heights, (trials, cells) = levels.ravel()[tops], np.divmod(tops, self._main.size)
        # In the main lobe, only a top under half power lies beyond a minimum under half power.
        heights *= ~self._main.ravel()[cells] | (heights < HALF_POWER * peaks[trials])
        highest = np.zeros(len(levels), heights.dtype)
        np.maximum.at(highest, trials, heights)
        return np.unravel_index(tops[heights > 0.85 * highest[trials]], levels.shape)

    def _amplitude(self, points: Floats) -> Batch:
        nominal = self._nominal
        amplitude = front_amplitude(
            nominal.element, points[..., 0], points[..., 1], nominal.frequency_hz
        )
        return amplitude.astype(np.float32)

    def _levels(self, weights: Complexes) -> Batch:
        """[trial, u, v]. The grid runs on past the horizon, so tops beside it can be refined."""
        single = weights.astype(np.complex64)
        fields: Batch
        if self._dense:
            fields = (single @ self._left).reshape(-1, *self._visible.shape)
        elif self._lattice:
            fields = self._left @ self._lattice.table(single) @ self._right
        elif single.shape[1] < _TRANSFORMED_FROM:
            fields = (self._left * single[:, None]) @ self._right
        else:
            across, up = self._visible.shape
            fields = on_square(self._nominal.positions_wavelengths, weights, (across, up), 1e-5)
        levels = np.abs(fields).astype(np.float32, copy=False)
        levels *= self._element
        return np.asarray(levels)

    def _refined(self, levels: Batch, trials: Ints, *cell: Ints) -> tuple[Floats, Floats]:
        """The heights and places of the tops at the given cells."""
        middle = levels[trials, *cell].astype(float)
        heights, places = middle.copy(), []
        for axis, values in enumerate(self._axes):
            inner = (cell[axis] > 0) & (cell[axis] < len(values) - 1)
            low, high = (
                levels[
                    trials,
                    *(each + step * inner * (other == axis) for other, each in enumerate(cell)),
                ]
                for step in (-1, 1)
            )
            shift = np.clip(
                (high - low) / np.maximum(4 * middle - 2 * low - 2 * high, 1e-30), -1, 1
            )
            heights += shift * (high - low) / 4
            places.append(values[cell[axis]] + shift * 2 / max(len(values) - 1, 1))
        return heights, np.column_stack(places)

    def _cell_of(self, points: Floats) -> Ints:
        places = [
            np.interp(points[..., axis], values, np.arange(len(values)))
            for axis, values in enumerate(self._axes)
        ]
        return np.stack(places, axis=-1).round().astype(int)

    def _main_cut(self, top: Floats, phi: float, points: Floats) -> tuple[Floats, Floats]:
        """Angles and directions across the main lobe, along the circle in the plane of scan."""
        heading = heading_of(phi)
        along = points[self._main] @ heading
        across = top - (top @ heading) * heading
        radius = np.sqrt(max(1 - float(across @ across), 1e-12))
        margin = 0.1 * np.ptp(along)
        ends = np.arcsin(
            np.clip(np.array([along.min() - margin, along.max() + margin]) / radius, -1, 1)
        )
        angles = np.linspace(ends[0], ends[1], _CUT_SAMPLES)
        return angles, across + np.outer(radius * np.sin(angles), heading)


def _tabled(element_fields: Callable[[Floats], Complexes], points: Floats, size: int) -> Batch:
    """The fields as [element, point], worked out a block at a time."""
    if len(points) * size > _MOST_TERMS:
        raise InputError(
            "`edge_db`, or `patch_q` with `coupling_db`, gives each element its own pattern, and "
            "this array is too large for that; study one of up to about 32 × 32, or remove them"
        )
    table, step = np.empty((size, len(points)), np.complex64), _BATCH_VALUES // size + 1
    for start in range(0, len(points), step):
        table[:, start : start + step] = element_fields(points[start : start + step]).T
    return table


def _local_maxima(levels: Batch) -> Bools:
    """Where no neighbour in u or v, diagonals included, is higher."""
    around = levels
    for axis in (1, 2) if levels.shape[2] > 1 else (1,):
        before, around = np.moveaxis(around, axis, 0), around.copy()
        after = np.moveaxis(around, axis, 0)
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
    return levels >= around


def _lobe_in_cut(levels: Batch, angles: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's top, its angle, and the half-power width round it."""
    rows, count, step = np.arange(len(levels)), len(angles), angles[1] - angles[0]
    best = levels.argmax(axis=1)
    inner = (best > 0) & (best < count - 1)
    low, middle, high = (levels[rows, best + way * inner].astype(float) for way in (-1, 0, 1))
    shift = (high - low) / np.maximum(4 * middle - 2 * low - 2 * high, 1e-30)
    top = middle + shift * (high - low) / 4
    below, places = levels < (HALF_POWER * top)[:, None], np.arange(count)
    first = np.where(below & (places < best[:, None]), places, -1).max(axis=1)
    last = np.where(below & (places > best[:, None]), places, count).min(axis=1)
    exists = (first >= 0) & (last < count)
    width = (last - first).astype(float)
    for outer, way in ((first, 1), (last, -1)):
        outside, inside = (
            levels[rows, np.clip(outer + way * each, 0, count - 1)] for each in (0, 1)
        )
        width -= (HALF_POWER * top - outside) / np.maximum(inside - outside, 1e-30) * exists
    return top, angles[best] + shift * step, np.where(exists, width * step, np.nan)
