"""A study from its file to its results."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from beamctl.api.client import Client
from beamctl.api.studies.keys import PlotKeys, StudyKeys
from beamctl.api.studies.measured import measure_points
from beamctl.api.studies.points import tasks_of
from beamctl.api.studies.running import run_tasks
from beamctl.config.documents import PathLike, Source, read_keys
from beamctl.errors import InputError
from beamctl.formats.output import write_file
from beamctl.formats.table_output import csv_text
from beamctl.model.figures.catalogue import figures_of_study
from beamctl.model.progress import Progress, silent
from beamctl.model.spec import parse, suggest
from beamctl.model.units import Document

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`rows` has a dict for each point. `fewest_bits` has one for each setting of the other swept
    keys: the fewest bits whose yield is enough, or None where none is."""

    rows: list[Document]
    swept: tuple[str, ...]
    fewest_bits: list[Document]
    min_yield: float
    _plot: PlotKeys = field(default_factory=PlotKeys)

    def to_dict(self) -> Document:
        return {
            "rows": self.rows,
            "swept": list(self.swept),
            "fewest_bits": self.fewest_bits,
            "min_yield": self.min_yield,
        }

    def plot(
        self,
        path: "PathLike | Axes | None" = None,
        *,
        axes: "Axes | None" = None,
        figure: str = "sidelobe_db",
    ) -> "Axes":
        """Draws one `figure` on `axes`, or on new ones, and returns them.

        Given a `path`, it writes every figure there instead, as PNG, SVG or PDF.
        """
        from beamctl.report import study_figure
        from beamctl.report.figures import axes_or_new, save

        layout = study_figure.layout_of(self.rows, self.swept, self._plot.x, self._plot.lines)
        known = [name for name in study_figure.PLOTTED if {name, f"{name}_p50"} & {*self.rows[0]}]
        for name in {figure, *(self._plot.figures or ())}.difference(known):
            raise InputError(f"the study has no figure `{name}`; {suggest(name, known)}")
        if isinstance(path, str | os.PathLike):
            whole = study_figure.study_figure(self.rows, layout, self.min_yield, self._plot.figures)
            save(whole, Path(path))
            return whole.axes[0]
        axes = axes_or_new(axes or path)
        flat = study_figure.Layout(layout.x, layout.lines + layout.panels, ())
        study_figure.draw_study(axes, self.rows, flat, figure, self.min_yield)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9)
        return axes

    def to_pandas(self) -> "DataFrame":
        """The `rows`."""
        from pandas import DataFrame

        return DataFrame(self.rows)

    def __repr__(self) -> str:
        return f"<Study: {self._title}>"

    def _repr_html_(self) -> str:
        from beamctl.report.notebook import table_html

        figures = figures_of_study(self.rows[0])
        rows = [
            [*(row[key] for key in self.swept), *(each.text(row[each.key]) for each in figures)]
            for row in self.rows
        ]
        return table_html(self._title, [*self.swept, *(each.heading for each in figures)], rows)

    @property
    def _title(self) -> str:
        over = f" over {', '.join(self.swept)}" * bool(self.swept)
        return f"{len(self.rows)} points{over}, {self.rows[0]['trials']} trials each"


def study(
    spec: Source,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    angles_deg: Iterable[float] | None = None,
    progress: Progress | None = None,
) -> Study:
    """Runs a study file, or its keys, on `jobs` local cores or a Dask `scheduler`.

    With `out` it writes a CSV, and an interrupted study resumes. With `client` it also measures
    every point through that daemon, over `angles_deg`.
    """
    document = read_keys(spec, "study")
    keys = parse(StudyKeys, document.values, document.name)
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("jobs: give a count of local cores above 0, or a scheduler, not both")
    if client is None and angles_deg is not None:
        raise InputError("angles are for measuring; add --measure (`client` in Python)")
    if client is not None:
        client.status()  # An absent daemon should be noticed before the long part.
    tasks = tasks_of(keys, document)
    journal = None if out is None else Path(f"{out}.partial")
    results = run_tasks(tasks, journal, jobs, scheduler, progress or silent)
    if client is not None:
        angles = None if angles_deg is None else list(angles_deg)
        measure_points(client, tasks, results, angles, progress or silent)
    rows = [row for result in results for row in result["rows"]]
    if out is not None and journal is not None:
        write_file(Path(out), csv_text(rows))
        journal.unlink()
    swept, needed = tuple(keys.sweep.axes), keys.limits.min_yield
    return Study(rows, swept, _fewest_bits(rows, swept, needed), needed, keys.plot)


def _fewest_bits(rows: list[Document], swept: tuple[str, ...], min_yield: float) -> list[Document]:
    bits = [key for key in swept if key.endswith("_bits")]
    if not bits or "yield" not in rows[0]:
        return []
    others = [key for key in swept if key not in bits]

    def setting(row: Document) -> str:
        return repr([row[key] for key in others])

    order = {key: rank for rank, key in enumerate(dict.fromkeys(map(setting, rows)))}
    answers = []
    for _, grouped in itertools.groupby(sorted(rows, key=lambda row: order[setting(row)]), setting):
        group = list(grouped)
        enough = [row for row in group if row["yield"] >= min_yield]
        best = min(
            enough, key=lambda row: (sum(row[key] for key in bits), -row["yield"]), default={}
        )
        answers.append(
            {key: group[0][key] for key in others}
            | {key: best.get(key) for key in [*bits, "yield"]}
        )
    return answers
