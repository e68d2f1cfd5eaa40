"""Where a room's echoes come from, seen from above, so that the user can place absorber."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from beamctl.model.geometry import is_collinear
from beamctl.model.units import Floats, format_hz, wrap_deg
from beamctl.range.geometry import RangeGeometry
from beamctl.range.room import Echoes, hidden_within_deg
from beamctl.report.figures import BLUE, GREY, ORANGE

_MOST_NUMBERED = 8
# Radii, as multiples of the probe's distance: the rim, and half the array, which is not to scale.
_RIM, _ARRAY = 1.7, 0.2
# A ray is thinnest so far under the strongest.
_RANGE_DB = 20.0
# The numbers of rays that are closer than this are set one outside the other.
_CROWDED_DEG = 7.0
_STEEP_DEG = 20.0


def room_figure(geometry: RangeGeometry, positions_m: Floats, frequency_hz: float) -> Figure:
    """A plan about the turntable, with the mount at zero, and a list of the strongest echoes."""
    room, echoes = geometry.room_at(frequency_hz), geometry.echoes_at(frequency_hz)
    hidden_deg = hidden_within_deg(positions_m, frequency_hz)
    figure = Figure(figsize=(9, 4.9), layout=ConstrainedLayoutEngine(h_pad=0.12))
    grid = figure.add_gridspec(1, 2, width_ratios=[1.25, 1])
    plan, key = figure.add_subplot(grid[0], projection="polar"), figure.add_subplot(grid[1])
    _draw_range(plan, geometry, positions_m, hidden_deg)
    _draw_echoes(plan, echoes, geometry.distance_m)
    is_one_plane = len(geometry.mount.axes) == 1 and is_collinear(positions_m)
    notes = [f"Grey: an echo within {hidden_deg:.0f}° of the probe cannot be seen."]
    if len(echoes) > _MOST_NUMBERED:
        notes.insert(0, f"{len(echoes) - _MOST_NUMBERED} fainter echoes have no number.")
    if len(echoes) and geometry.distance_m:
        notes.append("Rings: roughly where each is reflected. Trust the direction more.")
    if np.any(np.abs(echoes.places[:, 1]) > _STEEP_DEG):
        notes.append("Dashed: it leaves towards the floor or the ceiling.")
    if len(echoes) and is_one_plane:
        notes.append("±: a line on one axis cannot tell above from below.")
    if room and room.is_gated:
        notes.append("These are only the echoes that came through the gate.")
    _draw_key(key, echoes, is_one_plane, notes)
    key.set_title(
        f"Echoes at {format_hz(frequency_hz)}, seen from above", loc="left", weight="bold"
    )
    return figure


def _draw_range(
    plan: Axes, geometry: RangeGeometry, positions_m: Floats, hidden_deg: float
) -> None:
    # With y up and z towards the probe, x and so a positive azimuth lie to the left.
    plan.set(theta_offset=np.pi / 2, ylim=(0, _RIM), yticks=[1], yticklabels=[])
    marks = np.arange(0, 360, 30)
    plan.set_xticks(np.radians(marks), [_typeset(f"{-wrap_deg(-each) + 0:.0f}°") for each in marks])
    plan.tick_params(labelsize=8, colors=GREY)
    plan.grid(color="#E6E6E6", linewidth=0.6)
    plan.spines[:].set_color("#CCCCCC")
    plan.fill_between(np.radians(np.linspace(-hidden_deg, hidden_deg)), 0, _RIM, color="#E9E9E9")
    plan.plot(0, 1, "v", color=BLUE, ms=11, zorder=5)
    name = f"Probe, {geometry.distance_m:.3g} m" if geometry.distance_m else "Probe"
    beside = {"textcoords": "offset points", "color": BLUE, "fontsize": 9, "zorder": 6}
    beside["bbox"] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    plan.annotate(name, (0, 1), (11, -3), ha="left", **beside)  # type: ignore[arg-type]
    plan.plot([np.pi / 2, -np.pi / 2], [_ARRAY] * 2, color=BLUE, lw=5, zorder=5)
    across = geometry.in_mount_frame(positions_m)[:, 0]
    for side, element, align in ((1, across.argmax(), "right"), (-1, across.argmin(), "left")):
        place, name = (side * np.pi / 2, _ARRAY), f"element {element}"
        plan.annotate(name, place, (0, -14), ha=align, **beside)  # type: ignore[arg-type]


def _draw_echoes(plan: Axes, echoes: Echoes, distance_m: float | None) -> None:
    levels_db, azimuths_deg = echoes.levels_db, echoes.places[:, 0]
    reaches = echoes.reflectors_m(distance_m) / distance_m if distance_m else None
    for index, azimuth in enumerate(np.radians(azimuths_deg).tolist()):
        share = max(1 + (levels_db[index] - levels_db[0]) / _RANGE_DB, 0.0)
        plan.plot(
            [azimuth] * 2,
            [0, _RIM],
            color=ORANGE,
            lw=0.6 + 4 * share**2,
            alpha=0.3 + 0.6 * share,
            solid_capstyle="butt",
            ls=(0, (2, 1)) if abs(echoes.places[index, 1]) > _STEEP_DEG else "-",
        )
        if index >= _MOST_NUMBERED:
            continue
        crowd = np.sum(np.abs(wrap_deg(azimuths_deg[:index] - azimuths_deg[index])) < _CROWDED_DEG)
        disc = {"boxstyle": "circle,pad=0.2", "facecolor": ORANGE, "edgecolor": "white"}
        plan.text(
            azimuth,
            _RIM * (0.93 - 0.11 * crowd),
            str(index + 1),
            color="white",
            weight="bold",
            fontsize=9,
            ha="center",
            va="center",
            bbox=disc,
            zorder=7,
        )
        if reaches is not None and reaches[index] < _RIM:
            plan.plot(azimuth, reaches[index], "o", mfc="white", mec=ORANGE, ms=7, zorder=4)


def _draw_key(key: Axes, echoes: Echoes, is_one_plane: bool, notes: list[str]) -> None:
    key.set_axis_off()
    rows = [("", "Level", "Azimuth", "Elevation")] if len(echoes) else []
    for number, echo in enumerate(echoes.listed()[:_MOST_NUMBERED], 1):
        rise = round(echo["elevation_deg"])
        elevation = f"±{abs(rise)}°" if is_one_plane and rise else f"{rise}°"
        rows.append(
            (str(number), f"{echo['level_db']:.0f} dB", f"{round(echo['azimuth_deg'])}°", elevation)
        )
    for line, row in enumerate(rows):
        for x, text in zip((0.05, 0.3, 0.57, 0.86), row, strict=True):
            key.text(
                x, 0.93 - 0.062 * line, _typeset(text), ha="right", color="black" if line else GREY
            )
    if not rows:
        key.text(0, 0.93, "None was found.")
    key.text(0, 0.3, "\n".join(notes), va="top", fontsize=8.5, color="#555555", linespacing=1.5)


def _typeset(text: str) -> str:
    return text.replace("-", "−")
