"""How plans, designs, studies and runs show themselves in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes

from beamctl.measurement.coverage import dense_cut
from beamctl.model.figures.catalogue import figures_in
from beamctl.model.pattern import Pattern
from beamctl.model.units import Document, to_db
from beamctl.report.figures import axes_or_new
from beamctl.report.pattern_figures import draw_cuts

_MOST_ROWS = 30


def table_html(
    title: str, header: Sequence[str], rows: Sequence[Sequence[object]], notes: Iterable[str] = ()
) -> str:
    """Every cell is escaped, since names are users' own text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (
            "–" if c is None else f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells
        )
        return f"<tr>{''.join(f'<{tag}>{escape(each)}</{tag}>' for each in texts)}</tr>"

    more = [f"… and {len(rows) - _MOST_ROWS} more rows"] * (len(rows) > _MOST_ROWS)
    body = "".join(line("td", each) for each in rows[:_MOST_ROWS])
    after = "".join(f"<p>{escape(each)}</p>" for each in (*more, *notes))
    return (
        f"<p><strong>{escape(title)}</strong></p><table>{line('th', header)}{body}</table>{after}"
    )


def figures_html(title: str, columns: Mapping[str, Document], notes: Iterable[str]) -> str:
    """A column of a pattern's figures for each of `columns`."""
    rows = [
        [each.heading, *(each.text(column.get(each.key)) for column in columns.values())]
        for group in ("pattern", "method")
        for each in figures_in(group, *columns.values())
    ]
    return table_html(title, ["", *columns], rows, notes)


def draw_patterns(
    axes: Axes | None,
    title: str,
    patterns: Mapping[str, Pattern],
    phi_deg: float,
    peaks: Sequence[float],
) -> Axes:
    """Draws each pattern's cut at `phi_deg`, in dB from its own peak."""
    axes, curves = axes_or_new(axes), []
    for (label, pattern), peak in zip(patterns.items(), peaks, strict=True):
        angles, levels = dense_cut(pattern, phi_deg)
        curves.append((label, angles, to_db(levels / np.maximum(levels.max(), peak))))
    draw_cuts(axes, curves, phi_deg, axes.name == "polar", from_peak=True)
    # A dollar sign in a user's name would start mathematical text.
    axes.set_title(title.replace("$", r"\$"), fontsize=10)
    if len(curves) > 1:
        axes.legend(frameon=False)
    return axes
