"""Many beams at many frequencies, compared and summed up in one verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from beamctl.measurement.comparison import BeamSweep, Comparison, Finding, Limits, compare_cut
from beamctl.measurement.diagnosis import Observation, diagnose
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.units import Complexes, Document


@dataclass(frozen=True)
class Trace:
    """One beam at one frequency: measured, predicted from its codes, and ideal."""

    cut: Cut
    predicted: Pattern | BeamSweep
    intended: Pattern | BeamSweep


@dataclass(frozen=True)
class MeasuredBeam:
    name: str
    aim: Aim
    plan: Document
    traces: Sequence[Trace]
    codes: Codes = field(default_factory=dict)


@dataclass(frozen=True)
class Evaluation:
    """`comparisons` is [beam][trace]. Any of `faults` fails the whole; `notes` do not."""

    beams: Sequence[MeasuredBeam]
    comparisons: Sequence[Sequence[Comparison]]
    faults: Sequence[Finding]
    notes: Sequence[Finding] = ()
    figures: Document = field(default_factory=dict)

    def to_dict(self) -> Document:
        """The worst comparison's fields, and every comparison under `comparisons`."""
        rows = [
            (comparison, {"beam": beam.name} | comparison.to_dict())
            for beam, each in zip(self.beams, self.comparisons, strict=True)
            for comparison in each
        ]
        worst: Document = max(rows, key=lambda row: badness(row[0]))[1]
        faults, notes = ([each.to_dict() for each in group] for group in (self.faults, self.notes))
        return (
            worst
            | self.figures
            | {
                "verdict": "fail" if faults else worst["verdict"],
                "findings": faults + notes + worst["findings"],
                "comparisons": [row for _, row in rows],
            }
        )


def badness(comparison: Comparison) -> tuple[bool, float]:
    margin = comparison.stray_signal_db - comparison.limits["max_stray_db"]
    return comparison.verdict == "fail", margin


def evaluate(
    beams: Sequence[MeasuredBeam], limits: Limits, faults: Sequence[Finding] = ()
) -> Evaluation:
    comparisons = [
        [compare_cut(trace.cut, trace.predicted, beam.aim, limits) for trace in beam.traces]
        for beam in beams
    ]
    return Evaluation(beams, comparisons, faults)


def diagnosed(
    evaluation: Evaluation, feed: Complexes, controls: Mapping[Kind, Control]
) -> Evaluation:
    """With the likely causes among its notes, from all the beams at the worst frequency."""
    worst = max((each for row in evaluation.comparisons for each in row), key=badness)
    observations = [
        Observation(trace.cut, trace.predicted, beam.codes, comparison)
        for beam, row in zip(evaluation.beams, evaluation.comparisons, strict=True)
        for trace, comparison in zip(beam.traces, row, strict=True)
        if comparison.frequency_hz == worst.frequency_hz and isinstance(trace.predicted, Pattern)
    ]
    discrete = {kind: each for kind, each in controls.items() if not each.continuous}
    causes = diagnose(observations, feed, discrete) if observations else []
    return replace(evaluation, notes=[*causes, *evaluation.notes])
