"""`beamctl inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import GateOptions, PatternOptions
from beamctl.cli.output import finish, print_table, say, warn
from beamctl.cli.views import show_gate
from beamctl.model.figures.catalogue import FIGURES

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
        level, phase = FIGURES["level_db"], FIGURES["phase_deg"]
        rows = [
            [f"{label:g}", level.text(level_db), phase.text(phase_deg)]
            for label, level_db, phase_deg in zip(
                result["labels"], result["levels_db"], phases, strict=True
            )
        ]
        print_table([result["label"], level.heading, phase.heading], rows[:_MOST_ROWS])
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
        highest = FIGURES["peak_db"].amount(result["highest_db"])
        place = "θ {highest_theta_deg:g}°, φ {highest_phi_deg:g}°".format(**result)
        say(f"Highest in any cut: {highest} at {place}")
    columns = [FIGURES[key] for key in ("peak_deg", "peak_db", "beamwidth_deg", "sidelobe_db")]
    row = [
        each.give_or_take(metrics[each.key], result["uncertainty"].get(each.key))
        for each in columns
    ]
    print_table([each.heading for each in columns], [row], left=0)
    if peak := result.get("polarization"):
        cross_db = peak.get("circular_cross_polarization_db", peak["cross_polarization_db"])
        said = f"cross-polar {FIGURES['cross_polarization_db'].amount(cross_db)}"
        if "axial_ratio_db" in peak:
            said += f", axial ratio {FIGURES['axial_ratio_db'].amount(peak['axial_ratio_db'])}"
        say(f"At the peak it is polarised {peak['co_polarization']}: {said}")
