"""Figures for a paper: a cut, a polar cut, a u-v map and an element map."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from beamctl.model.figures.plane_lobes import sample_disc
from beamctl.model.pattern import Pattern
from beamctl.model.units import Floats, to_db, wrap_deg
from beamctl.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    axes_or_new,
    broken_at_gaps,
    style,
)

# A label, angles in degrees, and levels in dB.
Curve = tuple[str, Floats, Floats]
_STYLES: dict[str, dict[str, Any]] = {
    "Ideal": {"color": GREY, "ls": "--", "lw": 0.9},
    "Rounded": {"color": GREEN, "ls": ":", "lw": 1.0},
    "Far field": {"color": GREEN, "ls": "-.", "lw": 1.0},
    "Cross-polar": {"color": PALETTE[3], "ls": "", "marker": "+", "ms": 3},
    "Not gated": {"color": GREY, "ls": "--", "lw": 0.9},
    "Measured": {"color": ORANGE, "ls": "", "marker": "o", "ms": 2.2},
}
_RANGE_DB = 60


def cut_figure(
    curves: Sequence[Curve], phi_deg: float | str | None, polar: bool, from_peak: bool = False
) -> Figure:
    """Draws cuts in the plane at `phi_deg`, or along the cut of that name.

    Levels that count `from_peak` show 0 dB, even if the cut stays far under it.
    """
    return cuts_figure([(curves, phi_deg)], polar, from_peak)


def cuts_figure(
    panels: Sequence[tuple[Sequence[Curve], float | str | None]], polar: bool, from_peak: bool
) -> Figure:
    """Does what `cut_figure` does, with a panel for each of several planes."""
    figure = Figure(figsize=(6.5, 0.6 + 3.4 * len(panels)), layout="constrained")
    for index, (curves, phi_deg) in enumerate(panels, 1):
        axes = figure.add_subplot(len(panels), 1, index, projection="polar" if polar else None)
        draw_cuts(axes, curves, phi_deg, polar, from_peak)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, ncols=len(labels), frameon=False, loc="outside upper center")
    return figure


def draw_cuts(
    axes: Axes, curves: Sequence[Curve], phi_deg: float | str | None, polar: bool, from_peak: bool
) -> None:
    plane = (
        f"φ = {phi_deg:.6g}° cut"
        if isinstance(phi_deg, int | float)
        else phi_deg or "plane not stated"
    )
    top = max(float(levels.max()) for *_, levels in curves)
    low = max(min(float(np.percentile(levels, 2)) for *_, levels in curves) - 3, top - _RANGE_DB)
    widest = max(float(np.abs(wrap_deg(angles)).max()) for _, angles, _ in curves)
    for label, angles, levels in curves:
        order = np.argsort(wrap_deg(angles))
        x, y = broken_at_gaps(wrap_deg(angles)[order], levels[order])
        look = _STYLES.get(label, {"color": BLUE, "lw": 1.3})
        axes.plot(
            np.radians(x) if polar else x, np.maximum(y, low) if polar else y, label=label, **look
        )
    top = max(top, 0) if from_peak else top
    axes.set_ylim(low, top + 0.04 * (top - low))
    reach = 90 if widest <= 90 else 180
    if polar:
        ticks = np.arange(-reach, reach + (reach == 90), 30)
        axes.set(
            theta_zero_location="N",
            theta_direction=-1,
            thetalim=np.radians([-reach, reach]),
            xticks=np.radians(ticks),
        )
        axes.yaxis.set_major_formatter("{x:g} dB")
        axes.yaxis.set_major_locator(MultipleLocator(20 if top - low > 40 else 10))
        axes.grid(color="#DDDDDD", linewidth=0.6)
        axes.set_xlabel(plane, labelpad=-30 if reach == 90 else 4)
    else:
        axes.set_xlim(-reach, reach)
        axes.xaxis.set_major_locator(MultipleLocator(30))
        style(
            axes,
            f"Angle{' from boresight' * (not isinstance(phi_deg, str))} (°), {plane}",
            "Level (dB)",
        )


def draw_readings(
    axes: Axes | None,
    title: str,
    label: str,
    places: Floats,
    curves: Sequence[tuple[str, Floats, Floats]],
) -> Axes:
    """Draws each curve's name, measured levels and predicted levels, on new axes if given none."""
    axes = axes_or_new(axes)
    order = np.argsort(places, kind="stable")
    for (name, measured, predicted), colour in zip(curves, itertools.cycle(PALETTE)):
        axes.plot(places[order], predicted[order], color=colour, lw=1, alpha=0.7)
        # A dollar sign in a user's name would start mathematical text.
        shown = name.replace("$", r"\$")
        axes.plot(places[order], measured[order], "o", color=colour, ms=3, label=shown)
    top = np.nanmax([measured for _, measured, _ in curves])
    axes.set_ylim(max(axes.get_ylim()[0], top - _RANGE_DB), top + 3)
    axes.set_title(f"{title}: points measured, lines predicted", fontsize=10)
    style(axes, label, "Reading (dB)")
    if len(curves) > 1:
        axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return axes


def uv_figure(pattern: Pattern) -> Figure:
    _, levels = sample_disc(pattern, 4, 250)
    levels_db = np.where(levels < 0, np.nan, np.maximum(to_db(levels / levels.max()), -_RANGE_DB))
    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(levels_db.T, origin="lower", extent=(-1, 1, -1, 1), vmin=-_RANGE_DB, vmax=0)
    axes.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ", yticks=np.linspace(-1, 1, 5))
    figure.colorbar(image, label="Level (dB)")
    return figure


def element_figure(pattern: Pattern) -> Figure:
    """Each element's amplitude and phase, where it stands."""
    (x, y), weights = pattern.positions_wavelengths.T, pattern.weights
    panels = {
        "Amplitude (dB)": np.maximum(to_db(weights / np.abs(weights).max()), -_RANGE_DB),
        "Phase (°)": np.angle(weights, deg=True),
    }
    is_line = not np.ptp(y)
    figure = Figure(figsize=(6.5, 4 if is_line else 3), layout="constrained")
    for axes, (label, values) in zip(
        figure.subplots(*(2, 1) if is_line else (1, 2)), panels.items(), strict=True
    ):
        if is_line:
            axes.plot(x, values, "o", color=BLUE, ms=3.5)
            style(axes, "x (wavelengths)", label)
            continue
        low, high, colours = (
            (-180, 180, "twilight") if "Phase" in label else (min(values.min(), -1), 0, "viridis")
        )
        dots = axes.scatter(
            x,
            y,
            min(9000 / len(x), 200),
            values,
            marker="s",
            cmap=colours,
            vmin=low,
            vmax=high,
            linewidths=0,
        )
        axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)", aspect="equal")
        axes.margins(0.08)
        figure.colorbar(dots, label=label, shrink=0.8)
    return figure
