"""Commands that need no daemon."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import CodeOptions, GateOptions, LimitOptions, PatternOptions
from beamctl.cli.output import finish, progress_bar, warn
from beamctl.cli.values import one_beam
from beamctl.cli.views import show_comparison, show_design, show_plan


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
