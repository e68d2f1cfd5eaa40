"""Figures of two-axis patterns, planar scans and time gates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from beamctl.measurement.drawn import MAP_KINDS, drawn_map
from beamctl.measurement.traces import Trace
from beamctl.model.directions import frame_at
from beamctl.model.units import SPEED_OF_LIGHT, Floats, format_hz, to_db
from beamctl.range.gating import Gating
from beamctl.range.near_field import FarField
from beamctl.report.figures import BLUE, ORANGE, style

_RANGE_DB, _APERTURE_RANGE_DB = 60, 30
_TITLES = {
    "measured": "Measured",
    "predicted": "Predicted",
    "difference": "Difference",
    "cross": "Cross-polar",
    "far_field": "Far field, predicted",
}
_LABELS = {"azel": ("Azimuth (°)", "Elevation (°)"), "uv": ("u", "v")}


def map_figure(trace: Trace) -> Figure:
    """A row against azimuth and elevation, and a row against u and v, on one scale of colour."""
    maps = [drawn_map(trace, kind) for kind in MAP_KINDS]
    count = len(maps[0].panels)
    figure = Figure(figsize=(1.3 + 2.5 * count, 5.4), layout="constrained")
    rows = figure.subplots(2, count, sharex="row", sharey="row")
    for row, kind, drawn in zip(rows, MAP_KINDS, maps, strict=True):
        for axes, (name, levels) in zip(row, drawn.panels.items(), strict=True):
            image = _image(axes, drawn.x, drawn.y, levels, -_RANGE_DB, 0)
            axes.set(xlabel=_LABELS[kind][0], title=_TITLES[name] * (kind == "azel"))
        row[0].set_ylabel(_LABELS[kind][1])
    figure.colorbar(image, ax=rows, label="Level (dB from the beam's peak)", shrink=0.7)
    return figure


def scan_figure(far: FarField, with_far_field: bool = False) -> Figure:
    """The scan as it was read, and the aperture's level and phase."""
    figure = Figure(figsize=(9, 7.4) if with_far_field else (11, 3.3), layout="constrained")
    panels = figure.subplots(*(2, 2) if with_far_field else (1, 3)).ravel()
    (xs, _), (ys, _) = far.scan.lattice
    read = np.linalg.norm(far.scan.table(), axis=-1).T
    image = _image(panels[0], 1000 * xs, 1000 * ys, to_db(read / np.nanmax(read)), -_RANGE_DB, 0)
    figure.colorbar(image, label="dB", shrink=0.8)
    aperture, sizes = far.aperture, far.aperture.magnitudes.T
    x, y, levels = 1000 * aperture.x_m, 1000 * aperture.y_m, to_db(sizes / sizes.max())
    figure.colorbar(
        _image(panels[-2], x, y, levels, -_APERTURE_RANGE_DB, 0), label="dB", shrink=0.8
    )
    stronger = aperture.fields[..., np.linalg.norm(aperture.fields, axis=(0, 1)).argmax()].T
    phases = np.where(levels > -20, np.angle(stronger, deg=True), np.nan)
    figure.colorbar(_image(panels[-1], x, y, phases, -180, 180, "twilight"), label="°", shrink=0.8)
    low, high = 1000 * far.bounds_m
    margin = 0.25 * (high - low).max() + 500 * far.scan.wavelength_m
    for axes in panels[-2:]:
        axes.set_xlim(max(low[0] - margin, x[0]), min(high[0] + margin, x[-1]))
        axes.set_ylim(max(low[1] - margin, y[0]), min(high[1] + margin, y[-1]))
        if far.places_m is not None:
            axes.plot(*1000 * far.places_m.T, "+", color="black", ms=3, mew=0.6)
    panels[0].add_patch(Rectangle(low, *(high - low), fill=False, ec="white", ls="--", lw=0.8))
    titles = f"Scan, {far.scan.distance_m * 1000:.4g} mm away", "Aperture", "Aperture's phase"
    for axes, title in zip((panels[0], *panels[-2:]), titles, strict=True):
        axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    if with_far_field:
        _draw_far_field(figure, panels[1], far)
    return figure


def gate_figure(gating: Gating) -> Figure:
    """The level against delay, and how much of each delay the gate lets through."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes, gate, delays_ns = figure.subplots(), gating.gate, gating.delays_s * 1e9
    centre_ns, half_ns, direct_ns = gate.centre_s * 1e9, gate.span_s * 5e8, gate.delay_s * 1e9
    axes.axvspan(centre_ns - half_ns, centre_ns + half_ns, color=ORANGE, alpha=0.12, lw=0)
    axes.plot(delays_ns, to_db(gating.profile), color=BLUE, lw=1.3, label="Delay profile")
    passed = to_db(gate.response(gating.at_hz, gating.delays_s))
    label = f"Gate, at {format_hz(gating.at_hz)}"
    axes.plot(delays_ns, passed, color=ORANGE, ls="--", lw=0.9, label=label)
    axes.set(xlim=delays_ns[[0, -1]], ylim=(-70, 5))
    style(axes, "Delay (ns)", "Level (dB)")
    per_ns = SPEED_OF_LIGHT / 1e9
    ways = (lambda ns: (ns - direct_ns) * per_ns, lambda metres: metres / per_ns + direct_ns)
    axes.secondary_xaxis("top", ways).set_xlabel("Further than the direct path (m)")
    axes.legend(frameon=False, loc="upper right")
    return figure


def _draw_far_field(figure: Figure, axes: Axes, far: FarField) -> None:
    angles = np.linspace(-89, 89, 179)
    directions = frame_at(angles, angles[:, None])[0].reshape(-1, 3)
    sizes = np.linalg.norm(far.at(directions), axis=1).reshape(len(angles), -1)
    valid = far.is_valid(directions).reshape(sizes.shape)
    levels = to_db(sizes / sizes.max(where=valid, initial=0 if valid.any() else sizes.max()))
    image = _image(axes, angles, angles, levels, -_RANGE_DB, 0)
    axes.contourf(angles, angles, valid, [-1, 0.5], colors="white", alpha=0.6)
    axes.set(title="Far field; pale where not valid", xlabel="Azimuth (°)", ylabel="Elevation (°)")
    figure.colorbar(image, label="dB", shrink=0.8)


def _image(
    axes: Axes,
    x: Floats,
    y: Floats,
    values: Floats,
    low: float,
    high: float,
    colours: str = "viridis",
) -> AxesImage:
    across, down = ((own[-1] - own[0]) / (len(own) - 1) / 2 for own in (x, y))
    extent = (x[0] - across, x[-1] + across, y[0] - down, y[-1] + down)
    return axes.imshow(values, colours, origin="lower", extent=extent, vmin=low, vmax=high)
