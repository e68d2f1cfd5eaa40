"""`beamctl study`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.output import column_title, early_warnings, finish, print_table, progress_bar, say
from beamctl.cli.values import parse_values
from beamctl.model.figures.catalogue import figures_of_study

_MOST_ROWS = 60


def study(
    file: Annotated[Path, Argument(help="The study file.")],
    out: Annotated[
        Path | None, Option(help="The CSV to write. An interrupted study resumes.")
    ] = None,
    plot: Annotated[Path | None, Option(help="The figure to write. Default: beside --out.")] = None,
    jobs: Annotated[int | None, Option(min=1, help="Local cores to use. Default: all.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    measure: Annotated[
        bool, Option("--measure", help="Also measure each point, by the daemon.")
    ] = False,
    angles: options.Angles = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Sweep bits and settings, with Monte Carlo trials at each point."""
    plot = plot or (out and out.parent / f"{out.stem}.plots.png")
    daemon = beamctl.Client(url) if measure else nullcontext()
    with daemon as client, early_warnings(), progress_bar() as progress:
        result = beamctl.study(
            file,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            client=client,
            angles_deg=parse_values(angles, "--angles") if angles else None,
            progress=progress,
        )
    document = result.to_dict() | {
        key: str(path) for key, path in (("csv", out), ("plot", plot)) if path
    }
    if plot:
        result.plot(plot)
    met = any(row.get("yield", 1) >= result.min_yield for row in result.rows)
    finish(document, as_json, _show, met)


def _show(result: dict[str, Any]) -> None:
    rows, swept = result["rows"], result["swept"]
    columns = figures_of_study(rows[0])
    print_table(
        [
            *(key.replace("_", "\n", 1) if "_" in key else f"\n{key}" for key in swept),
            *map(column_title, columns),
        ],
        [
            [
                *(row[key] for key in swept),
                *(each.text(row[each.key]) for each in columns),
            ]
            for row in rows[:_MOST_ROWS]
        ],
        left=len(swept),
    )
    if len(rows) > _MOST_ROWS:
        say(f"... and {len(rows) - _MOST_ROWS} more rows")
    if answers := result["fewest_bits"]:
        say(f"\nThe fewest bits that meet the limits {result['min_yield']:.0%} of the time:")
        print_table(
            list(answers[0]),
            [["none" if each is None else each for each in answer.values()] for answer in answers],
            left=0,
        )
    if written := [result[key] for key in ("csv", "plot") if key in result]:
        say(f"Wrote {' and '.join(written)}")
