"""`beamctl codebook`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import beamctl
from beamctl.cli import options
from beamctl.cli.output import figure, finish, print_table, progress_bar, say, warn
from beamctl.cli.run_commands import StateDir, open_store
from beamctl.cli.values import parse_values, steered
from beamctl.errors import InputError

app = Typer(no_args_is_help=True, help="Plan beams once, to apply by name or index.")
_Name = Annotated[str, Argument(help="The codebook's name.")]


@app.command()
def create(
    name: _Name,
    beams: Annotated[list[Path] | None, Argument(help="Beam files.")] = None,
    steer: Annotated[
        str | None,
        Option(metavar="START:STOP:STEP", help="Steer each beam to each of these angles."),
    ] = None,
    phi: Annotated[
        str | None, Option(metavar="START:STOP:STEP", help="In each of these planes.")
    ] = None,
    table: Annotated[
        Path | None, Option("--from", help="Or a table of codes, as exported.")
    ] = None,
    quantizer: options.Quantizer = None,
    allow_missed: options.AllowMissed = False,
    replace: Annotated[bool, Option("--replace", help="Replace a codebook of this name.")] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Plan a list or grid of beams, and store it."""
    if (phi and not steer) or bool(beams or steer) == bool(table):
        raise InputError(
            "say which beams: give beam files, --steer, or both; or else --from. --phi needs "
            "--steer"
        )
    listed: list[Any] = list(beams or [])
    if table:
        from beamctl.formats.codebook_tables import read_beams
        from beamctl.formats.isolation import read_apart

        listed = read_apart(table, read_beams, table)
    if steer:
        angles = parse_values(steer, "--steer")
        planes = parse_values(phi, "--phi") if phi else []
        listed = steered(listed, [[angle, plane] for plane in planes for angle in angles] or angles)
    with beamctl.Client(url) as client, progress_bar() as progress:
        made = client.create_codebook(
            name,
            listed,
            quantizer=quantizer,
            allow_missed=allow_missed,
            replace=replace,
            progress=progress,
        )
    warn(made.get("warnings", []))
    finish(made, as_json, _show)


@app.command("list")
def list_all(
    state_dir: StateDir = None, url: options.Url = None, as_json: options.Json = False
) -> None:
    """List the codebooks."""
    with open_store(url, state_dir) as source:
        finish({"codebooks": source.codebooks()}, as_json, _show_all)


@app.command()
def show(
    name: _Name, state_dir: StateDir = None, url: options.Url = None, as_json: options.Json = False
) -> None:
    """List a codebook's entries."""
    with open_store(url, state_dir) as source:
        codebook = source.codebook(name)
    warn(codebook.get("warnings", []))
    finish(codebook, as_json, _show)


def _show_all(reply: dict[str, Any]) -> None:
    rows = [
        [each["name"], each["bench"], each["created_at"][:10], each["size"]]
        for each in reply["codebooks"]
    ]
    if rows:
        print_table(["Codebook", "Bench", "Created", "Entries"], rows, left=3)
    else:
        say("There are no codebooks yet.")


def _show(codebook: dict[str, Any]) -> None:
    keys = ("peak_deg", "beamwidth_deg", "sidelobe_db")
    print_table(
        ["Index", codebook["name"], "Peak (°)", "Beamwidth (°)", "Sidelobes (dB)"],
        [
            [each["index"], each["name"], *(figure(each["metrics"][key]) for key in keys)]
            for each in codebook["entries"]
        ],
        left=2,
    )
    for each in codebook["entries"]:
        for missed in each["missed"]:
            say(f"Entry {each['index']} MISSED {missed}")
