"""A study's figures against its first swept key."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from beamctl.model.units import Document
from beamctl.report.figures import PALETTE, style

_PANELS = {
    "sidelobe_db": "Sidelobe level (dB)",
    "gain_loss_db": "Gain loss (dB)",
    "pointing_error_deg": "Pointing error (°)",
    "beamwidth_deg": "Beamwidth (°)",
    "null_depth_db": "Worst null (dB)",
    "yield": "Yield",
}
_MOST_LABELLED = 16


def study_figure(rows: Sequence[Document], swept: Sequence[str], min_yield: float) -> Figure:
    """A line for each setting of the other keys: the median, shaded from 5% to 95%."""
    varied = [key for key in swept if len({repr(row[key]) for row in rows}) > 1]
    along, others = (varied[0], varied[1:]) if varied else ("trials", [])
    values = list({repr(row[along]): row[along] for row in rows}.values())
    numeric = all(isinstance(value, int | float) for value in values)
    series: dict[str, list[Document]] = {}
    for row in sorted(rows, key=lambda row: row[along] if numeric else 0):
        series.setdefault(", ".join(f"{key} {row[key]}" for key in others), []).append(row)
    hues = list(
        dict.fromkeys(repr([row[key] for key in others if key != "quantizer"]) for row in rows)
    )
    panels = [name for name in _PANELS if name in rows[0] or f"{name}_p50" in rows[0]]
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for index, name in enumerate(panels, 1):
        axes = figure.add_subplot(2, (len(panels) + 1) // 2, index)
        for label, group in series.items():
            x = [row[along] if numeric else values.index(row[along]) for row in group]
            hue = hues.index(repr([group[0][key] for key in others if key != "quantizer"]))
            colour = PALETTE[hue % len(PALETTE)]
            dashed = "quantizer" in others and group[0]["quantizer"] == "round"
            middle = _column(group, name if name == "yield" else f"{name}_p50")
            axes.plot(
                x,
                middle,
                "--" if dashed else "-",
                marker="osD^v"[hue % 5],
                ms=4,
                color=colour,
                label=label,
            )
            if name != "yield":
                axes.fill_between(
                    x,
                    _column(group, f"{name}_p05"),
                    _column(group, f"{name}_p95"),
                    color=colour,
                    alpha=0.1,
                    lw=0,
                )
            if f"measured_{name}" in group[0]:
                axes.plot(x, _column(group, f"measured_{name}"), "x", color=colour, ms=8)
        if name == "yield":
            axes.axhline(min_yield, color="black", ls=":", lw=1)
        if not numeric:
            axes.set_xticks(range(len(values)), map(str, values))
        elif len(values) <= 10:
            axes.set_xticks(values)
        style(axes, along, _PANELS[name])
    if others and len(series) <= _MOST_LABELLED:
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=3,
            frameon=False,
        )
    measured = "; × measured" if "run" in rows[0] else ""
    figure.suptitle(f"Median of {rows[0]['trials']} trials, shaded from 5% to 95%{measured}")
    return figure


def _column(rows: Sequence[Document], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)
