"""Many beams at many frequencies, compared with their predictions and summed up in one verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.checks import MeasuredCheck, unsettled
from beamctl.measurement.comparison import Comparison, Limits, change, compare_cut
from beamctl.measurement.coverage import BeamSweep, beam_in_cut
from beamctl.measurement.diagnosis import Observation, diagnose
from beamctl.measurement.drift import Drift, drift_of
from beamctl.measurement.map_comparison import BeamInMap, compare_map
from beamctl.measurement.runs import MeasuredRun, RunSetup
from beamctl.measurement.traces import (
    Judging,
    MeasuredBeam,
    Trace,
    curves_of,
    gated_run,
    on_its_range,
    port_names,
)
from beamctl.model.array import PhasedArray
from beamctl.model.directions import units_across
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.figures.metrics import find_lobes
from beamctl.model.findings import Finding
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document, format_hz, to_db
from beamctl.range.gating import Gating
from beamctl.range.geometry import far_field_distance_m
from beamctl.range.view import ProbeView, far_field_of
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.methods import parse_beam
from beamctl.synthesis.search_settings import SearchSettings

# A beam's limits hold this close to its own frequency, as a share of it.
_SAME_FREQUENCY = 1e-4
# After this long, calibrating again is fair advice.
_FRESH = timedelta(hours=12)
_ONE_PORT_ROLLED = (
    "rolling the array turns its polarisation against the probe's one port, so unless it is "
    "circular, the levels are not its pattern's; give the receiver two `channels`, or roll the "
    "probe"
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`comparisons` is [beam][frequency]. `findings` are those that belong to no one of them.

    `checks` has, for each beam, each of its limits at the frequency where it fares worst.
    """

    beams: Sequence[MeasuredBeam]
    comparisons: Sequence[Sequence[Comparison]]
    checks: Sequence[Sequence[tuple[float | None, MeasuredCheck]]]
    findings: Sequence[Finding] = ()
    drift: Drift | None = None
    gating: Gating | None = None

    @cached_property
    def worst(self) -> tuple[int, int]:
        """The beam and frequency, by index, of the comparison that fares worst."""
        places = (
            (beam, column)
            for beam, row in enumerate(self.comparisons)
            for column in range(len(row))
        )
        return max(places, key=lambda at: badness(self.comparisons[at[0]][at[1]]))

    @cached_property
    def worst_trace(self) -> Trace:
        beam, column = self.worst
        return self.beams[beam].trace(column)

    def row(self, beam: int, column: int) -> Document:
        return {"beam": self.beams[beam].name} | self.comparisons[beam][column].to_dict()

    def rows(self) -> Iterator[list[Document]]:
        """Every comparison as JSON, a beam at a time."""
        for beam, comparisons in enumerate(self.comparisons):
            yield [self.row(beam, column) for column in range(len(comparisons))]

    def summary(self) -> Document:
        """The worst comparison as JSON, with the verdict and findings of the whole."""
        summary = self.row(*self.worst)
        if self.drift is not None:
            summary |= {"drift_db": self.drift.level_db, "drift_deg": self.drift.phase_deg}
        if self.gating is not None:
            summary["gate"] = self.gating.to_dict()
        if (far := self.worst_trace.far_field) is not None:
            summary["scan"] = far.to_dict()
        findings = [each.to_dict() for each in self.findings] + summary["findings"]
        checks = [
            {"beam": beam.name, "frequency_hz": hertz} | check.to_dict()
            for beam, own in zip(self.beams, self.checks, strict=True)
            for hertz, check in own
        ]
        return summary | {
            "verdict": "fail" if any(each["fails"] for each in findings) else "pass",
            "headline": self._headline(),
            "findings": findings,
            "checks": checks,
        }

    def _headline(self) -> str:
        """What follows the verdict: why it fails, if not for the stray signal, and what is open."""
        beam, column = self.worst
        worst = self.comparisons[beam][column]
        if worst.misses_the_beam:
            return "the cut misses the beam" if worst.layout == "cut" else "the stops miss the beam"
        outcomes = [check.met for own in self.checks for _, check in own]
        reasons = [each.kind for each in (*self.findings, *worst.findings) if each.fails]
        parts = [
            each.replace("_", " ")
            for each in dict.fromkeys(reasons)
            if each not in ("stray_signal", "missed_limit")
        ]
        for outcome, word in ((False, "missed"), (None, "not settled")):
            if count := outcomes.count(outcome):
                parts.append(f"{count} of {len(outcomes)} checks {word}")
        limit_db = worst.limits["max_stray_db"]
        stray = FIGURES["stray_signal_db"].amount(worst.stray_signal_db)
        return "; ".join([*parts, f"stray signal {stray} (limit {limit_db:g} dB)"])

    def to_dict(self) -> Document:
        return self.summary() | {"comparisons": [row for rows in self.rows() for row in rows]}


def badness(comparison: Comparison) -> tuple[bool, float]:
    margin = comparison.stray_signal_db - comparison.limits["max_stray_db"]
    return comparison.verdict == "fail", margin


def evaluate_trace(
    trace: Trace,
    beam: PlannedBeam,
    array: PhasedArray,
    limits: Limits,
    gating: Gating | None = None,
) -> Evaluation:
    """Judges a pattern that other software measured."""
    beams = [MeasuredBeam(beam.name, beam.aim, [beam], lambda _: trace)]
    evaluation = _evaluate(beams, 1, array, limits, array.channel_gains is not None)
    return _with_gating(evaluation, gating)


def evaluate_run(run: MeasuredRun, judging: Judging) -> Evaluation:
    """Judges a run. The limits in `judging` override those that it was made with."""
    summary, faults = run.summary, []
    if summary.samples_taken < summary.samples_planned:
        message = (
            f"the run is {summary.state}, with {summary.samples_taken} of "
            f"{summary.samples_planned} samples, so it cannot pass"
        )
        faults.append(Finding("incomplete_run", message, fails=True))
    try:
        run, gating = gated_run(run, judging)
        run, changes = on_its_range(run)
        setup = run.setup
        evaluation = _evaluate(
            curves_of(run),
            len(setup.frequencies_hz),
            setup.array,
            setup.limits.overridden_by(judging.limits),
            _is_freshly_calibrated(run),
            faults,
        )
    except InputError as error:
        raise InputError(f"run {summary.id}: {error}") from None
    notes = [*evaluation.findings, *changes, *doubts_of_setup(setup, gating is not None)]
    if setup.gain_reference and (gating is None) != (setup.gate is None):
        message = (
            f"the reference was {'not ' * (setup.gate is None)}gated, unlike this comparison, so "
            "the gain holds the room's echoes"
        )
        notes.append(Finding("reference", message))
    drift, of_drift = drift_of(run)
    return _with_gating(replace(evaluation, findings=[*notes, *of_drift], drift=drift), gating)


def stated_goal(beam: PlannedBeam, array: PhasedArray) -> tuple[Goal, tuple[float, float]]:
    """A planned beam's own limits, and the band of frequencies in which they are to hold."""
    keys = parse_beam(beam.beam_keys, beam.name)
    band = (keys.search or SearchSettings()).frequencies_hz(array.frequency_hz)
    limits = min(band) * (1 - _SAME_FREQUENCY), max(band) * (1 + _SAME_FREQUENCY)
    return keys.stated_goal(array.positions_wavelengths, beam.aim), limits


def _evaluate(
    beams: Sequence[MeasuredBeam],
    frequencies: int,
    array: PhasedArray,
    limits: Limits,
    is_calibrated: bool,
    faults: Sequence[Finding] = (),
) -> Evaluation:
    """Compares every trace, and looks for causes in all the beams at the worst frequency."""
    judged = [_judged(beam, frequencies, array, limits) for beam in beams]
    comparisons = _with_scan_losses(beams, [each[0] for each in judged])
    evaluation = Evaluation(beams, comparisons, [each[1] for each in judged])
    worst, column = evaluation.worst
    observations = [
        Observation(trace.measured, trace.predicted, beam.planned[0].codes, row[column])
        for beam, row in zip(beams, evaluation.comparisons, strict=True)
        # Far from the beam there is too little of the pattern to tell one cause from another.
        if not row[column].misses_the_beam
        and isinstance((trace := beam.trace(column)).predicted, Pattern)
    ]
    discrete = {kind: each for kind, each in array.controls.items() if not each.continuous}
    causes = (
        diagnose(observations, array.feed, discrete, is_calibrated, array.uncertainty)
        if observations
        else []
    )
    near = _of_distance(evaluation.worst_trace, comparisons[worst][column], array)
    return replace(
        evaluation, findings=[*faults, *causes, *near, *_of_echoes(evaluation.worst_trace)]
    )


def _judged(
    beam: MeasuredBeam, frequencies: int, array: PhasedArray, limits: Limits
) -> tuple[list[Comparison], list[tuple[float | None, MeasuredCheck]]]:
    """A beam's comparison at each frequency, and the worst check of each of its limits."""
    (goal, (low, high)), comparisons = stated_goal(beam.planned[0], array), []
    for trace in map(beam.trace, range(frequencies)):
        has_limits = (
            isinstance(trace.predicted, Pattern) and low <= trace.predicted.frequency_hz <= high
        )
        own = goal if has_limits else Goal(beam.aim)
        comparisons.append(compare_trace(trace, own, limits, array))
    checked = [
        [(each.frequency_hz, check) for check in each.checks] for each in comparisons if each.checks
    ]
    if checked:
        return comparisons, [
            max(same, key=lambda each: each[1].badness) for same in zip(*checked, strict=True)
        ]
    advice = f"it is set for {format_hz(array.frequency_hz)}; measure at that frequency"
    if isinstance(trace.predicted, BeamSweep):
        advice = "a probe at one angle cannot show it; measure a cut"
    return comparisons, [(None, check) for check in unsettled(goal, advice)]


def compare_trace(trace: Trace, goal: Goal, limits: Limits, array: PhasedArray) -> Comparison:
    """Compares a cut or a map, and adds its gain if it has one."""
    pattern = trace.predicted
    if isinstance(trace.measured, Cut):
        comparison = compare_cut(trace.measured, pattern, goal, limits)
    else:
        assert isinstance(pattern, Pattern)
        comparison = compare_map(trace.measured, pattern, goal, limits)
    if trace.far_field is not None:
        findings = (*trace.far_field.findings, *comparison.findings)
        fails = any(each.fails for each in findings)
        comparison = replace(comparison, findings=findings, verdict="fail" if fails else "pass")
    if trace.is_absolute and isinstance(pattern, Pattern):
        return _with_gain(comparison, trace, pattern, array.input_power_dbm)
    return comparison


def _with_gain(
    comparison: Comparison, trace: Trace, pattern: Pattern, input_dbm: float | None
) -> Comparison:
    """The gain is the measured top, plus what the model says that this range loses of it."""
    if (top_db := _top_db(comparison)) is None or comparison.predicted.peak_db is None:
        return comparison
    if isinstance(trace.measured, Cut):
        unit = beam_in_cut(pattern, trace.aim, trace.measured.phi_deg).peak
    else:
        unit = BeamInMap.of(pattern, trace.aim).peak
    far_db = float(to_db(find_lobes(far_field_of(pattern), trace.aim).peak / unit))
    correction = far_db - comparison.predicted.peak_db
    peak = replace(
        comparison.measured_peak,
        realized_gain_dbi=top_db + correction,
        gain_correction_db=correction,
        eirp_dbm=None if input_dbm is None else top_db + correction + input_dbm,
    )
    return replace(comparison, measured_peak=peak)


def _top_db(comparison: Comparison) -> float | None:
    """The main lobe's top on the readings' own scale, if the stops resolve it."""
    if comparison.measured.peak_db is None or comparison.main_beam_rms_db is None:
        return None
    return comparison.measured.peak_db - comparison.offset_db


def _with_scan_losses(
    beams: Sequence[MeasuredBeam], comparisons: list[list[Comparison]]
) -> list[list[Comparison]]:
    """Scan loss is a beam's top under that of the same beam at boresight, if the run has that."""

    def shape(beam: MeasuredBeam) -> str:
        keys = beam.planned[0].beam_keys
        return repr({key: keys[key] for key in keys if key not in ("name", "steer_deg")})

    def level_db(comparison: Comparison) -> float | None:
        gain_dbi = comparison.measured_peak.realized_gain_dbi
        return _top_db(comparison) if gain_dbi is None else gain_dbi

    rows = list(zip(beams, comparisons, strict=True))
    baselines = {shape(beam): row for beam, row in rows if not any(beam.aim.direction)}
    for beam, row in rows:
        for column, baseline in enumerate(baselines.get(shape(beam), ()) if len(rows) > 1 else ()):
            loss = change(level_db(baseline), level_db(row[column]))
            peak = replace(row[column].measured_peak, scan_loss_db=loss)
            row[column] = replace(row[column], measured_peak=peak)
    return comparisons


def _of_distance(trace: Trace, comparison: Comparison, array: PhasedArray) -> list[Finding]:
    """Says what a probe inside 2D²/λ does to the figures."""
    pattern, seen, far = trace.predicted, comparison.predicted, comparison.far_field
    if not isinstance(pattern, ProbeView) or pattern.geometry.distance_m is None:
        return []
    least_m = far_field_distance_m(array.positions_m, pattern.frequency_hz)
    if pattern.geometry.distance_m >= least_m:
        return []
    message = (
        f"the probe is {pattern.geometry.distance_m:g} m away, inside 2D²/λ = {least_m:.3g} m, so "
        "the measured figures are not those of the far field, and nulls fill in"
    )
    effects = [
        form.format(*pair)
        for key, form in (
            ("sidelobe_db", "sidelobes of {:.1f} dB (far field: {:.1f})"),
            ("beamwidth_deg", "a width of {:.1f}° ({:.1f}°)"),
        )
        if far and None not in (pair := (getattr(seen, key), getattr(far, key)))
    ]
    if far and (lost_db := change(far.peak_db, seen.peak_db)) is not None:
        effects.append(f"a peak {abs(lost_db):.2f} dB {'lower' if lost_db > 0 else 'higher'}")
    return [
        Finding(
            "near_probe",
            message + f". From there a sound array shows {', '.join(effects)}" * bool(effects),
        )
    ]


def _of_echoes(trace: Trace) -> list[Finding]:
    pattern = trace.predicted
    room = (
        pattern.geometry.room_at(pattern.frequency_hz) if isinstance(pattern, ProbeView) else None
    )
    if room is None or not len(room.echoes):
        return []
    message = (
        f"the prediction includes the room's echoes, of up to {room.echoes.levels_db.max():.0f} "
        "dB. They are in the measured figures too, but not in those of the far field"
    )
    return [Finding("echoes", message)]


def doubts_of_setup(setup: RunSetup, is_gated: bool) -> list[Finding]:
    """What limits a run's figures, and is known before it is measured."""
    unknown = [] if is_gated else _of_unknown_echoes(setup)
    return [*_of_reference(setup), *_of_polarization(setup), *unknown]


def _of_unknown_echoes(setup: RunSetup) -> list[Finding]:
    """Says so if the room is known to echo, but not as this ungated run reads it."""
    geometry = setup.geometry
    lacking = [
        hertz
        for hertz in setup.wanted_hz.tolist()
        if (room := geometry.room_at(hertz)) is None or room.is_gated
    ]
    if not (lacking and any(len(room.echoes) for room in geometry.rooms)):
        return []
    others = f" and {len(lacking) - 1} more frequencies" if len(lacking) > 1 else ""
    message = (
        f"echoes are not allowed for at {format_hz(lacking[0])}{others}, where the room was not "
        "learnt without a gate; give `characterize` the same frequencies, or use a gate"
    )
    return [Finding("unknown_echoes", message)]


def _of_reference(setup: RunSetup) -> list[Finding]:
    if (reference := setup.gain_reference) is None:
        return [Finding("stale_reference", setup.stale_reference)] if setup.stale_reference else []
    doubts = reference.doubts()
    if lacking := [each for each in setup.wanted_hz if reference.unit_readings(each, ()) is None]:
        others = f" or {len(lacking) - 1} more frequencies" if len(lacking) > 1 else ""
        doubts.append(
            f"there is no gain at {format_hz(lacking[0])}{others}, where the reference was not "
            "read; give `reference` the same frequencies"
        )
    return [Finding("reference", each) for each in doubts]


def _of_polarization(setup: RunSetup) -> list[Finding]:
    """Says so if the probe's polarisation turns against the array's, and cannot be turned back."""
    poses = setup.geometry.poses(setup.axes, setup.stops)
    front = poses.directions[:, 2] > 0.5
    turned = np.abs((poses.ports[:, 0] * units_across(poses.directions)[:, 1]).sum(axis=1))[front]
    if len(port_names(setup)) == 2 and not setup.has_phase and np.any(turned > 0.1):
        message = (
            "with no phase, `v` and `h` are the probe's own ports, which this mount turns against "
            "the array's"
        )
        return [Finding("polarization", message)]
    is_rolling = "roll" in setup.axes and np.ptp(setup.stops[:, setup.axes.index("roll")]) > 5
    return [Finding("polarization", _ONE_PORT_ROLLED)] * bool(
        is_rolling and len(port_names(setup)) == 1
    )


def _with_gating(evaluation: Evaluation, gating: Gating | None) -> Evaluation:
    notes = gating.findings if gating else []
    return replace(evaluation, findings=[*notes, *evaluation.findings], gating=gating)


def _is_freshly_calibrated(run: MeasuredRun) -> bool:
    if (calibration := run.setup.provenance.calibration) is None:
        return False
    try:
        made = datetime.fromisoformat(calibration["created_at"])
        return datetime.fromisoformat(run.summary.started_at) - made < _FRESH
    except (ValueError, TypeError):  # A file may give any text as its date.
        return True
