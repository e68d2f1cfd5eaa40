"""Many beams at many frequencies, compared with their predictions and summed up in one verdict."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache, cached_property, partial

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.checks import MeasuredCheck, unsettled
from beamctl.measurement.comparison import Comparison, Finding, Limits, compare_cut
from beamctl.measurement.coverage import BeamSweep
from beamctl.measurement.diagnosis import Observation, diagnose
from beamctl.measurement.runs import MeasuredRun
from beamctl.model.array import PhasedArray
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document, asin_deg, format_hz, heading_of, to_db, to_uv
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.methods import parse_beam
from beamctl.synthesis.search_settings import SearchSettings

_NOTABLE_DRIFT_DB, _FAILING_DRIFT_DB = 0.2, 1.0
# A beam's limits hold this close to its own frequency, as a share of it.
_SAME_FREQUENCY = 1e-4
# After this long, calibrating again is fair advice.
_FRESH = timedelta(hours=12)


@dataclass(frozen=True)
class Trace:
    """One beam at one frequency: measured, predicted from its codes, and ideal."""

    cut: Cut
    aim: Aim
    predicted: Pattern | BeamSweep
    intended: Pattern | BeamSweep


@dataclass(frozen=True)
class MeasuredBeam:
    """One curve for each frequency. `trace` makes it from the frequency's index when asked.

    `planned` holds the one beam that was cut, or all those that were swept past a fixed probe.
    """

    name: str
    aim: Aim
    planned: Sequence[PlannedBeam]
    trace: Callable[[int], Trace]


@dataclass(frozen=True)
class Drift:
    """The reference reading's largest change from its first. No sample is corrected for it."""

    level_db: float
    phase_deg: float | None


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

    @cached_property
    def worst(self) -> tuple[int, int]:
        """The beam and frequency, by index, of the comparison that fares worst."""
        places = (
            (beam, column)
            for beam, row in enumerate(self.comparisons)
            for column in range(len(row))
        )
        return max(places, key=lambda at: badness(self.comparisons[at[0]][at[1]]))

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
            return "the cut misses the beam"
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
        stray = f"stray signal {worst.stray_signal_db:.1f} dB (limit {limit_db:g} dB)"
        return "; ".join([*parts, stray])

    def to_dict(self) -> Document:
        return self.summary() | {"comparisons": [row for rows in self.rows() for row in rows]}


def badness(comparison: Comparison) -> tuple[bool, float]:
    margin = comparison.stray_signal_db - comparison.limits["max_stray_db"]
    return comparison.verdict == "fail", margin


def evaluate_cut(cut: Cut, beam: PlannedBeam, array: PhasedArray, limits: Limits) -> Evaluation:
    """Judges a cut that other software measured."""
    trace = _trace(cut, beam, array)
    return _evaluate(
        [MeasuredBeam(beam.name, beam.aim, [beam], lambda _: trace)],
        1,
        array,
        limits,
        array.channel_gains is not None,
    )


def evaluate_run(run: MeasuredRun, limits: Limits) -> Evaluation:
    """Judges a run. `limits` override those that it was made with."""
    summary, setup, faults = run.summary, run.setup, []
    if summary.samples_taken < summary.samples_planned:
        message = (
            f"the run is {summary.state}, with {summary.samples_taken} of "
            f"{summary.samples_planned} samples, so it cannot pass"
        )
        faults.append(Finding("incomplete_run", message, fails=True))
    try:
        evaluation = _evaluate(
            curves_of(run),
            len(setup.frequencies_hz),
            setup.array,
            setup.limits.overridden_by(limits),
            _is_freshly_calibrated(run),
            faults,
        )
    except InputError as error:
        raise InputError(f"run {summary.id}: {error}") from None
    return _with_drift(evaluation, run)


def curves_of(run: MeasuredRun) -> list[MeasuredBeam]:
    """A cut for each beam; or, where the probe stood still, one sweep of all the beams."""
    beams = cuts_of(run)
    if len(run.setup.stops) == 1 and len(beams) > 1 and run.samples.taken.any():
        return [_swept(run, beams)]
    return beams


def cuts_of(run: MeasuredRun) -> list[MeasuredBeam]:
    """Each beam's readings along the azimuth axis."""
    setup, samples, taken = run.setup, run.samples, run.samples.taken
    if setup.axes != ("azimuth",) or len(setup.channels) > 1:
        raise InputError("only a cut in azimuth, on one channel, can be compared or drawn")

    def trace(beam: int, column: int) -> Trace:
        values = samples.readings[taken[:, beam], beam, column, 0]
        cut = Cut(
            samples.reached[taken[:, beam], beam, 0],
            np.abs(values),
            float(setup.frequencies_hz[column]),
            setup.cut_phi_deg,
            np.angle(values, deg=True) if setup.has_phase else None,
        )
        return _trace(cut, setup.beams[beam], setup.array)

    return [
        MeasuredBeam(beam.name, beam.aim, [beam], partial(trace, index))
        for index, beam in enumerate(setup.beams)
    ]


def _trace(cut: Cut, beam: PlannedBeam, array: PhasedArray) -> Trace:
    hertz = cut.frequency_hz
    return Trace(cut, beam.aim, beam.predicted(array, hertz), beam.intended(array, hertz))


def _swept(run: MeasuredRun, beams: list[MeasuredBeam]) -> MeasuredBeam:
    """Turns beams that were measured at one angle into one curve against their steering angles."""
    probe_deg, phi = float(run.setup.stops[0, 0]), run.setup.cut_phi_deg
    heading = heading_of(np.radians(phi))
    taken = sorted(
        (beams[index] for index in np.flatnonzero(run.samples.taken[0])),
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
        own, hertz = [beam.trace(column) for beam in taken], float(run.setup.frequencies_hz[column])
        predicted, intended = (
            BeamSweep(steering, np.abs([each.cut(probe_deg, phi) for each in patterns]), hertz)
            for patterns in ([each.predicted for each in own], [each.intended for each in own])
        )
        cut = Cut(steering, np.concatenate([each.cut.magnitudes for each in own]), hertz, phi)
        return Trace(cut, aim, predicted, intended)

    name = f"{len(taken)} beams swept past {probe_deg:g}°"
    return MeasuredBeam(name, aim, [beam.planned[0] for beam in taken], trace)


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
    evaluation = Evaluation(beams, [each[0] for each in judged], [each[1] for each in judged])
    _, column = evaluation.worst
    observations = [
        Observation(trace.cut, trace.predicted, beam.planned[0].codes, row[column])
        for beam, row in zip(beams, evaluation.comparisons, strict=True)
        # Far from the beam there is too little of the pattern to tell one cause from another.
        if not row[column].misses_the_beam
        and isinstance((trace := beam.trace(column)).predicted, Pattern)
    ]
    discrete = {kind: each for kind, each in array.controls.items() if not each.continuous}
    causes = diagnose(observations, array.feed, discrete, is_calibrated) if observations else []
    return replace(evaluation, findings=[*faults, *causes])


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
        comparisons.append(compare_cut(trace.cut, trace.predicted, own, limits))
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


def _is_freshly_calibrated(run: MeasuredRun) -> bool:
    if (calibration := run.setup.provenance.calibration) is None:
        return False
    try:
        made = datetime.fromisoformat(calibration["created_at"])
        return datetime.fromisoformat(run.summary.started_at) - made < _FRESH
    except (ValueError, TypeError):  # A file may give any text as its date.
        return True


def _with_drift(evaluation: Evaluation, run: MeasuredRun) -> Evaluation:
    if not run.references:
        return evaluation
    readings = np.array([each.readings for each in run.references])
    levels = to_db(readings) - to_db(readings[0])
    phases = np.angle(readings * readings[0].conj(), deg=True)
    level_db, phase_deg = (float(each.flat[np.abs(each).argmax()]) for each in (levels, phases))
    notes = list(evaluation.findings)
    if abs(level_db) > _NOTABLE_DRIFT_DB:
        message = f"the reference reading drifted by {level_db:+.2f} dB during the run"
        notes.append(Finding("drift", message, fails=abs(level_db) > _FAILING_DRIFT_DB))
    drift = Drift(level_db, phase_deg if run.setup.has_phase else None)
    return replace(evaluation, findings=notes, drift=drift)
