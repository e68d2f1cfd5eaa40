"""Commands that read stored runs, through a daemon or from a state directory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import GateOptions, LimitOptions
from beamctl.cli.output import finish
from beamctl.cli.views import show_comparison, show_runs
from beamctl.errors import NotFoundError

if TYPE_CHECKING:
    from beamctl.api.client import Client
    from beamctl.store.archive import Archive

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
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """List stored runs, newest first."""
    with open_store(url, state_dir) as source:
        finish({"runs": source.runs(limit=limit)}, as_json, lambda reply: show_runs(reply["runs"]))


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
