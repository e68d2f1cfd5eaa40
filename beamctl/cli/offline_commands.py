"""Commands that need no daemon."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import CodeOptions, GateOptions, LimitOptions, PatternOptions
from beamctl.cli.output import finish, progress_bar, warn
from beamctl.cli.run_commands import StateDir, open_run
from beamctl.cli.values import beams_from, one_beam
from beamctl.cli.views import show_comparison, show_design, show_monopulse, show_plan
from beamctl.errors import InputError


def plan(
    bench: options.BenchFile,
    beam: Annotated[Path | None, Argument(help="The beam file.")] = None,
    steer: options.Steer = None,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    as_json: options.Json = False,
) -> None:
    """Work out a beam's weights, codes and figures."""
    with progress_bar() as progress:
        wanted = one_beam(beam, steer, {})
        planned = beamctl.plan(
            wanted, bench, quantizer=quantizer, calibration=calibration, progress=progress
        )
    warn(planned.warnings)
    finish(planned.to_dict(), as_json, show_plan, met=not planned.missed)


def monopulse(
    beams: Annotated[list[Path] | None, Argument(help="The sum and difference beam files.")] = None,
    bench: Annotated[Path | None, Option(help="The bench to plan them on.")] = None,
    run: Annotated[int | None, Option(help="Or a run that measured both.")] = None,
    frequency_hz: Annotated[float | None, Option(help="If not the bench's own.")] = None,
    steer: options.Steer = None,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    plot: options.Plot = None,
    state_dir: StateDir = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Give a sum and difference pair's Δ/Σ slope, null depth and boresight error."""
    pair: list[Any]
    if run is not None and not (beams or bench or steer or quantizer or calibration):
        pair = [open_run(run, url, state_dir)]
    elif run is None and beams and bench:
        pair = [
            beamctl.plan(each, bench, quantizer=quantizer, calibration=calibration)
            for each in beams_from(beams, steer, {})
        ]
    else:
        raise InputError("give two beam files with --bench; or else --run, with no beam options")
    result = beamctl.monopulse(*pair, frequency_hz=frequency_hz, plot=plot)
    warn(result["warnings"])
    finish(result, as_json, show_monopulse)


def design(
    file: Annotated[Path, Argument(help="The design file.")],
    out: Annotated[Path | None, Option(help="A folder for its bench and beam files.")] = None,
    as_json: options.Json = False,
) -> None:
    """Lay out an array's subarrays."""
    with progress_bar() as progress:
        result = beamctl.design(file, out=out, progress=progress)
    document = result.to_dict()
    if out is not None:
        document["bench"] = str(out / "design.bench.toml")
        document["beams"] = {name: str(out / f"{name}.beam.toml") for name in result.beams}
    finish(document, as_json, show_design, met=not result.missed)


def compare(
    file: Annotated[Path, Argument(help="The measured cut or raster.")],
    bench: options.BenchFile,
    beam: Annotated[Path | None, Option(help="The beam file that was applied.")] = None,
    *,
    codes: CodeOptions,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    reading: PatternOptions,
    gating: GateOptions,
    limits: LimitOptions,
    report: options.ReportFile = None,
    as_json: options.Json = False,
) -> None:
    """Compare a measured file with its prediction."""
    result = beamctl.compare(
        file,
        bench,
        beam=beam,
        quantizer=quantizer,
        calibration=calibration,
        report=report,
        **codes.given(),
        **reading.given(),
        **gating.given(),
        **limits.given(),
    )
    warn(result["warnings"])
    finish(result, as_json, show_comparison, met=result["verdict"] == "pass")
