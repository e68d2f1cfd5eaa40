"""One beam of a plan or a run, as a figure or an MSI file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl._version import __version__
from beamctl.errors import InputError
from beamctl.formats.patterns.msi import msi_text
from beamctl.measurement.comparison import best_scale
from beamctl.measurement.coverage import beam_in_cut
from beamctl.measurement.cut_metrics import gaps_in, tidy_cut
from beamctl.measurement.evaluation import cuts_of
from beamctl.measurement.runs import MeasuredRun
from beamctl.model.geometry import is_line
from beamctl.model.metrics import Aim, scan_plane_rad
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.units import Document, format_hz, is_full_turn, is_in_front, to_db, wrap_deg
from beamctl.planning import Plan, basis_of


@dataclass(frozen=True)
class Shown:
    """One beam at one frequency. The last of `patterns` is the prediction."""

    name: str
    patterns: dict[str, Pattern]
    aim: Aim
    phi_deg: float
    measured: Cut | None = None
    gain_dbi: float | None = None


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


def shown_run(run: MeasuredRun, beam: int | None, frequency_hz: float | None) -> Shown:
    beams, frequencies, named = cuts_of(run), run.setup.frequencies_hz, f"run {run.summary.id}"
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
    assert isinstance(trace.intended, Pattern) and isinstance(trace.predicted, Pattern)
    if len(trace.cut.angles_deg) < 3:
        raise InputError(f"{named} has too few angles for a pattern; export it as a table")
    patterns = {"Ideal": trace.intended, "Predicted": trace.predicted}
    return Shown(beams[beam or 0].name, patterns, trace.aim, trace.cut.phi_deg, trace.cut)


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
    cuts = {
        label: beam_in_cut(each, shown.aim, shown.phi_deg) for label, each in shown.patterns.items()
    }
    curves = [(label, cut.angles_deg, to_db(cut.levels / cut.peak)) for label, cut in cuts.items()]
    if (measured := shown.measured) is not None:
        *_, beam = cuts.values()
        front = is_in_front(measured.angles_deg)
        expected = np.abs(predicted.cut(measured.angles_deg[front], shown.phi_deg)) / beam.peak
        scale = best_scale(measured.magnitudes[front], expected) or 1 / max(
            measured.magnitudes.max(), 1e-300
        )
        curves.append(("Measured", measured.angles_deg, to_db(scale * measured.magnitudes)))
    figure = pattern_figures.cut_figure(curves, shown.phi_deg, kind == "polar", from_peak=True)
    return save(figure, path)


def as_msi(shown: Shown) -> str:
    """The vertical cut is always the prediction's, through the horizontal one's peak."""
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
        keys["GAIN"], comment = f"{shown.gain_dbi:.2f} dBi", f"{comment}; the gain is directivity"
    keys["COMMENT"] = f"{comment}; horizontal is the phi = {shown.phi_deg:g} deg cut"
    return msi_text(keys, *(to_db(each) - to_db(each.max()) for each in (horizontal, vertical)))
