"""`beamctl export`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import GateOptions, with_groups
from beamctl.cli.output import finish, progress_bar, say, warn
from beamctl.cli.run_commands import StateDir, open_store
from beamctl.cli.values import one_beam

app = Typer(no_args_is_help=True, help="Write results in other programs' formats.")
_Table = Annotated[Path, Option("--out", help="A .csv, .npz, .mat or .json file.")]
_Anything = Annotated[
    Path, Option("--out", help="A .csv, .npz, .mat, .json, .msi, .png, .svg or .pdf file.")
]
_Figure = Annotated[
    str,
    Option(help="For a picture: cut, polar, uv or elements; of a run, also map, aperture or gate."),
]
_Frequency = Annotated[
    float | None, Option(help="For a picture or MSI file, if not the bench's own.")
]


@app.command()
@with_groups
def run(
    out: _Anything,
    run: Annotated[int | None, Argument(help="The run. Default: the newest.")] = None,
    figure: _Figure = "cut",
    beam: Annotated[
        int | None, Option(help="For a picture or MSI file: which beam, from 0.")
    ] = None,
    frequency_hz: _Frequency = None,
    pattern: Annotated[
        bool, Option("--pattern", help="A table of one beam's pattern, not of the raw readings.")
    ] = False,
    *,
    gating: GateOptions,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Write a run's readings, or one of its patterns."""
    with beamctl.Client(url) if state_dir is None else nullcontext(state_dir) as source:
        record = beamctl.Run.open(source, run)
    _write(
        record,
        out,
        as_json,
        figure=figure,
        beam=beam,
        frequency_hz=frequency_hz,
        pattern=pattern,
        **gating.given(),
    )


@app.command()
def plan(
    bench: options.BenchFile,
    out: _Anything,
    beam: Annotated[Path | None, Argument(help="The beam file.")] = None,
    steer: options.Steer = None,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    figure: _Figure = "cut",
    frequency_hz: _Frequency = None,
    as_json: options.Json = False,
) -> None:
    """Plan a beam, and write its weights and codes or its pattern."""
    with progress_bar() as progress:
        planned = beamctl.plan(
            one_beam(beam, steer, {}),
            bench,
            quantizer=quantizer,
            calibration=calibration,
            progress=progress,
        )
    warn(planned.warnings + planned.missed)
    _write(planned, out, as_json, met=not planned.missed, figure=figure, frequency_hz=frequency_hz)


@app.command()
def codebook(
    name: Annotated[str, Argument(help="The codebook's name.")],
    out: _Table,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Write a codebook, a row for each entry."""
    with open_store(url, state_dir) as source:
        _write(source.codebook(name), out, as_json)


@app.command()
def calibration(
    number: Annotated[int, Argument(help="The calibration's number.")],
    out: Annotated[
        Path,
        Option(
            help="A .csv, .npz, .mat or .json file; or for the room's echoes, .png, .svg or .pdf."
        ),
    ],
    pattern: Annotated[
        bool,
        Option("--pattern", help="Its element patterns: as a table, or with .txt an HFSS set."),
    ] = False,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Write a calibration."""
    with open_store(url, state_dir) as source:
        _write(source.calibration(number), out, as_json, pattern=pattern)


def _write(result: Any, out: Path, as_json: bool, met: bool = True, **choices: Any) -> None:
    finish(
        {"file": str(beamctl.export(result, out, **choices))},
        as_json,
        lambda _: say(f"Wrote {out}"),
        met,
    )
