"""A stored run against its stored prediction."""

from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.lab.run_setup import stored_feed_and_controls, stored_patterns
from beamctl.measurement.comparison import BeamSweep, Finding, Limits
from beamctl.measurement.curves import trace_curves
from beamctl.measurement.evaluation import Evaluation, MeasuredBeam, Trace, diagnosed, evaluate
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Cut
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document, asin_deg, heading_of, to_db, to_uv
from beamctl.store.runs import RunStore

_NOTABLE_DRIFT_DB = 0.2
_MOST_CURVES = 16


def evaluate_run(store: RunStore, run: Document, limits: Limits) -> Evaluation:
    """`limits` override those that the run was made with."""
    setup, faults = run["setup"], []
    if run["samples_taken"] < run["samples_planned"]:
        message = (
            f"the run is {run['state']}, with {run['samples_taken']} of "
            f"{run['samples_planned']} samples, so it cannot pass"
        )
        faults.append(Finding("incomplete_run", message))
    beams = measured_beams(setup, store.readings(run["id"]))
    try:
        if len(setup["angles_deg"]) == 1 and len(beams) > 1:
            beams = [_swept(beams, setup)]
        evaluation = evaluate(beams, Limits(**setup["limits"]).overridden_by(limits), faults)
    except InputError as error:
        raise InputError(f"run {run['id']}: {error}") from None
    return _with_drift(diagnosed(evaluation, *stored_feed_and_controls(setup)), run)


def run_curves(setup: Document, readings: Document) -> list[Document]:
    column = np.abs(np.array(setup["frequencies_hz"]) - setup["bench"]["frequency_hz"]).argmin()
    beams = measured_beams(setup, readings)
    if len(setup["angles_deg"]) == 1 and len(beams) > 1 and readings["stop"]:
        beams = [_swept(beams, setup)]
    return [trace_curves(beam.name, beam.traces[column]) for beam in beams[:_MOST_CURVES]]


def measured_beams(setup: Document, readings: dict[str, list[Any]]) -> list[MeasuredBeam]:
    # Every sample holds each frequency once, in rising order, and the beams take turns.
    angles, real, imaginary = (
        np.reshape(readings[column], (-1, len(setup["frequencies_hz"])))
        for column in ("angle_deg", "measured_re", "measured_im")
    )
    phases = np.degrees(np.arctan2(imaginary, real))
    magnitudes, count = np.hypot(real, imaginary), len(setup["beams"])
    predicted, intended = (
        stored_patterns(setup, key) for key in ("predicted_weights", "ideal_weights")
    )
    beams = []
    for index, beam in enumerate(setup["beams"]):
        traces = [
            Trace(
                Cut(
                    angles[index::count, column],
                    magnitudes[index::count, column],
                    hertz,
                    setup["cut_phi_deg"],
                    phases[index::count, column] if setup["has_phase"] else None,
                ),
                predicted[index][column],
                intended[index][column],
            )
            for column, hertz in enumerate(setup["frequencies_hz"])
        ]
        setting = PlannedBeam.from_dict(beam["setting"])
        beams.append(MeasuredBeam(setting.name, setting.aim, setting.plan, traces, setting.codes))
    return beams


def _swept(beams: list[MeasuredBeam], setup: Document) -> MeasuredBeam:
    """Beams measured at one angle, as one curve against their steering angles."""
    [probe_deg], phi = setup["angles_deg"], setup["cut_phi_deg"]
    heading = heading_of(np.radians(phi))
    taken = sorted(
        (beam for beam in beams if len(beam.traces[0].cut.angles_deg)),
        key=lambda beam: heading @ beam.aim.direction,
    )
    steering = np.array([asin_deg(float(heading @ beam.aim.direction)) for beam in taken])
    if not taken or np.any(np.diff(steering) < 1e-6):
        raise InputError(
            "beams measured at one angle can be compared only if each is steered differently"
        )
    traces = []
    for column, hertz in enumerate(setup["frequencies_hz"]):
        own = [beam.traces[column] for beam in taken]
        predicted, intended = (
            BeamSweep(
                steering, np.abs([getattr(each, key).cut(probe_deg, phi) for each in own]), hertz
            )
            for key in ("predicted", "intended")
        )
        cut = Cut(steering, np.concatenate([each.cut.magnitudes for each in own]), hertz, phi)
        traces.append(Trace(cut, predicted, intended))
    plan = {"beam": [beam.plan["beam"] for beam in taken], "warnings": [], "missed": []}
    aim = Aim(to_uv([probe_deg, phi]), taken[0].aim.difference_axis)
    return MeasuredBeam(f"{len(taken)} beams swept past {probe_deg:g}°", aim, plan, traces)


def _with_drift(evaluation: Evaluation, run: Document) -> Evaluation:
    """Notes the reference reading's largest change from its first. No sample is corrected."""
    if not run["references"]:
        return evaluation
    values = [complex(row["measured_re"], row["measured_im"]) for row in run["references"]]
    readings = np.reshape(values, (-1, len(run["setup"]["frequencies_hz"])))
    levels = to_db(readings) - to_db(readings[0])
    phases = np.angle(readings * readings[0].conj(), deg=True)
    drift_db, drift_deg = (float(each.flat[np.abs(each).argmax()]) for each in (levels, phases))
    notes = list(evaluation.notes)
    if abs(drift_db) > _NOTABLE_DRIFT_DB:
        notes.append(
            Finding("drift", f"the reference reading drifted by {drift_db:+.2f} dB during the run")
        )
    figures = {"drift_db": drift_db, "drift_deg": drift_deg if run["setup"]["has_phase"] else None}
    return replace(evaluation, notes=notes, figures=evaluation.figures | figures)
