"""Patterns as plain lists of levels, for a client to draw."""

import numpy as np

from beamctl.measurement.comparison import best_scale
from beamctl.measurement.coverage import beam_in_cut, dense_cut
from beamctl.measurement.evaluation import Trace, curves_of
from beamctl.measurement.runs import MeasuredRun
from beamctl.model.array import PhasedArray
from beamctl.model.pattern import Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document, Floats, is_in_front, to_db, wrap_deg

_MAP_AXIS = np.linspace(-1, 1, 161)
_FLOOR_DB = -120.0
_MOST_CURVES = 16


def preview(beam: PlannedBeam, array: PhasedArray, phi_deg: float) -> Document:
    """The ideal and quantized patterns, each in dB from its own peak, and each element's codes."""
    patterns = {"ideal": beam.intended(array), "quantized": beam.predicted(array)}
    return {
        "plan": beam.plan,
        "phi_deg": phi_deg,
        "map_axis": _MAP_AXIS.round(6).tolist(),
        **{name: _views(each, beam, phi_deg) for name, each in patterns.items()},
        "element_codes": {
            kind: control.spread(beam.codes[kind], -1).tolist()
            for kind, control in array.controls.items()
            if not control.continuous
        },
    }


def run_curves(run: MeasuredRun) -> list[Document]:
    """The curves of a run's first beams, at its frequency nearest the bench's."""
    column = run.setup.usual_frequency
    return [trace_curves(each.name, each.trace(column)) for each in curves_of(run)[:_MOST_CURVES]]


def trace_curves(name: str, trace: Trace) -> Document:
    """A trace's prediction, and its readings scaled onto that as a comparison scales them."""
    cut = trace.cut
    beam = beam_in_cut(trace.predicted, trace.aim, cut.phi_deg)
    angles, predicted = beam.angles_deg, beam.levels
    own = wrap_deg(cut.angles_deg)
    front = is_in_front(own)
    measured = cut.magnitudes[front]
    scale = best_scale(measured, np.interp(own[front], angles, predicted))
    return {
        "name": name,
        "frequency_hz": trace.predicted.frequency_hz,
        "phi_deg": cut.phi_deg,
        "predicted": _curve(angles, predicted, beam.peak),
        "measured": _curve(own[front], scale * measured, beam.peak),
    }


def _views(pattern: Pattern, beam: PlannedBeam, phi_deg: float) -> Document:
    angles, cut = dense_cut(pattern, phi_deg)
    u, v = np.meshgrid(_MAP_AXIS, _MAP_AXIS)
    visible = np.hypot(u, v) <= 1
    whole = np.abs(pattern.field(u * visible, v * visible))
    peak = max(cut.max(), whole.max(), float(np.abs(pattern.field(*beam.aim.direction))))
    levels = _levels_db(whole, peak).astype(object)
    levels[~visible] = None
    return _curve(angles, cut, peak) | {"map_db": levels.tolist()}


def _curve(angles_deg: Floats, magnitudes: Floats, peak: float) -> Document:
    return {
        "angles_deg": angles_deg.round(4).tolist(),
        "levels_db": _levels_db(magnitudes, peak).tolist(),
    }


def _levels_db(magnitudes: Floats, peak: float) -> Floats:
    return np.maximum(to_db(magnitudes) - to_db(peak), _FLOOR_DB).round(2)
