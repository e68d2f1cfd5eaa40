"""Matplotlib figures. Colours are Okabe and Ito's, and lines differ in style too."""

import io
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from beamctl.errors import InputError
from beamctl.formats.output import FIGURE_SUFFIXES, write_file
from beamctl.measurement.comparison import Comparison
from beamctl.measurement.cut_metrics import gaps_in
from beamctl.measurement.drawn import DrawnCut
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.units import Document, Floats, to_db

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#8A8A8A"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STRAY = FIGURES["stray_signal_db"]
# Matplotlib's font cache is not safe for two threads at once.
_DRAWING = threading.Lock()


def render(figure: Figure, form: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    # Journals ask for TrueType rather than Type 3 fonts.
    with _DRAWING, rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    if path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FIGURE_SUFFIXES)}")
    return write_file(path, render(figure, path.suffix.lower().removeprefix(".")))


def axes_or_new(axes: Axes | None) -> Axes:
    """New ones are made through pyplot, so that a notebook or `plt.show()` displays them."""
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.figure(figsize=(8, 4.5), layout="constrained").add_subplot()


def style(axes: Axes, xlabel: str | None, ylabel: str) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def broken_at_gaps(angles_deg: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Puts a NaN in each gap between rising angles, so that no line is drawn across it."""
    distinct = np.unique(angles_deg)
    places = np.searchsorted(angles_deg, distinct[1:][gaps_in(distinct)])
    return np.insert(angles_deg, places, np.nan), np.insert(values, places, np.nan)


def overlay_figure(cut: DrawnCut, comparison: Comparison) -> Figure:
    """Ideal, predicted and measured cuts, over the residual."""
    figure = Figure(figsize=(9, 5.4 if comparison.layout == "cut" else 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1.15])
    angles, measured, expected, dense = cut.angles_deg, cut.measured, cut.expected, cut.dense_deg
    if cut.far_field is not None:
        top.plot(dense, to_db(cut.far_field), color=GREEN, ls="-.", lw=1.1, label="Far field")
    elif not np.allclose(cut.ideal, cut.predicted):
        top.plot(dense, to_db(cut.ideal), color=GREY, ls="--", lw=1, label="Ideal")
    label = "Predicted" + " at the probe" * (cut.far_field is not None)
    top.plot(dense, to_db(cut.predicted), color=BLUE, lw=1.5, label=label)
    top.plot(angles, to_db(measured), "o", color=ORANGE, ms=2.8, label="Measured")
    if cut.polarizations is not None:
        cross = to_db(cut.polarizations[:, 1])
        top.plot(angles, cross, "+", color=PALETTE[3], ms=4, label="Its cross-polar part")
    floor = 10 * np.floor(max(min(np.percentile(to_db(measured), 5) - 5, -30), -80) / 10)
    top.set_ylim(floor, max(3, float(to_db(measured.max())) + 2))
    top.legend(ncols=4, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    style(top, None, "Level (dB from the beam's peak)")

    stray, limit = comparison.stray_signal_db, comparison.limits["max_stray_db"]
    bottom.plot(*broken_at_gaps(angles, to_db(measured - expected)), color=ORANGE, lw=0.9)
    bottom.axhline(stray, color="black", lw=1, label=f"{_STRAY.label} (RMS) {_STRAY.amount(stray)}")
    bottom.axhline(limit, color="black", lw=1, ls=":", label=f"Limit {limit:g} dB")
    highest = max(float(to_db(measured - expected).max()), limit)
    bottom.set_ylim(max(min(stray, limit) - 20, highest - 80), highest + 4)
    bottom.set_xlim(-90, 90)
    bottom.xaxis.set_major_locator(MultipleLocator(15))
    bottom.legend(ncols=2, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    style(bottom, cut.label, "Residual (dB)")
    return figure


def codes_figure(codes: Document) -> Figure:
    """A panel for each control: its name and its channels' codes."""
    figure = Figure(figsize=(9, 2), layout="constrained")
    panels = figure.subplots(1, len(codes), squeeze=False)[0]
    for axes, (kind, values) in zip(panels, codes.items(), strict=True):
        axes.vlines(range(len(values)), 0, values, color=BLUE, lw=0.8)
        axes.plot(values, "o", color=BLUE, ms=4 if len(values) <= 64 else 1.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(nbins="auto", integer=True, min_n_ticks=1))
        style(axes, "Channel", f"{kind.capitalize()} code")
    return figure


def band_figure(comparisons: Sequence[Comparison]) -> Figure:
    figure = Figure(figsize=(9, 2.2), layout="constrained")
    axes = figure.subplots()
    gigahertz = [each.frequency_hz / 1e9 for each in comparisons]
    axes.plot(gigahertz, [each.stray_signal_db for each in comparisons], "o-", color=ORANGE, ms=3)
    limits = [each.limits["max_stray_db"] for each in comparisons]
    axes.plot(gigahertz, limits, ":", color="black", label="Limit")
    axes.legend(frameon=False)
    plane = f", φ = {comparisons[0].phi_deg:g}° cut" * (comparisons[0].layout == "cut")
    style(axes, f"Frequency (GHz){plane}", _STRAY.heading)
    return figure


def values_figure(
    label: str, labels: Sequence[float], levels_db: Floats, phases_deg: Sequence[float] | None
) -> Figure:
    """Level, and any phase, against element, state or port."""
    figure = Figure(figsize=(9, 2.4), layout="constrained")
    panels = {FIGURES["level_db"].heading: np.maximum(levels_db, levels_db.max() - 60)}
    if phases_deg is not None:
        panels[FIGURES["phase_deg"].heading] = np.array(phases_deg)
    for axes, (name, values) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        axes.plot(labels, values, "o", color=BLUE, ms=4)
        axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
        style(axes, label, name)
    return figure
