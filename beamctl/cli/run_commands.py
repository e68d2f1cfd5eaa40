"""Commands on stored runs. Those that only read work from a state directory too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import GateOptions, LimitOptions
from beamctl.cli.output import confirm_deleting, finish, say, warn
from beamctl.cli.views import show_comparison, show_runs, show_two_runs
from beamctl.errors import NotFoundError

if TYPE_CHECKING:
    from beamctl.api.client import Client
    from beamctl.api.run import Run
    from beamctl.store.archive import Archive

app = Typer(no_args_is_help=True, help="Rename, tag, delete or compare stored runs.")
StateDir = Annotated[Path | None, Option(help="Read this state directory, with no daemon.")]


@contextmanager
def open_store(url: str | None, state_dir: Path | None) -> Iterator[Client | Archive]:
    if state_dir is None:
        with beamctl.Client(url) as client:
            yield client
        return
    from beamctl.store.archive import Archive
    from beamctl.store.database import Database

    with Database.for_reading(state_dir) as database:
        yield Archive(database)


def runs(
    limit: Annotated[int, Option(min=1, max=10_000, help="How many to list.")] = 50,
    search: Annotated[str | None, Option(help="Words in their names, notes or tags.")] = None,
    tag: Annotated[str | None, Option(help="Only runs with this tag.")] = None,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """List stored runs, newest first."""
    with open_store(url, state_dir) as source:
        found = source.runs(limit=limit, search=search, tag=tag, judge=True)
    finish({"runs": found}, as_json, lambda _: show_runs(found, bool(search or tag)))


@app.command()
def edit(
    run: Annotated[int, Argument(help="The run.")],
    name: Annotated[str | None, Option(help="Its new name.")] = None,
    notes: Annotated[str | None, Option(help="Its new notes.")] = None,
    tag: Annotated[list[str] | None, Option(help="Add this tag; may be repeated.")] = None,
    untag: Annotated[list[str] | None, Option(help="Remove this one.")] = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Rename, annotate or tag a run."""
    with beamctl.Client(url) as client:
        edited = client.edit_run(
            run, name=name, notes=notes, add_tags=tag or (), remove_tags=untag or ()
        )
    finish(edited, as_json, lambda _: show_runs([edited]))
    if edited["notes"] and not as_json:
        say(edited["notes"])


@app.command()
def delete(
    numbers: Annotated[list[int], Argument(metavar="RUNS", help="The runs.")],
    yes: options.Yes = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Delete runs, after asking."""
    with beamctl.Client(url) as client:
        named = {}
        for run in numbers:
            found = client.runs(limit=1, before=run + 1) if 0 < run < 2**61 else []
            if not found or found[0]["id"] != run:
                raise NotFoundError(f"there is no run {run}; `beamctl runs` lists them")
            named[run] = (
                f"run {run} ({found[0]['name'] or 'no name'}, {found[0]['samples_taken']} samples)"
            )
        confirm_deleting(", ".join(named.values()), yes)
        for run in named:
            client.delete_run(run)
    finish(
        {"deleted": list(named)}, as_json, lambda _: say(f"Deleted {', '.join(named.values())}.")
    )


@app.command()
def compare(
    before: Annotated[int, Argument(help="The earlier run.")],
    after: Annotated[int, Argument(help="The later run.")],
    beam: Annotated[int | None, Option(help="Which of their beams, from 0.")] = None,
    frequency_hz: Annotated[float | None, Option(help="Which of their frequencies.")] = None,
    plot: options.Plot = None,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Compare two runs with each other, such as before and after a repair."""
    old, new = (open_run(each, url, state_dir) for each in (before, after))
    result = beamctl.compare_runs(old, new, beam=beam, frequency_hz=frequency_hz, plot=plot)
    warn(result["warnings"])
    finish(result, as_json, show_two_runs)


def open_run(run: int, url: str | None, state_dir: Path | None) -> Run:
    if state_dir is not None:
        return beamctl.Run.open(state_dir, run)
    with beamctl.Client(url) as client:
        return beamctl.Run.open(client, run)


def report(
    run: Annotated[int | None, Argument(help="The run. Default: the newest.")] = None,
    out: Annotated[Path | None, Option(help="The file to write. Default: run-N.html.")] = None,
    *,
    limits: LimitOptions,
    gating: GateOptions,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Compare a stored run and write its HTML report."""
    with open_store(url, state_dir) as source:
        run = newest_run(source) if run is None else run
        judging = limits.given() | gating.given()
        comparison = source.comparison(run, **judging)
        judge_run(source, comparison, out or Path(f"run-{run}.html"), judging, as_json)


def newest_run(source: Client | Archive) -> int:
    for run in source.runs(limit=1):
        return int(run["id"])
    raise NotFoundError("there are no runs yet; `beamctl measure` makes one")


def judge_run(
    source: Client | Archive,
    comparison: dict[str, Any],
    out: Path | None,
    limits: dict[str, Any],
    as_json: bool,
) -> None:
    if out is not None:
        from beamctl.formats.output import write_file

        comparison["report"] = str(write_file(out, source.report(comparison["run"], **limits)))
    finish(comparison, as_json, show_comparison, met=comparison["verdict"] == "pass")
