"""A pattern that was measured in two dimensions, against its prediction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.checks import MapChecker, unsettled
from beamctl.measurement.comparison import (
    MAIN_BEAM,
    Comparison,
    Figures,
    Limits,
    Match,
    change,
    with_polarization,
)
from beamctl.measurement.coverage import MIN_SAMPLES
from beamctl.measurement.map_metrics import (
    MapMetrics,
    Surface,
    area_metrics,
    line_metrics,
    path_of,
    read_path,
)
from beamctl.measurement.noise import Noise
from beamctl.model.directions import (
    degrees_apart,
    format_azimuth_elevation,
    frame_at,
    in_front,
    normalized,
)
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.figures.metrics import Aim, find_lobes, scan_plane_rad
from beamctl.model.findings import Finding
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Line, Pattern, PatternMap, field_towards
from beamctl.model.units import Bools, Floats, heading_of
from beamctl.range.view import ProbeView, far_field_of
from beamctl.synthesis.beam import Goal

# Some stop must come within the first share of the main lobe's top, and to resolve it, the second.
_NEAREST_STOP, _RESOLVING_STOP = 0.5, 0.8
_STEPS_TO_THE_TOP = 12


@dataclass(frozen=True, eq=False)
class BeamInMap:
    """A predicted beam. `tops` are its main lobe's direction, or a difference beam's two.

    `peak` is its level there as the probe sees it, which is what levels are drawn against.
    """

    pattern: Pattern
    aim: Aim
    tops: Floats
    peak: float

    @classmethod
    def of(cls, pattern: Pattern, aim: Aim) -> "BeamInMap":
        tops = in_front(find_lobes(far_field_of(pattern), aim).tops)
        return cls(
            pattern, aim, tops, max(float(np.abs(field_towards(pattern, tops)).max()), 1e-300)
        )

    @property
    def difference_axis(self) -> Floats | None:
        axis = self.aim.difference_axis
        return None if axis is None else np.append(axis, 0)

    def main_lobe(self, directions: Floats, levels: Floats) -> Bools:
        """The directions, with these predicted `levels`, from which the way to a top never dips."""
        rows = np.flatnonzero(levels >= MAIN_BEAM)
        nearest = self.tops[(directions[rows] @ self.tops.T).argmax(axis=1)]
        ways = normalized(np.linspace(directions[rows], nearest, _STEPS_TO_THE_TOP))
        lowest = np.abs(field_towards(self.pattern, ways)).min(axis=0) / self.peak
        main = np.zeros(len(levels), bool)
        main[rows] = lowest >= np.minimum(0.9 * levels[rows], HALF_POWER)
        return main

    def miss(self, directions: Floats) -> str | None:
        """Says so, if these stops miss the beam."""
        levels = np.abs(field_towards(self.pattern, directions)) / self.peak
        if np.any(levels[self.main_lobe(directions, levels)] >= _NEAREST_STOP):
            return None
        where = format_azimuth_elevation(self.tops[0].round(3))
        return f"the stops miss the beam, which lies at {where}; measure across it in finer steps"


def in_front_only(measured: PatternMap) -> PatternMap:
    """The samples that a comparison counts: those within 90° of boresight."""
    front = measured.directions[:, 2] >= -1e-9
    if front.all():
        return measured
    place = np.cumsum(front) - 1
    phases, parts = measured.phases_deg, measured.parts
    return PatternMap(
        measured.directions[front],
        measured.magnitudes[front],
        measured.frequency_hz,
        None if phases is None else phases[front],
        None if parts is None else parts[front],
        tuple(
            Line(line.name, place[line.rows[kept]], line.angles_deg[kept])
            for line in measured.lines
            for kept in [front[line.rows]]
        ),
    )


def compare_map(measured: PatternMap, pattern: Pattern, goal: Goal, limits: Limits) -> Comparison:
    """Does for a raster or several cuts what `compare_cut` does for one cut."""
    measured, beam = in_front_only(measured), BeamInMap.of(pattern, goal.aim)
    directions = measured.directions
    if (count := len(np.unique(directions.round(9), axis=0))) < MIN_SAMPLES:
        raise InputError(
            f"only {count} measured directions lie within 90° of boresight; a comparison needs "
            f"{MIN_SAMPLES}"
        )
    fields = field_towards(pattern, directions) / beam.peak
    travelled = np.concatenate([[0], np.cumsum(degrees_apart(directions[1:], directions[:-1]))])
    along, once = np.unique(travelled.round(6), return_index=True)
    match = Match.of(measured.magnitudes, measured.phases_deg, fields, along, once)
    main = beam.main_lobe(directions, match.predicted)
    seen = main.sum() >= 5 and match.predicted[main].max() > _RESOLVING_STOP

    figures, notes = Figures(MapMetrics(), MapMetrics(), MapMetrics()), []
    checks = unsettled(goal, "the stops miss the beam, from which its level counts")
    read = _reader(measured, beam, match.predicted, main)
    if miss := beam.miss(directions):
        notes.append(Finding("main_beam_not_covered", miss, fails=True))
    else:
        (got, errors), (expected, _) = (
            read(each, match.noise) for each in (match.measured, match.predicted)
        )
        figures = _figures(got, errors, expected, is_line(pattern.positions_wavelengths))
        width_of = partial(_width_in_scan_plane, measured, beam, match.noise)
        if checks:
            checker = MapChecker(directions, match.measured, match.noise, pattern, goal, width_of)
            checks = checker.checks()
        if not seen:
            message = (
                "the stops do not resolve the main beam, so only the stray signal is known; "
                "measure across it in finer steps"
            )
            notes.append(Finding("main_beam_not_covered", message))
    seen = seen and not miss
    comparison = match.judged(
        figures, main if seen else None, checks, notes, limits, pattern.frequency_hz
    )
    comparison = replace(comparison, layout="cuts" if measured.lines else "raster")
    if isinstance(pattern, ProbeView) and not miss:
        far = np.abs(field_towards(far_field_of(pattern), directions)) / beam.peak
        comparison = replace(comparison, far_field=read(far, Noise())[0])
    if measured.parts is None or not seen:
        return comparison
    peak = directions[main][match.measured[main].argmax()]
    if (
        beam.difference_axis is None
        and got.azimuth_deg is not None
        and got.elevation_deg is not None
    ):
        peak = frame_at(got.azimuth_deg, got.elevation_deg)[0]
    return with_polarization(comparison, measured, np.flatnonzero(main), peak, pattern)


def _reader(
    measured: PatternMap, beam: BeamInMap, predicted: Floats, main: Bools
) -> Callable[[Floats, Noise], tuple[MapMetrics, MapMetrics]]:
    """The one way in which figures are read from any levels at the measured directions."""

    def read(levels: Floats, noise: Noise) -> tuple[MapMetrics, MapMetrics]:
        if not levels.any():
            return MapMetrics(), MapMetrics()
        if not measured.lines:
            surface = Surface.of(measured.directions)
            return area_metrics(surface, surface.merged(levels), beam.tops, noise)
        paths = [path_of(line, measured.directions, levels) for line in measured.lines]
        through = [
            bool(np.any((predicted * main)[line.rows] >= _NEAREST_STOP)) for line in measured.lines
        ]
        aimed = in_front(beam.aim.direction)
        return line_metrics(paths, through, aimed, beam.difference_axis, noise)

    return read


def _figures(got: MapMetrics, errors: MapMetrics, expected: MapMetrics, is_fan: bool) -> Figures:
    """The pointing error is the angle between two peaks, and the width's is the greater of two."""
    shifts = [
        change(got.azimuth_deg, expected.azimuth_deg),
        change(got.elevation_deg, expected.elevation_deg),
    ]
    widths = [
        change(got.beamwidth_deg, expected.beamwidth_deg),
        change(got.elevation_beamwidth_deg, expected.elevation_beamwidth_deg),
    ]
    pointing = spread = None
    if any(each is not None for each in shifts):
        peaks = [
            frame_at(own.azimuth_deg or 0, own.elevation_deg or 0)[0] for own in (got, expected)
        ]
        pointing = float(degrees_apart(*peaks))
        spread = float(np.hypot(errors.azimuth_deg or 0, errors.elevation_deg or 0))
        if is_fan:
            # A line's beam is a cone round its axis, along which its top may lie anywhere.
            cones = np.degrees(np.arcsin([each[0] for each in peaks]))
            pointing, spread = float(abs(cones[0] - cones[1])), errors.azimuth_deg
    known = [each for each in widths[: 2 - is_fan] if each is not None]
    return Figures(got, errors, expected, pointing, spread, max(known, key=abs, default=None))


def _width_in_scan_plane(
    measured: PatternMap, beam: BeamInMap, noise: Noise, levels: Floats
) -> tuple[float, float] | None:
    is_fan, top = is_line(beam.pattern.positions_wavelengths), beam.tops[0]
    heading = np.append(heading_of(0.0 if is_fan else scan_plane_rad(beam.aim)), 0)
    if measured.lines:
        paths = [path_of(line, measured.directions, levels) for line in measured.lines]
    else:
        surface = Surface.of(measured.directions)
        paths = [surface.sampler(surface.merged(levels)).path(top, heading)]
    for path in paths:
        reading = read_path(path, top, None, noise)
        if reading and (width := reading.figures.beamwidth_deg):
            is_along = abs(reading.tangent @ normalized(heading - (heading @ top) * top)) > 0.99
            if is_along and degrees_apart(reading.point, top) < width / 3:
                return width, reading.errors.beamwidth_deg or 0.0
    return None
