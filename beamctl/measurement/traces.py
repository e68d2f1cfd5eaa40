"""A run's raw readings as patterns: gated, put in dBi, with their polarisations together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.comparison import Limits
from beamctl.measurement.coverage import BeamSweep
from beamctl.measurement.runs import MeasuredRun, RunSetup
from beamctl.model.array import PhasedArray
from beamctl.model.directions import rolled, units_across
from beamctl.model.excitation import mismatch
from beamctl.model.figures.metrics import Aim
from beamctl.model.findings import Finding
from beamctl.model.geometry import centre_of
from beamctl.model.pattern import Cut, Line, Pattern, PatternMap, field_towards
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.spec import Flag, Spec
from beamctl.model.units import (
    Complexes,
    Floats,
    Ints,
    asin_deg,
    format_hz,
    heading_of,
    to_uv,
    wrap_deg,
)
from beamctl.range.gating import (
    Gating,
    Nanoseconds,
    Span,
    added_delay,
    find_gate,
    review_gate,
    spread_s,
)
from beamctl.range.geometry import Poses, RangeGeometry, range_that_fits
from beamctl.range.near_field import FarField, PlanarScan, transform
from beamctl.range.response import Ports
from beamctl.range.view import view_of

_Measured = TypeVar("_Measured", Cut, PatternMap)
# Fewer readings than this fit any range.
_LEAST_TO_TELL = 10


class GateChoice(Spec):
    """Whether to gate, and where. By default a run is gated as its bench said."""

    gate: Flag | None = None
    gate_delay_ns: Nanoseconds | None = None
    gate_span_ns: Span | None = None

    def wants_gate(self, usually: bool) -> bool:
        placed = self.given("gate_delay_ns", "gate_span_ns")
        if placed and self.gate is False:
            raise InputError(f"`{placed[0]}` places a gate, and gating is off; leave one out")
        return bool(placed) or (usually if self.gate is None else self.gate)


class Judging(Limits, GateChoice):
    """How to judge a stored run."""

    @property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include=set(Limits.model_fields)))


@dataclass(frozen=True)
class Trace:
    """One beam at one frequency: measured, predicted from its codes, and ideal.

    The patterns are as the probe sees them. If it `is_absolute`, a magnitude's square is a gain.
    A pattern that was worked out from a planar scan has the `far_field` that it is of.
    """

    measured: Cut | PatternMap
    aim: Aim
    predicted: Pattern | BeamSweep
    intended: Pattern | BeamSweep
    is_absolute: bool = False
    far_field: FarField | None = None


@dataclass(frozen=True)
class MeasuredBeam:
    """One curve for each frequency. `trace` makes it from the frequency's index when asked.

    `planned` holds the one beam that was cut, or all those that were swept past a fixed probe.
    """

    name: str
    aim: Aim
    planned: Sequence[PlannedBeam]
    trace: Callable[[int], Trace]


def gated_run(
    run: MeasuredRun, choice: GateChoice, at_hz: Floats | None = None
) -> tuple[MeasuredRun, Gating | None]:
    """The run at the frequencies that were asked for, or `at_hz`; and the gate, if there is one."""
    setup, samples, keys = run.setup, run.samples, run.setup.gate
    at_hz = setup.wanted_hz if at_hz is None else at_hz
    if not (choice.wants_gate(keys is not None) and samples.taken.any()):
        return (run if keys is None else _ungated(run, at_hz, bool(samples.taken.any()))), None
    if not setup.has_phase:
        raise InputError("gating needs phase, and this run has only power")
    taken, channels = samples.taken, len(setup.channels)
    poses = setup.geometry.poses(setup.axes, samples.reached[taken])
    later = setup.geometry.extra_delays_s(poses, centre_of(setup.array.positions_m))
    added = [added_delay(setup.array, beam.codes) for beam in setup.beams]
    later = later + np.array([each.mean_s for each in added])[np.nonzero(taken)[1]]
    spread = spread_s(setup.array, max(each.spread_s for each in added))
    sweeps, later = _as_sweeps(samples.readings[taken]), np.repeat(later, channels)
    delay_ns, span_ns = choice.gate_delay_ns, choice.gate_span_ns
    if keys is not None:
        delay_ns, span_ns = keys.delay_ns if delay_ns is None else delay_ns, span_ns or keys.span_ns
    gate = find_gate(setup.frequencies_hz, sweeps, spread, delay_ns, span_ns, later)
    readings = np.full((*taken.shape, len(at_hz), channels), complex(np.nan, np.nan))
    readings[taken] = gate.apply(sweeps, at_hz, later).reshape(-1, channels, len(at_hz)).mT
    repeated = np.full(channels, added[setup.reference.beam].mean_s) if setup.reference else None
    references = [
        replace(each, readings=gate.apply(each.readings.T, at_hz, repeated).T)
        for each in run.references
    ]
    gated = replace(
        run,
        setup=replace(
            setup, frequencies_hz=at_hz, gated_hz=None, geometry=setup.geometry.behind_a_gate()
        ),
        samples=replace(samples, readings=readings, stored_prediction=None),
        references=tuple(references),
    )
    return gated, review_gate(gate, sweeps, at_hz, later)


def _as_sweeps(readings: Complexes) -> Complexes:
    return readings.mT.reshape(-1, readings.shape[-2])


def _ungated(run: MeasuredRun, at_hz: Floats, must_match: bool) -> MeasuredRun:
    swept = run.setup.frequencies_hz
    columns = np.abs(swept[:, None] - at_hz).argmin(axis=0)
    for hertz in at_hz[~np.isclose(swept[columns], at_hz, rtol=1e-6)] if must_match else ():
        raise InputError(f"{format_hz(hertz)} lies between the swept points, so it needs the gate")
    return replace(
        run,
        setup=replace(run.setup, frequencies_hz=at_hz, gated_hz=None),
        samples=replace(run.samples, readings=run.samples.readings[:, :, columns]),
        references=tuple(replace(each, readings=each.readings[columns]) for each in run.references),
    )


def curves_of(run: MeasuredRun) -> list[MeasuredBeam]:
    """A pattern for each beam; or, where the probe stood still, one sweep of all the beams."""
    beams, setup = patterns_of(run), run.setup
    is_still = len(setup.stops) == 1 + ("probe" in setup.axes) and setup.plane_deg is not None
    if is_still and len(beams) > 1 and run.samples.taken.any():
        return [_swept(run, beams)]
    return beams


def patterns_of(run: MeasuredRun) -> list[MeasuredBeam]:
    """Each beam's readings, as a cut or a map."""
    return [
        MeasuredBeam(beam.name, beam.aim, [beam], partial(_trace, run, index))
        for index, beam in enumerate(run.setup.beams)
    ]


@dataclass(frozen=True)
class ChosenTrace:
    name: str
    trace: Trace
    gating: Gating | None


def chosen_trace(
    run: MeasuredRun,
    beam: int | None,
    frequency_hz: float | None,
    choice: GateChoice | None = None,
    among: Callable[[MeasuredRun], list[MeasuredBeam]] = patterns_of,
) -> ChosenTrace:
    """One beam at one frequency. Either may be left out where there is no doubt of it."""
    run, gating = gated_run(run, choice or GateChoice())
    run = on_its_range(run)[0]
    beams, frequencies, named = among(run), run.setup.frequencies_hz, f"run {run.summary.id}"
    if (beam is None and len(beams) > 1) or not 0 <= (beam or 0) < len(beams):
        raise InputError(f"{named} has beams 0 to {len(beams) - 1}; choose with --beam")
    wanted = frequency_hz or (
        frequencies[0] if len(frequencies) == 1 else run.setup.array.frequency_hz
    )
    column = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[column] / wanted - 1) > 1e-6:
        raise InputError(
            f"{named} was not measured at {format_hz(wanted)}; choose one of its own with "
            "--frequency-hz"
        )
    trace = beams[beam or 0].trace(column)
    if len(trace.measured.magnitudes) < 3:
        raise InputError(f"{named} has too few angles for a pattern; export it as a table")
    return ChosenTrace(beams[beam or 0].name, trace, gating)


def trace_of(
    measured: Cut | PatternMap,
    beam: PlannedBeam,
    array: PhasedArray,
    geometry: RangeGeometry,
    ports: Ports = None,
    visited: Poses | None = None,
) -> Trace:
    hertz = measured.frequency_hz
    predicted = view_of(beam.predicted(array, hertz), geometry, ports, visited)
    intended = view_of(beam.intended(array, hertz), geometry.without_rooms(), ports)
    return Trace(measured, beam.aim, predicted, intended)


def file_trace(
    measured: Cut | PatternMap,
    beam: PlannedBeam,
    array: PhasedArray,
    learnt: RangeGeometry | None,
    stated: RangeGeometry,
    is_gated: bool = False,
) -> tuple[Trace, list[str]]:
    """A pattern from a file, on the range that it fits; and a warning if that is not the learnt."""
    trace_on = partial(trace_of, measured, beam, array)
    if learnt is None:
        return trace_on(stated), []
    learnt = learnt.behind_a_gate() if is_gated else learnt
    geometry, changes = range_that_fits(learnt, stated, lambda each: _misfit(trace_on(each)))
    return trace_on(geometry), [each.message for each in changes]


def on_its_range(run: MeasuredRun) -> tuple[MeasuredRun, list[Finding]]:
    """The run without whatever its readings rule out of the range that was learnt."""
    setup, stated = run.setup, run.setup.stated_geometry
    if stated is None or stated.mount.is_planar or run.samples.taken[:, 0].sum() < _LEAST_TO_TELL:
        return run, []

    def run_on(geometry: RangeGeometry) -> MeasuredRun:
        still_stated = None if geometry is stated else stated
        return replace(run, setup=replace(setup, geometry=geometry, stated_geometry=still_stated))

    geometry, changes = range_that_fits(
        setup.geometry, stated, lambda each: _misfit(_trace(run_on(each), 0, setup.usual_frequency))
    )
    return run_on(geometry), changes


def _misfit(trace: Trace) -> float:
    assert isinstance(trace.predicted, Pattern)
    measured = trace.measured
    if not measured.magnitudes.any():
        return 0.0
    predicted = np.abs(field_towards(trace.predicted, measured.directions))
    return mismatch(measured.magnitudes.astype(complex), predicted.astype(complex))


def scan_trace(far: FarField, beam: PlannedBeam, array: PhasedArray) -> Trace:
    """The far field of a planar scan, on a raster over the directions in which it holds."""
    directions = far.valid_raster()
    if not len(directions):
        raise InputError("the scan is smaller than the array, so it gives no far field; widen it")
    measured = with_parts(PatternMap(directions, directions[:, 0]), far.at(directions), True)
    measured = replace(
        measured,
        frequency_hz=far.scan.frequency_hz,
        parts=measured.parts if len(far.scan.ports) == 2 else None,
    )
    return replace(trace_of(measured, beam, array, RangeGeometry()), far_field=far)


def with_parts(measured: _Measured, values: Complexes, has_phase: bool) -> _Measured:
    """Fills in a pattern from `values` [sample, port]. Its phase is the stronger port's."""
    strongest = (np.abs(values) ** 2).sum(axis=0).argmax()
    return replace(
        measured,
        magnitudes=np.linalg.norm(values, axis=1),
        phases_deg=np.angle(values[:, strongest], deg=True) if has_phase else None,
        parts=None if values.shape[1] < 2 else values if has_phase else np.abs(values),
    )


def _trace(run: MeasuredRun, beam: int, column: int) -> Trace:
    setup, hertz = run.setup, float(run.setup.frequencies_hz[column])
    stops, values = _ports(run, beam, column)
    positions, geometry = run.samples.reached[stops, beam], setup.geometry
    poses = geometry.poses(setup.axes, positions)
    if geometry.mount.is_planar:
        far = transform(_scan(setup, positions, values, hertz), setup.array.positions_m)
        return scan_trace(far, setup.beams[beam], setup.array)
    reference = setup.gain_reference
    units = reference.unit_readings(hertz, port_names(setup)) if reference else None
    values = values / (1 if units is None else units)
    if values.shape[1] == 2 and setup.has_phase:
        turn = np.einsum("nqc,npc->nqp", units_across(poses.directions), poses.ports)
        values = np.einsum("nqp,np->nq", turn, values)
    measured: Cut | PatternMap
    if setup.plane_deg is None:
        blank = PatternMap(poses.directions, positions[:, 0], hertz, lines=_lines(setup, stops))
        measured = with_parts(blank, values, setup.has_phase)
    else:
        own = rolled(poses.directions, -setup.plane_deg)
        angles = np.degrees(np.arctan2(own[:, 0], own[:, 2]))
        if len(geometry.mount.axes) == 1:
            # A turntable's whole turns are kept.
            angles = positions[:, 0] + wrap_deg(angles - positions[:, 0]).round(9)
        measured = with_parts(
            Cut(angles.round(9), angles, hertz, setup.plane_deg), values, setup.has_phase
        )
    trace = trace_of(measured, setup.beams[beam], setup.array, geometry, setup.ports, poses)
    return replace(trace, is_absolute=units is not None)


def port_names(setup: RunSetup) -> Sequence[str]:
    """The receiver's channel behind each polarisation that the run has."""
    return setup.channels * (2 if "probe" in setup.axes else 1)


def _ports(run: MeasuredRun, beam: int, column: int) -> tuple[Ints, Complexes]:
    """The stops at which a beam has every polarisation, and its readings there as [stop, port]."""
    taken, readings = run.samples.taken[:, beam], run.samples.readings[:, beam, column]
    stops = np.flatnonzero(taken)
    if "probe" not in run.setup.axes:
        return stops, readings[stops]
    # The second half of the stops retraces the first, with the probe rolled.
    rolled_stops = stops[stops >= len(run.setup.stops) // 2][::-1]
    stops = len(run.setup.stops) - 1 - rolled_stops
    return stops, np.hstack([readings[stops], readings[rolled_stops]])


def _lines(setup: RunSetup, stops: Ints) -> tuple[Line, ...]:
    """The run's lines, with their rows counted among the rising `stops` that were measured."""
    return tuple(
        Line(line.name, np.searchsorted(stops, line.rows[has]), line.angles_deg[has])
        for line in setup.lines
        for has in [np.isin(line.rows, stops)]
    )


def _scan(setup: RunSetup, positions: Floats, values: Complexes, hertz: float) -> PlanarScan:
    if not setup.has_phase:
        raise InputError("a planar scan needs phase, and this run has only power")
    ports, geometry = setup.ports or (0,), setup.geometry
    fields = np.zeros((len(values), 2), complex)
    fields[:, ports] = values
    slides_m = np.asarray(geometry.mount.frames(positions[:, :2]).slides_m)[:, :2]
    scan = PlanarScan(slides_m, fields, ports, geometry.height_m, hertz, geometry.probe)
    return scan.on(geometry)


def _swept(run: MeasuredRun, beams: list[MeasuredBeam]) -> MeasuredBeam:
    """Turns beams that were measured at one angle into one curve against their steering angles."""
    setup, phi = run.setup, run.setup.plane_deg or 0.0
    heading = heading_of(np.radians(phi))
    towards = rolled(setup.geometry.pose(setup.stop(0)).directions[0], -phi)
    probe_deg = round(float(np.degrees(np.arctan2(towards[0], towards[2]))), 6)
    taken = sorted(
        (beams[index] for index in np.flatnonzero(run.samples.taken[-1])),
        key=lambda beam: heading @ beam.aim.direction,
    )
    steering = np.array([asin_deg(float(heading @ beam.aim.direction)) for beam in taken])
    if np.any(np.diff(steering) < 1e-6):
        raise InputError(
            "beams measured at one angle can be compared only if each is steered differently"
        )
    aim = Aim(to_uv([probe_deg, phi]), taken[0].aim.difference_axis)

    @cache
    def trace(column: int) -> Trace:
        own, hertz = [beam.trace(column) for beam in taken], float(setup.frequencies_hz[column])
        predicted, intended = (
            BeamSweep(steering, np.abs([each.cut(probe_deg, phi) for each in patterns]), hertz)
            for patterns in ([each.predicted for each in own], [each.intended for each in own])
        )
        cut = Cut(steering, np.concatenate([each.measured.magnitudes for each in own]), hertz, phi)
        return Trace(cut, aim, predicted, intended)

    name = f"{len(taken)} beams swept past {probe_deg:g}°"
    return MeasuredBeam(name, aim, [beam.planned[0] for beam in taken], trace)
