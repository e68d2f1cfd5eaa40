"""A trace as the cuts, maps and columns that reports, exports and the console show.

Levels are magnitudes over the predicted peak, with the readings scaled as a comparison scales them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.comparison import best_scale
from beamctl.measurement.coverage import BeamSweep, beam_in_cut
from beamctl.measurement.map_comparison import BeamInMap, in_front_only
from beamctl.measurement.map_metrics import Surface
from beamctl.measurement.peak_figures import axial_ratios_db, co_and_cross, polarization_of
from beamctl.measurement.traces import Trace
from beamctl.model.directions import azimuth_elevation, frame_at, in_front, normalized
from beamctl.model.pattern import Cut, Pattern, PatternMap, field_towards
from beamctl.model.units import Complexes, Floats, is_in_front, to_db, wrap_deg
from beamctl.range.view import ProbeView, far_field_of

_DENSE, _PIXELS = 721, 141
MapKind = Literal["azel", "uv"]
MAP_KINDS: tuple[MapKind, ...] = ("azel", "uv")


@dataclass(frozen=True, eq=False)
class DrawnCut:
    """`measured`, `expected` and the two `polarizations` [angle, (co, cross)] are at rising angles.

    The patterns are at `dense_deg`. `far_field` is None unless the probe is near.
    """

    name: str
    label: str
    angles_deg: Floats
    measured: Floats
    expected: Floats
    dense_deg: Floats
    predicted: Floats
    ideal: Floats
    far_field: Floats | None
    polarizations: Floats | None


@dataclass(frozen=True, eq=False)
class DrawnMap:
    """Levels in dB as [y, x], which are NaN where nothing was measured."""

    x: Floats
    y: Floats
    panels: dict[str, Floats]


def drawn_cuts(trace: Trace) -> list[DrawnCut]:
    """The cuts that were measured; or of a raster, the two through the beam."""
    if isinstance(trace.measured, Cut):
        return [_plain_cut(trace, trace.measured)]
    scaled = _ScaledMap(trace, trace.measured)
    return scaled.lines() if trace.measured.lines else scaled.principal_cuts()


def drawn_map(trace: Trace, kind: MapKind) -> DrawnMap:
    """Measured, predicted, and the size of their difference, against az and el or u and v."""
    assert isinstance(trace.measured, PatternMap)
    return _ScaledMap(trace, trace.measured).gridded(kind)


def is_raster(trace: Trace) -> bool:
    return isinstance(trace.measured, PatternMap) and not trace.measured.lines


def pattern_columns(trace: Trace) -> dict[str, Any]:
    """A row for each direction, with everything that is known there."""
    measured, pattern = trace.measured, trace.predicted
    assert isinstance(pattern, Pattern)
    directions, sizes = measured.directions, measured.magnitudes
    if isinstance(measured, Cut):
        peak = beam_in_cut(pattern, trace.aim, measured.phi_deg).peak
    else:
        peak = BeamInMap.of(pattern, trace.aim).peak
    expected, front = np.abs(field_towards(pattern, directions)) / peak, directions[:, 2] >= -1e-9
    scale = best_scale(sizes[front], expected[front])
    azimuth, elevation = azimuth_elevation(directions)
    columns = {
        "azimuth_deg": azimuth.round(6) + 0.0,
        "elevation_deg": elevation.round(6) + 0.0,
        "u": directions[:, 0],
        "v": directions[:, 1],
        "measured_db": to_db(scale * sizes),
        "predicted_db": to_db(expected),
        "difference_db": to_db(scale * sizes - expected),
    }
    if isinstance(pattern, ProbeView):
        columns["far_field_db"] = to_db(field_towards(far_field_of(pattern), directions) / peak)
    if trace.is_absolute:
        columns["realized_gain_dbi"] = to_db(sizes)
    if (parts := measured.parts) is not None:
        columns["v_db"], columns["h_db"] = to_db(scale * parts).T
        columns["co_db"], columns["cross_db"] = to_db(scale * _co_and_cross(parts)).T
        if np.iscomplexobj(parts):
            columns["axial_ratio_db"] = axial_ratios_db(parts)
    return columns


def _co_and_cross(parts: Complexes | Floats) -> Floats:
    """Co-polar is whichever polarisation the strongest sample is nearest."""
    if not len(parts):
        return np.zeros((0, 2))
    strongest = parts[np.linalg.norm(parts, axis=1).argmax()]
    return co_and_cross(parts, polarization_of(strongest).co_polarization or "v")


def _plain_cut(trace: Trace, cut: Cut) -> DrawnCut:
    order = np.argsort(wrap_deg(cut.angles_deg), kind="stable")
    order = order[is_in_front(cut.angles_deg[order])]
    angles, pattern = wrap_deg(cut.angles_deg[order]), trace.predicted
    beam, ideal = (beam_in_cut(each, trace.aim, cut.phi_deg) for each in (pattern, trace.intended))
    expected = np.abs(pattern.cut(angles, cut.phi_deg)) / beam.peak
    scale, far = best_scale(cut.magnitudes[order], expected), None
    if isinstance(pattern, ProbeView):
        far = np.abs(far_field_of(pattern).cut(beam.angles_deg, cut.phi_deg)) / beam.peak
    swept = "Steering angle" if isinstance(pattern, BeamSweep) else "Angle from boresight"
    return DrawnCut(
        "",
        f"{swept} (°), φ = {cut.phi_deg:g}° cut",
        angles,
        scale * cut.magnitudes[order],
        expected,
        beam.angles_deg,
        beam.levels / beam.peak,
        ideal.levels / ideal.peak,
        far,
        None if cut.parts is None else scale * _co_and_cross(cut.parts[order]),
    )


class _ScaledMap:
    def __init__(self, trace: Trace, measured: PatternMap) -> None:
        assert isinstance(trace.predicted, Pattern) and isinstance(trace.intended, Pattern)
        self._map = own = in_front_only(measured)
        self._beam, self._ideal = (
            BeamInMap.of(each, trace.aim) for each in (trace.predicted, trace.intended)
        )
        self._expected = _levels(self._beam, own.directions)
        scale = best_scale(own.magnitudes, self._expected)
        self._levels = scale * own.magnitudes
        self._both = None if own.parts is None else scale * _co_and_cross(own.parts)

    def lines(self) -> list[DrawnCut]:
        cuts = []
        for line in self._map.lines:
            angles, first = np.unique(line.angles_deg, return_index=True)
            if len(rows := line.rows[first]) > 1:
                directions = self._map.directions[rows]
                both = None if self._both is None else self._both[rows]
                path = partial(_between, angles, directions)
                cuts.append(
                    self._cut(
                        line.name,
                        "",
                        angles,
                        path,
                        np.array([self._levels[rows], self._expected[rows]]),
                        both,
                    )
                )
        return cuts

    def principal_cuts(self) -> list[DrawnCut]:
        surface, top = Surface.of(self._map.directions), self._beam.tops[0]
        step = float(np.median(surface.steps_deg))
        angles = np.arange(-(90 // step), 90 // step + 1) * step
        series = [self._levels, self._expected, *(() if self._both is None else self._both.T)]
        samplers = [surface.sampler(surface.merged(each)) for each in series]
        cuts = []
        for name, sine, order in (
            ("azimuth cut", top[1], [0, 1, 2]),
            ("elevation cut", top[0], [1, 0, 2]),
        ):
            path = partial(_on_cone, float(np.degrees(np.arcsin(sine))), order)
            levels = np.array([each.at(path(angles)) for each in samplers])
            if (known := ~np.isnan(levels[0])).sum() > 1:
                both = None if self._both is None else levels[2:, known].T
                cuts.append(
                    self._cut(name, ", interpolated", angles[known], path, levels[:2, known], both)
                )
        return cuts

    def gridded(self, kind: MapKind) -> DrawnMap:
        surface = Surface.of(self._map.directions)
        places = (
            azimuth_elevation(surface.directions) if kind == "azel" else surface.directions.T[:2]
        )
        if min(np.ptp(own) for own in places) < 1e-6:
            raise InputError("the measured directions do not yet cover an area")
        x, y = (np.linspace(own.min(), own.max(), _PIXELS) for own in places)
        points = np.stack(np.meshgrid(x, y), axis=-1)
        directions = frame_at(x, y[:, None])[0] if kind == "azel" else in_front(points)
        is_visible = np.linalg.norm(points, axis=-1) <= (np.inf if kind == "azel" else 1)
        series = {
            "measured": self._levels,
            "predicted": self._expected,
            "difference": self._levels - self._expected,
        }
        if self._both is not None:
            series["cross"] = self._both[:, 1]
        panels = {}
        for name, levels in series.items():
            sizes = surface.linear(surface.merged(levels), directions)
            panels[name] = np.where(is_visible, to_db(sizes), np.nan)
        if isinstance(pattern := self._beam.pattern, ProbeView):
            far = to_db(field_towards(far_field_of(pattern), directions) / self._beam.peak)
            panels["far_field"] = np.where(np.isnan(panels["measured"]), np.nan, far)
        return DrawnMap(x, y, panels)

    def _cut(
        self,
        name: str,
        remark: str,
        angles: Floats,
        path: Callable[[Floats], Floats],
        levels: Floats,
        both: Floats | None,
    ) -> DrawnCut:
        """`levels` has a row of those measured, and a row of those expected."""
        dense, beam, far = np.linspace(angles[0], angles[-1], _DENSE), self._beam, None
        if isinstance(beam.pattern, ProbeView):
            far = np.abs(field_towards(far_field_of(beam.pattern), path(dense))) / beam.peak
        return DrawnCut(
            name,
            f"Angle along the {name} (°){remark}",
            angles,
            levels[0],
            levels[1],
            dense,
            _levels(beam, path(dense)),
            _levels(self._ideal, path(dense)),
            far,
            both,
        )


def _levels(beam: BeamInMap, directions: Floats) -> Floats:
    return np.abs(field_towards(beam.pattern, directions)) / beam.peak


def _between(known_deg: Floats, directions: Floats, angles_deg: Floats) -> Floats:
    return normalized(
        np.column_stack([np.interp(angles_deg, known_deg, own) for own in directions.T])
    )


def _on_cone(aside_deg: float, order: list[int], angles_deg: Floats) -> Floats:
    return frame_at(angles_deg, aside_deg)[0][:, order]
