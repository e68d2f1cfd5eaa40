"""A study's figures: one swept key along x, one as lines, and a panel for each of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamctl.model.directions import format_towards
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.units import Document
from beamctl.report.figures import PALETTE, style

PLOTTED = (
    "sidelobe_db",
    "gain_loss_db",
    "pointing_error_deg",
    "beamwidth_deg",
    "null_depth_db",
    "yield",
)
# Each key's label on an axis, and how one of its values is said.
_KEYS = {
    "phase_bits": ("Phase shifter bits", "{}-bit shifters"),
    "attenuator_bits": ("Attenuator bits", "{}-bit attenuators"),
    "attenuator_step_db": ("Attenuator step (dB)", "{} dB steps"),
    "elements": ("Elements", "{} elements"),
    "steer_deg": ("Scan angle (°)", "steered to {}"),
    "taper_sidelobe_db": ("Taper's design level (dB)", "{} dB taper"),
    "quantizer": ("Codes", "{}ed codes"),
    "frequency_hz": ("Frequency (GHz)", "{} GHz"),
    "phase_rms_deg": ("Phase error (° RMS)", "{}° RMS phase error"),
    "gain_rms_db": ("Gain error (dB RMS)", "{} dB RMS gain error"),
    "failed_fraction": ("Share of failed elements", "{} failed"),
    "bit_gain_rms_db": ("Error of an attenuator's bit (dB RMS)", "{} dB RMS a bit"),
    "bit_phase_rms_deg": ("Error of a shifter's bit (° RMS)", "{}° RMS a bit"),
    "state_gain_rms_db": ("Shifter's gain error (dB RMS)", "{} dB RMS over the states"),
    "state_phase_rms_deg": ("Shifter's phase error (° RMS)", "{}° RMS over the states"),
    "attenuator_deg_per_db": ("Attenuator's phase (° per dB)", "{}° per dB"),
    "mismatch_db": ("Each chip's reflection (dB)", "{} dB reflections"),
    "compression_db": ("Compression (dB)", "{} dB compression"),
    "compression_deg": ("AM-PM (°)", "{}° AM-PM"),
    "chip_spread": ("Spread between chips", "chips {} apart"),
    "warming_db": ("Warming (dB)", "{} dB warming"),
    "warming_deg": ("Warming (°)", "{}° warming"),
    "warming_spread": ("Spread of warming", "warming {} apart"),
    "delay_rms_s": ("Cables' delay (s RMS)", "{} s RMS delay"),
    "shifter_dispersion": ("Shifter's dispersion", "dispersion {}"),
    "coupling_db": ("Coupling (dB)", "{} dB coupling"),
    "patch_q": ("Patches' Q", "Q of {}"),
    "edge_db": ("Edges' level (dB)", "{} dB edges"),
    "edge_margin_m": ("Board's margin (m)", "{} m margin"),
    "trials": ("Trials", "{} trials"),
}
_TEXTBOOK = {
    "sidelobe_db": "textbook_quantization_lobe_db",
    "gain_loss_db": "textbook_gain_loss_db",
    "pointing_error_deg": "textbook_pointing_error_deg",
}
_MOST_PANELS = 6


@dataclass(frozen=True)
class Layout:
    """The swept keys that go along x, that tell lines apart, and that tell panels apart."""

    x: str
    lines: tuple[str, ...]
    panels: tuple[str, ...]


def layout_of(
    rows: Sequence[Document], swept: Sequence[str], x: str | None, lines: str | None
) -> Layout:
    """Unless told, the key with the most values goes along x, and bits are the lines."""
    counts = {key: len({repr(row[key]) for row in rows}) for key in swept}
    varied = [key for key in swept if counts[key] > 1]
    x = x or max((key for key in varied if key != lines), key=counts.__getitem__, default="trials")
    rest = [key for key in varied if key != x]
    lines = lines or min(
        rest, key=lambda key: (not key.endswith("_bits"), -counts[key]), default=None
    )
    return Layout(x, (lines,) if lines else (), tuple(key for key in rest if key != lines))


def study_figure(
    rows: Sequence[Document], layout: Layout, min_yield: float, figures: Sequence[str] | None
) -> Figure:
    """A row for each figure, and a column for each panel."""
    names = [name for name in figures or PLOTTED if name in rows[0] or f"{name}_p50" in rows[0]]
    panels = _grouped(rows, layout.panels)
    shown = list(panels.items())[:_MOST_PANELS]
    shape = (len(names), len(shown)) if layout.panels else (-(-len(names) // 2), min(len(names), 2))
    figure = Figure(figsize=(1 + 4.5 * shape[1], 1.2 + 2.4 * shape[0]), layout="constrained")
    grid = figure.subplots(*shape, squeeze=False, sharey="row" if layout.panels else False).ravel()
    for at, axes in enumerate(grid):
        if at >= len(names) * len(shown):
            axes.remove()
            continue
        title, group = shown[at % len(shown)]
        draw_study(axes, group, layout, names[at // len(shown)], min_yield)
        if layout.panels:
            axes.set_title(title[0].upper() + title[1:] if at < len(shown) else "", fontsize=11)
            axes.label_outer()
    pairs = (zip(*each.get_legend_handles_labels(), strict=True) for each in figure.axes)
    if legend := {label: line for own in pairs for line, label in own}:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    said = f"Median of {rows[0]['trials']} trials, shaded from 5% to 95%"
    said += "; × measured" * ("run" in rows[0])
    said += f"; the first {len(shown)} of {len(panels)} panels" * (len(shown) < len(panels))
    figure.suptitle(said)
    return figure


def draw_study(
    axes: Axes, rows: Sequence[Document], layout: Layout, name: str, min_yield: float
) -> None:
    """One figure against `layout.x`, with a line for each setting of `layout.lines`."""
    values = list({repr(row[layout.x]): row[layout.x] for row in rows}.values())
    is_numeric = all(isinstance(value, int | float) for value in values)
    scale = 1e-9 if layout.x == "frequency_hz" else 1
    ordered = sorted(rows, key=lambda row: row[layout.x]) if is_numeric else rows
    for at, (label, group) in enumerate(_grouped(ordered, layout.lines).items()):
        x = [row[layout.x] * scale if is_numeric else values.index(row[layout.x]) for row in group]
        colour = PALETTE[at % len(PALETTE)]

        def column(key: str, group: list[Document] = group) -> np.ndarray:
            return np.array([row.get(key) for row in group], float)

        middle = column(name if name == "yield" else f"{name}_p50")
        axes.plot(x, middle, marker="osD^v"[at % 5], ms=4, color=colour, label=label or None)
        if name != "yield":
            axes.fill_between(
                x, column(f"{name}_p05"), column(f"{name}_p95"), color=colour, alpha=0.12, lw=0
            )
        if f"measured_{name}" in group[0]:
            axes.plot(x, column(f"measured_{name}"), "x", color=colour, ms=8)
        if _TEXTBOOK.get(name) in group[0]:
            axes.plot(x, column(_TEXTBOOK[name]), "--", color=colour, lw=1)
    if _TEXTBOOK.get(name) in rows[0]:
        axes.plot([], [], "--", color="black", lw=1, label="textbook limit of rounding")
    if name == "yield":
        axes.axhline(min_yield, color="black", ls=":", lw=1, label="yield needed")
    if not is_numeric:
        labels = [_value(layout.x, each).replace(", ", "\n") for each in values]
        axes.set_xticks(range(len(values)), labels)
    elif len(values) <= 10:
        axes.set_xticks([each * scale for each in values])
    style(axes, _KEYS[layout.x][0] if is_numeric else None, FIGURES[name].heading)


def _grouped(rows: Sequence[Document], keys: Sequence[str]) -> dict[str, list[Document]]:
    groups: dict[str, list[Document]] = {}
    for row in rows:
        label = ", ".join(_KEYS[key][1].format(_value(key, row[key])) for key in keys)
        groups.setdefault(label, []).append(row)
    return groups


def _value(key: str, value: float | str | list[float]) -> str:
    if isinstance(value, str):
        return value
    if key == "steer_deg":
        return format_towards(value)
    if isinstance(value, list):
        return " × ".join(map(str, value))
    return f"{value / 1e9 if key == 'frequency_hz' else value:.6g}"
