"""Figures of beams taken together: a monopulse pair, two runs, and a sector's codebook."""

import numpy as np
from matplotlib.figure import Figure

from beamctl.measurement.monopulse import MonopulseFigures
from beamctl.model.directions import azimuth_elevation
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.pattern import Cut, PatternMap
from beamctl.model.units import Bools, Document, Floats, to_db
from beamctl.report.figures import BLUE, GREY, ORANGE, style


def monopulse_figure(figures: MonopulseFigures, axis: str) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes, angles = figure.subplots(), figures.angles_deg
    axes.plot(angles, figures.ratio, color=BLUE, marker="o" * (len(angles) < 60), ms=3, label="Δ/Σ")
    tangent = figures.slope_per_deg * (angles - figures.null_deg)
    slope = FIGURES["slope_per_deg"].amount(figures.slope_per_deg)
    axes.plot(angles, tangent, "--", color=GREY, lw=1, label=slope)
    aimed = figures.null_deg - figures.boresight_error_deg
    axes.axvline(aimed, color="black", ls=":", lw=1, label="Aimed at")
    axes.legend(frameon=False)
    style(axes, f"{axis.capitalize()} (°)", "Difference over sum")
    return figure


def runs_figure(
    numbers: tuple[int, int],
    old: Cut | PatternMap,
    new: Cut | PatternMap,
    shared: Bools,
    errors: Floats,
    angle: str,
) -> Figure:
    """Both patterns against the first one's peak, and their difference where it is `shared`.

    `angle` names what a cut runs along.
    """
    top_db = to_db(old.magnitudes.max())
    if isinstance(old, Cut) and isinstance(new, Cut):
        figure = Figure(figsize=(8, 5), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1.2])
        for number, cut, look in zip(
            numbers, (old, new), (("--", BLUE), ("-", ORANGE)), strict=True
        ):
            order = np.argsort(cut.angles_deg)
            levels = to_db(cut.magnitudes[order]) - top_db
            top.plot(cut.angles_deg[order], levels, look[0], color=look[1], label=f"Run {number}")
        top.set_ylim(bottom=max(top.get_ylim()[0], -60))
        top.legend(frameon=False)
        style(top, None, f"Level (dB from run {numbers[0]}'s peak)")
        bottom.plot(old.angles_deg[shared], np.maximum(to_db(errors), -70), ".", color=GREY)
        style(bottom, f"{angle} (°)", FIGURES["difference_db"].heading)
        return figure
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = [
        (f"Run {numbers[0]}", old.directions, to_db(old.magnitudes) - top_db),
        (f"Run {numbers[1]}", new.directions, to_db(new.magnitudes) - top_db),
        ("Difference", old.directions[shared], to_db(errors)),
    ]
    for axes, (title, directions, levels) in zip(figure.subplots(1, 3), panels, strict=True):
        size = min(25_000 / len(levels), 80)
        dots = axes.scatter(
            *azimuth_elevation(directions), size, levels, marker="s", vmin=-50, vmax=0
        )
        axes.set(title=title, xlabel="Azimuth (°)", ylabel="Elevation (°)")
    figure.colorbar(dots, ax=figure.axes, label="Level (dB)")
    return figure


def coverage_figure(coverage: Document) -> Figure:
    """The best gain in each direction, with each beam's centre; and how that gain is spread."""
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    gains, beams = np.array(coverage["gain_dbi"]), coverage["beams"]
    azimuths, elevations = coverage["azimuths_deg"], coverage["elevations_deg"]
    label = FIGURES["lossless_gain_dbi"].heading
    if min(gains.shape) > 1:
        figure.colorbar(left.pcolormesh(azimuths, elevations, gains), label=label)
        left.plot(
            *([each[f"{axis}_deg"] for each in beams] for axis in ("azimuth", "elevation")), "k+"
        )
        left.set(xlabel="Azimuth (°)", ylabel="Elevation (°)")
    else:
        axis, angles = ("azimuth", azimuths) if len(azimuths) > 1 else ("elevation", elevations)
        left.plot(angles, gains.ravel(), color=BLUE)
        left.plot(*([each[key] for each in beams] for key in (f"{axis}_deg", "gain_dbi")), "k+")
        style(left, f"{axis.capitalize()} (°)", label)
    crossover = FIGURES["crossover_db"].amount(coverage["crossover_db"])
    left.set_title(f"The best of {len(beams)} beams, crossing at {crossover} at worst")
    right.plot(coverage["gain_percentiles_dbi"], coverage["percents"], "o-", color=BLUE, ms=3)
    style(right, FIGURES["gain_dbi"].heading, "Share of the sector below it (%)")
    return figure
