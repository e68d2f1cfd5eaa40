"""`beamctl codebook`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import beamctl
from beamctl.cli import options
from beamctl.cli.output import (
    confirm_deleting,
    finish,
    print_table,
    progress_bar,
    say,
    warn,
)
from beamctl.cli.run_commands import StateDir, open_store
from beamctl.cli.values import beams_from, parse_values, steered
from beamctl.cli.views import show_coverage
from beamctl.errors import InputError
from beamctl.model.figures.catalogue import FIGURES

app = Typer(no_args_is_help=True, help="Plan beams once, to apply by name or index.")
_Sector = Annotated[
    str | None, Option(metavar="AZ:AZ,EL:EL", help="Cover these azimuths, and any elevations.")
]
_Crossover = Annotated[float, Option(help="How far down a sector's beams may cross.")]
_Name = Annotated[str, Argument(help="The codebook's name.")]


@app.command()
def create(
    name: _Name,
    beams: Annotated[list[Path] | None, Argument(help="Beam files.")] = None,
    steer: Annotated[
        str | None,
        Option(
            metavar="START:STOP:STEP",
            help="Steer each beam to each of these, or to az=…,el=… ranges.",
        ),
    ] = None,
    phi: Annotated[
        str | None, Option(metavar="START:STOP:STEP", help="In each of these planes.")
    ] = None,
    sector: _Sector = None,
    crossover_db: _Crossover = -3,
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
    if sector and (steer or table):
        raise InputError("--sector chooses the directions; leave out --steer and --from")
    if (phi and not steer) or bool(beams or steer or sector) == bool(table):
        raise InputError(
            "say which beams: give beam files, --steer, or both; or else --from. --phi needs "
            "--steer"
        )
    listed: list[Any] = list(beams or [])
    if table:
        from beamctl.formats.codebook_tables import read_beams
        from beamctl.formats.isolation import read_apart

        listed = read_apart(table, read_beams, table)
    if steer and "=" in steer and not phi:
        listed = beams_from(listed, steer, {})
    elif steer:
        angles = parse_values(steer, "--steer")
        planes = parse_values(phi, "--phi") if phi else []
        listed = steered(listed, [[angle, plane] for plane in planes for angle in angles] or angles)
    with beamctl.Client(url) as client, progress_bar() as progress:
        made = client.create_codebook(
            name,
            listed or [{}],
            sector=_sector(sector, crossover_db) if sector else None,
            quantizer=quantizer,
            allow_missed=allow_missed,
            replace=replace,
            progress=progress,
        )
    warn(made.get("warnings", []))
    finish(made, as_json, (lambda _: show_coverage(made["coverage"])) if sector else _show)


def cover(
    bench: options.BenchFile,
    beam: Annotated[Path | None, Argument(help="The beam to steer. Default: uniform.")] = None,
    sector: _Sector = "-45:45",
    crossover_db: _Crossover = -3,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Choose beams that cover a sector, and give the gain all over it."""
    with progress_bar() as progress:
        result = beamctl.cover(
            bench,
            **_sector(sector or "", crossover_db),
            beam=beam,
            quantizer=quantizer,
            calibration=calibration,
            plot=plot,
            progress=progress,
        )
    warn(result["warnings"])
    finish(result, as_json, show_coverage)


def _sector(text: str, crossover_db: float) -> dict[str, Any]:
    spans = [parse_values(each.replace(":", ","), "--sector") for each in text.split(",")]
    if len(spans) > 2 or any(len(each) != 2 for each in spans):
        raise InputError(
            f"--sector: expected -60:60, or -60:60,-15:15 with elevation, not {text!r}"
        )
    keys = dict(zip(("azimuth_deg", "elevation_deg"), spans, strict=False))
    return {**keys, "crossover_db": crossover_db}


@app.command()
def delete(
    name: _Name, yes: options.Yes = False, url: options.Url = None, as_json: options.Json = False
) -> None:
    """Delete a codebook, after asking. Runs keep their own copies of its beams."""
    with beamctl.Client(url) as client:
        confirm_deleting(f"codebook `{name}` ({client.codebook(name)['size']} entries)", yes)
        client.delete_codebook(name)
    finish({"deleted": name}, as_json, lambda _: say(f"Deleted codebook `{name}`."))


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
    entries, direction = codebook["entries"], ["peak_deg"]
    if all(each["metrics"].get("azimuth_deg") is not None for each in entries):
        direction = ["azimuth_deg", "elevation_deg"]
    columns = [FIGURES[key] for key in (*direction, "beamwidth_deg", "sidelobe_db")]
    if any(each["metrics"].get("expected_sidelobe_db") is not None for each in entries):
        columns.append(FIGURES["expected_sidelobe_db"])
    print_table(
        ["Index", codebook["name"], *(each.heading for each in columns)],
        [
            [
                entry["index"],
                entry["name"],
                *(each.text(entry["metrics"].get(each.key)) for each in columns),
            ]
            for entry in entries
        ],
        left=2,
    )
    for each in entries:
        for missed in each["missed"]:
            say(f"Entry {each['index']} MISSED {missed}")
