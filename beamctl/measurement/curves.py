"""Patterns as plain lists of levels, for a client to draw."""

from contextlib import nullcontext, suppress

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.coverage import dense_cut
from beamctl.measurement.drawn import MAP_KINDS, DrawnMap, drawn_cuts, drawn_map, is_raster
from beamctl.measurement.runs import MeasuredRun
from beamctl.measurement.traces import GateChoice, Trace, curves_of, gated_run
from beamctl.model.array import PhasedArray
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document, Floats, to_db

_MAP_AXIS = np.linspace(-1, 1, 161)
_FLOOR_DB = -120.0
_MOST_CURVES = 16
_DEAD = 0.1


def preview(
    beam: PlannedBeam, array: PhasedArray, phi_deg: float, frequency_hz: float | None = None
) -> Document:
    """The ideal and quantized patterns, each in dB from its own peak, and each element's codes."""
    patterns = {
        "ideal": beam.intended(array, frequency_hz),
        "quantized": beam.predicted(array, frequency_hz),
    }
    gains = np.abs(array.gain_errors(array.frequency_hz)) * (array.feed != 0)
    return {
        "plan": beam.plan,
        "phi_deg": phi_deg,
        "frequency_hz": frequency_hz or array.frequency_hz,
        "dead_elements": np.flatnonzero(gains <= _DEAD * np.median(gains)).tolist(),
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
    run, curves = gated_run(run, GateChoice())[0], list[Document]()
    for beam in curves_of(run)[:_MOST_CURVES]:
        # A raster or a scan that has only just begun has nothing to show yet.
        with suppress(InputError) if run.setup.plane_deg is None else nullcontext():
            curves += trace_curves(beam.name, beam.trace(run.setup.usual_frequency), not curves)
    return curves


def run_points(run: MeasuredRun) -> Document:
    """The field that was read and predicted at each whole stop, and the stop to ask from next.

    `places` has a list for each axis. `measured` and `predicted` are [beam][stop], on any scale.
    """
    count, first = int(run.samples.taken.all(axis=1).sum()), run.samples.first_stop
    run = gated_run(run, GateChoice())[0]
    own = np.s_[:count, :_MOST_CURVES, run.setup.usual_frequency]
    stops, geometry = run.setup.stops[first : first + count].copy(), run.setup.geometry
    if geometry.mount.axes == ("azimuth",):
        # The points are drawn over the plan, which is in the array's own frame.
        stops[:, 0] -= geometry.stops_towards(np.eye(3)[2:])[0, 0]
    places = stops.T.tolist()
    return {
        "next_stop": first + count,
        "places": dict(zip(run.setup.axes, places, strict=True)),
        "beams": [each.name for each in run.setup.beams[:_MOST_CURVES]],
        "measured": np.linalg.norm(run.samples.readings[own], axis=-1).T.tolist(),
        "predicted": np.abs(run.prediction()[own][..., 0]).T.tolist(),
    }


def trace_curves(name: str, trace: Trace, with_maps: bool = True) -> list[Document]:
    """Each cut of a trace, measured and predicted. The first of a raster's also has its `maps`."""
    curves: list[Document] = []
    for cut in (
        drawn_cuts(trace)
        if len(trace.measured.magnitudes) or isinstance(trace.measured, Cut)
        else ()
    ):
        both = cut.polarizations
        curves.append(
            {
                "name": name,
                "cut": cut.name or None,
                "frequency_hz": trace.predicted.frequency_hz,
                "phi_deg": trace.measured.phi_deg if isinstance(trace.measured, Cut) else None,
                "predicted": _curve(cut.dense_deg, cut.predicted, 1.0),
                "measured": _curve(cut.angles_deg, cut.measured, 1.0),
                "far_field": None
                if cut.far_field is None
                else _curve(cut.dense_deg, cut.far_field, 1.0),
                "cross": None if both is None else _curve(cut.angles_deg, both[:, 1], 1.0),
            }
        )
    if with_maps and is_raster(trace) and len(trace.measured.magnitudes):
        blank = {
            "name": name,
            "cut": None,
            "frequency_hz": trace.predicted.frequency_hz,
            "phi_deg": None,
        }
        nothing = _curve(np.zeros(0), np.zeros(0), 1.0)
        curves = curves or [blank | {"predicted": nothing, "measured": nothing}]
        curves[0]["maps"] = {kind: _map(drawn_map(trace, kind)) for kind in MAP_KINDS}
    return curves


def _map(drawn: DrawnMap) -> Document:
    """Each panel is [y][x], in dB."""
    panels = {
        f"{name}_db": np.where(
            np.isnan(each), np.array(None), np.maximum(each, _FLOOR_DB).round(1)
        ).tolist()
        for name, each in drawn.panels.items()
    }
    return {"x": drawn.x.round(4).tolist(), "y": drawn.y.round(4).tolist()} | panels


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
