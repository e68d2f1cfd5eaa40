"""Two patterns side by side: a monopulse pair, or one beam in two runs."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from beamctl.api.run import Run, whole_run
from beamctl.config.documents import PathLike
from beamctl.errors import InputError
from beamctl.measurement.comparison import Limits, best_scale
from beamctl.measurement.coverage import BeamSweep
from beamctl.measurement.evaluation import compare_trace
from beamctl.measurement.monopulse import MonopulseFigures, monopulse_figures
from beamctl.measurement.runs import MeasuredRun
from beamctl.measurement.traces import Trace, chosen_trace, curves_of, port_names
from beamctl.model.directions import azimuth_elevation, frame_at, in_front
from beamctl.model.figures.metrics import Aim
from beamctl.model.pattern import Cut, field_towards
from beamctl.model.units import Document, Floats, from_polar, to_db
from beamctl.planning import Plan, basis_of
from beamctl.range.gain_reference import change_of_correction
from beamctl.synthesis.beam import Goal

_AXES = ("azimuth", "elevation")
# Directions this near, as unit vectors, are the same one: about a tenth of a degree.
_SAME_DIRECTION = 2e-3
_MOST_OFF_LINE_DEG = 5


def monopulse(
    *pair: Plan | Run, frequency_hz: float | None = None, plot: PathLike | None = None
) -> Document:
    """The Δ/Σ curve, its slope, the null's depth and the boresight error.

    Give the plans of a sum and a difference beam, or one run that measured both.
    """
    if len(pair) == 1 and isinstance(run := pair[0], Run):
        axis, figures, warnings = _measured_pair(whole_run(run), frequency_hz)
    elif len(plans := [each for each in pair if isinstance(each, Plan)]) == len(pair) == 2:
        axis, figures, warnings = _planned_pair(plans, frequency_hz)
    else:
        raise InputError("give a sum beam's plan and a difference beam's, or one run of both")
    document = asdict(figures) | {"axis": _AXES[axis], "warnings": warnings}
    document |= {"angles_deg": figures.angles_deg.tolist(), "ratio": figures.ratio.tolist()}
    if plot is not None:
        from beamctl.report.figures import save
        from beamctl.report.pair_figures import monopulse_figure

        document["plot"] = str(save(monopulse_figure(figures, _AXES[axis]), Path(plot)))
    return document


def _roles(aims: list[Aim]) -> tuple[int, int, int, Floats]:
    """Which beam is the sum and which the difference, its axis, and its azimuth and elevation."""
    axes = [each.difference_axis for each in aims]
    if len(aims) != 2 or axes.count(None) != 1:
        raise InputError("a monopulse pair is one sum beam and one difference beam; give those two")
    total = axes.index(None)
    aim = aims[1 - total]
    axis = int(np.abs(aim.difference_axis or ()).argmax())
    return total, 1 - total, axis, np.array(azimuth_elevation(in_front(aim.direction)))


def _planned_pair(
    plans: list[Plan], hertz: float | None
) -> tuple[int, MonopulseFigures, list[str]]:
    if len({basis_of(each).array.fingerprint for each in plans}) > 1:
        raise InputError("the two beams were planned for different benches; plan both on one")
    total, difference, axis, aimed = _roles([basis_of(each).goal.aim for each in plans])
    reach = min(400 / max(np.ptp(plans[0].positions_wavelengths[:, axis]), 1), 90)
    line = np.tile(aimed, (801, 1))
    line[:, axis] = np.linspace(max(aimed[axis] - reach, -90), min(aimed[axis] + reach, 90), 801)
    own, other = (
        field_towards(plans[at].predicted(hertz), frame_at(*line.T)[0])
        for at in (total, difference)
    )
    warnings = [each for plan in plans for each in plan.warnings]
    return axis, monopulse_figures(line[:, axis], own, other, aimed[axis], True), warnings


def _measured_pair(
    run: MeasuredRun, hertz: float | None
) -> tuple[int, MonopulseFigures, list[str]]:
    total, difference, axis, aimed = _roles([each.aim for each in run.setup.beams])
    both = [chosen_trace(run, at, hertz).trace.measured for at in (total, difference)]
    count = min(len(each.magnitudes) for each in both)
    places = np.column_stack(azimuth_elevation(both[0].directions[:count]))
    aside = places[:, 1 - axis] - aimed[1 - axis]
    # Of a raster, the row nearest the beam; of a cut, all that passes near it.
    near = np.abs(aside) < _MOST_OFF_LINE_DEG
    if near.any() and not isinstance(both[0], Cut):
        near &= np.abs(aside - aside[np.abs(aside).argmin()]) < 0.2
    angles, firsts = np.unique(places[near, axis].round(6), return_index=True)
    if len(angles) < 5:
        raise InputError(
            f"run {run.summary.id} has no cut in {_AXES[axis]} through the beam; measure one"
        )
    rows, has_phase = np.flatnonzero(near)[firsts], both[0].phases_deg is not None
    own, other = (
        (each.magnitudes * from_polar(0, 0 if each.phases_deg is None else each.phases_deg))[rows]
        for each in both
    )
    said = "without phase the null's depth is that of the least reading, so it may be deeper"
    figures = monopulse_figures(angles, own, other, aimed[axis], has_phase)
    return axis, figures, [said] * (not has_phase)


def compare_runs(
    before: Run,
    after: Run,
    *,
    beam: int | None = None,
    frequency_hz: float | None = None,
    plot: PathLike | None = None,
) -> Document:
    """One beam's measured figures in two runs, and how its pattern changed.

    Two sweeps of the steering past a fixed probe are compared as cuts are. `level_change_db` is a
    change of gain if `levels` is "gain", which needs a gain reference in both runs, and otherwise
    one of the raw "readings". `difference_db` is the RMS difference against the peak, once that
    change is taken out.
    """
    from scipy.spatial import KDTree

    runs = [whole_run(each) for each in (before, after)]
    traces = _curves(runs, beam, frequency_hz)
    has_gain = [_has_gain(run, trace) for run, trace in zip(runs, traces, strict=True)]
    warnings = _unlike(runs, traces, beam or 0)
    if any(has_gain) and not all(has_gain):
        raw = [replace(each, setup=replace(each.setup, gain_reference=None)) for each in runs]
        traces = _curves(raw, beam, frequency_hz)
        warnings.append(
            f"only run {runs[has_gain.index(True)].summary.id} has a gain reference, so their raw "
            "readings are compared"
        )
    old, new = (each.measured for each in traces)
    distances, nearest = KDTree(new.directions).query(old.directions)
    if (shared := distances < _SAME_DIRECTION).sum() < 5:
        raise InputError(
            f"runs {before.id} and {after.id} share only {shared.sum()} directions; measure both "
            "at the same angles"
        )
    first, second = old.magnitudes[shared], new.magnitudes[nearest[shared]]
    scale = best_scale(second, first)
    errors = (second * scale - first) / first.max()
    was, now = (
        compare_trace(trace, Goal(trace.aim), Limits(), run.setup.array).to_dict()["measured"]
        for trace, run in zip(traces, runs, strict=True)
    )
    keys = [key for key in was if isinstance(was[key], float) and isinstance(now.get(key), float)]
    document = {
        "runs": [before.id, after.id],
        "directions": int(shared.sum()),
        "before": {key: was[key] for key in keys},
        "after": {key: now[key] for key in keys},
        "change": {key: now[key] - was[key] for key in keys},
        "levels": "gain" if all(has_gain) else "readings",
        "level_change_db": float(to_db(second.max()) - to_db(first.max())),
        "difference_db": float(to_db(np.sqrt(np.mean(errors**2)))),
        "warnings": warnings,
    }
    if plot is not None:
        from beamctl.report.figures import save
        from beamctl.report.pair_figures import runs_figure

        angle = "Steering angle" if _is_sweep(traces[0]) else "Angle from boresight"
        figure = runs_figure((before.id, after.id), old, new, shared, errors, angle)
        document["plot"] = str(save(figure, Path(plot)))
    return document


def _curves(runs: list[MeasuredRun], beam: int | None, hertz: float | None) -> list[Trace]:
    """Each run's pattern of one beam; or, where the probe stood still, its sweep of them all."""
    sweeps = [run.summary.id for run in runs if len(curves_of(run)) < len(run.setup.beams)]
    if len(sweeps) == 1:
        raise InputError(
            f"run {sweeps[0]} swept the steering past a fixed probe, and the other run did not; "
            "compare two sweeps, or two patterns"
        )
    if sweeps and beam is not None:
        raise InputError("a sweep of the steering is one curve of all its beams; leave out --beam")
    return [chosen_trace(run, beam, hertz, among=curves_of).trace for run in runs]


def _is_sweep(trace: Trace) -> bool:
    return isinstance(trace.predicted, BeamSweep)


def _has_gain(run: MeasuredRun, trace: Trace) -> bool:
    reference, hertz = run.setup.gain_reference, trace.predicted.frequency_hz
    return reference is not None and reference.unit_readings(hertz, ()) is not None


def _unlike(runs: list[MeasuredRun], traces: list[Trace], beam: int) -> list[str]:
    """What else differs between the runs, and so could explain a change."""

    def facts(run: MeasuredRun, trace: Trace) -> dict[str, object]:
        setup, is_sweep = run.setup, _is_sweep(trace)
        planned = setup.beams[beam]
        unshared = ("name", "steer_deg") if is_sweep else ("name",)
        return {
            "bench": setup.provenance.identity.name,
            "array": setup.array.fingerprint,
            "beam": planned.beam_keys | dict.fromkeys(unshared),
            "the probe's angle": trace.aim.direction if is_sweep else None,
            "frequency": trace.measured.frequency_hz,
            "power": setup.power_dbm,
            "calibration": planned.calibration,
            "the probe's distance": (setup.stated_geometry or setup.geometry).distance_m,
            "how many polarisations they read": len(port_names(setup)),
            "being gated": setup.gate is not None,
            "being simulated": run.summary.simulated,
        }

    one, other = map(facts, runs, traces)
    warnings = [f"the runs differ in {name}" for name in one if one[name] != other[name]]
    if change := change_of_correction(*(run.setup.provenance.correction for run in runs)):
        warnings.append(f"between the runs, {change}")
    return warnings
