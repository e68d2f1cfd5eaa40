"""One beam of a plan or a run, as a figure or an MSI file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from beamctl._version import __version__
from beamctl.errors import InputError
from beamctl.formats.patterns.msi import msi_text
from beamctl.measurement.comparison import Limits
from beamctl.measurement.coverage import beam_in_cut
from beamctl.measurement.cut_metrics import gaps_in, tidy_cut
from beamctl.measurement.drawn import DrawnCut, drawn_cuts, is_raster
from beamctl.measurement.evaluation import compare_trace
from beamctl.measurement.traces import ChosenTrace
from beamctl.model.array import PhasedArray
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.figures.metrics import Aim, scan_plane_rad
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.units import (
    Document,
    Floats,
    is_full_turn,
    is_in_front,
    to_db,
    wrap_deg,
)
from beamctl.planning import Plan, basis_of
from beamctl.range.view import far_field_of
from beamctl.synthesis.beam import Goal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEEDS = {"gate": "a gated run", "aperture": "a planar scan", "map": "a raster or a planar scan"}


@dataclass(frozen=True)
class Shown:
    """One beam at one frequency. The last of `patterns` is the prediction."""

    name: str
    patterns: dict[str, Pattern]
    aim: Aim
    phi_deg: float
    measured: Cut | None = None
    gain_dbi: float | None = None
    run: ChosenTrace | None = None


def shown_plan(plan: Plan, frequency_hz: float | None) -> Shown:
    patterns = {"Ideal": plan.intended(frequency_hz)} if plan.quantized else {}
    if plan.rounded and frequency_hz is None:
        patterns["Rounded"] = plan.rounded.pattern
    patterns["Searched" if plan.rounded else "Predicted"] = plan.predicted(frequency_hz)
    phi = (
        0.0
        if is_line(plan.positions_wavelengths)
        else float(np.degrees(scan_plane_rad(basis_of(plan).goal.aim)))
    )
    gain = (plan.quantized or plan.ideal).metrics.directivity_dbi if frequency_hz is None else None
    return Shown(plan.name, patterns, basis_of(plan).goal.aim, phi, gain_dbi=gain)


def shown_run(chosen: ChosenTrace, array: PhasedArray) -> Shown:
    trace, gain_dbi = chosen.trace, None
    assert isinstance(trace.intended, Pattern) and isinstance(trace.predicted, Pattern)
    if trace.is_absolute:
        gain_dbi = compare_trace(
            trace, Goal(trace.aim), Limits(), array
        ).measured_peak.realized_gain_dbi
    cut = trace.measured if isinstance(trace.measured, Cut) else None
    patterns = {"Predicted": far_field_of(trace.predicted)}
    return Shown(
        chosen.name, patterns, trace.aim, cut.phi_deg if cut else 0.0, cut, gain_dbi, chosen
    )


def write_figure(shown: Shown, kind: str, path: Path) -> Path:
    from beamctl.report import pattern_figures
    from beamctl.report.figures import save

    *_, predicted = shown.patterns.values()
    if kind in ("uv", "elements"):
        return save(
            (pattern_figures.uv_figure if kind == "uv" else pattern_figures.element_figure)(
                predicted
            ),
            path,
        )
    if shown.run is not None:
        return save(_measured_figure(shown.run, kind), path)
    if kind not in ("cut", "polar"):
        raise InputError(f"a plan has no `{kind}` figure; choose cut, polar, uv or elements")
    cuts = {
        label: beam_in_cut(each, shown.aim, shown.phi_deg) for label, each in shown.patterns.items()
    }
    curves = [(label, cut.angles_deg, to_db(cut.levels / cut.peak)) for label, cut in cuts.items()]
    figure = pattern_figures.cut_figure(curves, shown.phi_deg, kind == "polar", from_peak=True)
    return save(figure, path)


def _measured_figure(run: ChosenTrace, kind: str) -> "Figure":
    from beamctl.report import pattern_figures, range_figures

    trace = run.trace
    if kind == "gate" and run.gating:
        return range_figures.gate_figure(run.gating)
    if kind == "aperture" and trace.far_field:
        return range_figures.scan_figure(trace.far_field, with_far_field=True)
    if kind == "map" and is_raster(trace):
        return range_figures.map_figure(trace)
    if kind in _NEEDS:
        raise InputError(f"the `{kind}` figure needs {_NEEDS[kind]}; choose another")
    cuts = drawn_cuts(trace)
    if not cuts:
        raise InputError("the stops do not reach the beam, so there is no cut; export its `map`")
    panels = [
        (_curves(each), each.name or getattr(trace.measured, "phi_deg", None)) for each in cuts
    ]
    if isinstance(cut := trace.measured, Cut) and not is_in_front(cut.angles_deg).all():
        scale = cuts[0].measured.max(initial=0) / cut.magnitudes[is_in_front(cut.angles_deg)].max(
            initial=1e-300
        )
        levels = to_db(cut.magnitudes * (scale or 1 / cut.magnitudes.max()))
        panels[0][0][2] = ("Measured", cut.angles_deg, levels)
    return pattern_figures.cuts_figure(panels, kind == "polar", from_peak=True)


def _curves(cut: DrawnCut) -> list[tuple[str, Floats, Floats]]:
    curves = [
        ("Ideal", cut.dense_deg, cut.ideal)
        if cut.far_field is None
        else ("Far field", cut.dense_deg, cut.far_field),
        ("Predicted", cut.dense_deg, cut.predicted),
        ("Measured", cut.angles_deg, cut.measured),
    ]
    if cut.polarizations is not None:
        curves.append(("Cross-polar", cut.angles_deg, cut.polarizations[:, 1]))
    return [(label, angles, to_db(levels)) for label, angles, levels in curves]


def as_msi(shown: Shown) -> str:
    """The vertical cut is always the prediction's, through the horizontal one's peak."""
    if shown.run and not shown.measured:
        raise InputError("an MSI file is written from a run of one cut; export this as a table")
    *_, predicted = shown.patterns.values()
    beam = beam_in_cut(predicted, shown.aim, shown.phi_deg)
    if miss := beam.miss(
        wrap_deg(shown.measured.angles_deg) if shown.measured else beam.angles_deg
    ):
        raise InputError(f"an MSI file's cuts must pass through the beam, and {miss}")
    turn = wrap_deg(np.arange(360))
    horizontal, comment = np.abs(predicted.cut(turn, shown.phi_deg)), "predicted"
    if shown.measured is not None:
        angles, levels = tidy_cut(shown.measured.angles_deg, shown.measured.magnitudes)
        covered = is_full_turn(angles) | ((turn >= angles[0]) & (turn <= angles[-1]))
        for at in np.flatnonzero(gaps_in(angles)):
            covered &= (turn <= angles[at]) | (turn >= angles[at + 1])
        horizontal = np.where(covered, np.interp(turn, angles, levels, period=360), levels.min())
        comment = (
            f"horizontal measured from {angles[0]:g} to {angles[-1]:g} deg, and at its lowest "
            "level elsewhere and in gaps; vertical predicted"
        )
    front = is_in_front(turn)
    azimuth, down = np.radians(turn[front][horizontal[front].argmax()]), np.radians(turn)
    along = np.cos(down) * np.sin(azimuth)
    across = -np.sin(down)
    height = np.cos(down) * np.cos(azimuth)
    vertical = np.abs(
        predicted.cut(
            np.degrees(np.arccos(height)), shown.phi_deg + np.degrees(np.arctan2(across, along))
        )
    )
    keys: Document = {
        "NAME": shown.name,
        "MAKE": f"beamctl {__version__}",
        "FREQUENCY": f"{predicted.frequency_hz / 1e6:.9g}",
    }
    if shown.gain_dbi is not None:
        keys["GAIN"] = FIGURES["gain_dbi"].amount(shown.gain_dbi)
        comment += f"; the gain is {'realized, as measured' if shown.run else 'directivity'}"
    keys["COMMENT"] = f"{comment}; horizontal is the phi = {shown.phi_deg:g} deg cut"
    return msi_text(keys, *(to_db(each) - to_db(each.max()) for each in (horizontal, vertical)))
