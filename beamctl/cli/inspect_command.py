"""`beamctl inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import GateOptions, PatternOptions
from beamctl.cli.output import figure, finish, give_or_take, print_table, say, warn
from beamctl.cli.views import show_gate

_MOST_ROWS = 70


def inspect(
    file: Annotated[Path, Argument(help="Any file or folder that another command reads.")],
    plot: Annotated[Path | None, Option(help="Draw it, as .png, .svg or .pdf.")] = None,
    *,
    reading: PatternOptions,
    gating: GateOptions,
    as_json: options.Json = False,
) -> None:
    """Say how a file is understood, and give its figures."""
    result = beamctl.inspect(file, plot=plot, **reading.given(), **gating.given())
    warn(result["warnings"])
    finish(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say(f"{result['file']}: {result['kind']} ({result['format']})")
    for note in result["notes"]:
        if f"{result['file']}: {note}" not in result["warnings"]:
            say(f"  - {note}")
    if len(band := result.get("frequencies_hz", [])) > 1:
        say(
            f"{len(band)} frequencies, {band[0] / 1e9:g} to {band[-1] / 1e9:g} GHz; choose with "
            "--frequency-hz"
        )
    if result.get("frequency_hz"):
        say(f"At {result['frequency_hz'] / 1e9:.9g} GHz:")
    if result["kind"] == "pattern":
        _show_pattern(result)
    elif "labels" in result:
        phases = result["phases_deg"] or [None] * len(result["labels"])
        rows = [
            [f"{label:g}", figure(level), figure(phase)]
            for label, level, phase in zip(
                result["labels"], result["levels_db"], phases, strict=True
            )
        ]
        print_table([result["label"], "Level (dB)", "Phase (°)"], rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            say(f"... and {len(rows) - _MOST_ROWS} more")
    elif "positions_m" in result:
        say(f"{len(result['positions_m'])} elements")
    if "gate" in result:
        show_gate(result["gate"])
    if "plot" in result:
        say(f"Wrote {result['plot']}")


def _show_pattern(result: dict[str, Any]) -> None:
    angles, metrics = result["angles_deg"], result["metrics"]
    plane = "" if result["cut_phi_deg"] is None else f", in the φ = {result['cut_phi_deg']:g}° cut"
    say(f"{len(angles)} angles from {angles[0]:g}° to {angles[-1]:g}°{plane}")
    if len(result["cuts_deg"]) > 1:
        say(f"The file has {len(result['cuts_deg'])} cuts; choose with --cut")
    if "highest_db" in result:
        said = "{highest_db:.2f} dB at θ {highest_theta_deg:g}°, φ {highest_phi_deg:g}°"
        say(f"Highest in any cut: {said.format(**result)}")
    labels = {
        "peak_deg": "Peak (°)",
        "peak_db": "Peak (dB)",
        "beamwidth_deg": "Beamwidth (°)",
        "sidelobe_db": "Sidelobes (dB)",
    }
    row = [give_or_take(metrics[key], result["uncertainty"].get(key)) for key in labels]
    print_table(list(labels.values()), [row], left=0)
    if own := result.get("polarization"):
        axial = f", axial ratio {own['axial_ratio_db']:.1f} dB" if "axial_ratio_db" in own else ""
        cross_db = own.get("circular_cross_polarization_db", own["cross_polarization_db"])
        say(
            f"At the peak it is polarised {own['co_polarization']}: cross-polar {cross_db:.1f} "
            f"dB{axial}"
        )
