"""`beamctl export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from beamctl.cli import options
from beamctl.cli.output import finish, say
from beamctl.cli.run_commands import StateDir, open_store
from beamctl.formats.csv_output import csv_text
from beamctl.formats.output import write_file

app = Typer(no_args_is_help=True, help="Write results in other programs' formats.")


@app.command()
def codebook(
    name: Annotated[str, Argument(help="The codebook's name.")],
    out: Annotated[Path, Option(help="The CSV to write.")],
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Write a codebook, a row for each entry."""
    with open_store(url, state_dir) as source:
        entries = source.codebook(name)["entries"]
    rows = [
        {"index": entry["index"], "name": entry["name"]}
        | {
            f"{prefix}{channel}": code
            for prefix, kind in (("ph", "phase"), ("att", "attenuator"), ("delay", "delay"))
            for channel, code in enumerate(entry[f"{kind}_codes"] or [], 1)
        }
        for entry in entries
    ]
    finish({"file": str(write_file(out, csv_text(rows)))}, as_json, lambda _: say(f"Wrote {out}"))
