"""`beamctl demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from beamctl.cli import options
from beamctl.cli.output import figure, finish, print_table, progress_bar, say


class Fault(StrEnum):
    DEAD = "dead"
    STUCK_BIT = "stuck-bit"
    SWAPPED = "swapped"
    OFFSET = "offset"


def demo(
    out: Annotated[Path, Option(help="The folder for the report, examples and runs.")] = Path(
        "beamctl-demo"
    ),
    fault: Annotated[Fault | None, Option(help="Break the array after it is calibrated.")] = None,
    as_json: options.Json = False,
) -> None:
    """Run the whole loop on a simulated bench."""
    from beamctl.demo import run_demo

    with progress_bar() as progress:
        result = run_demo(out, fault, progress)
    finish(result, as_json, _show, met=result["verdict"] == "pass")


def _show(result: dict[str, Any]) -> None:
    say("A 30 dB Taylor beam at 20°, on 16 simulated elements with hidden errors:\n")
    rows = [
        [
            step["step"],
            figure(step["measured"]["sidelobe_db"], ".1f"),
            figure(step["stray_signal_db"], ".1f"),
            step["verdict"],
        ]
        for step in result["steps"]
    ]
    print_table(["", "Sidelobes (dB)", "Stray signal (dB)", ""], rows)
    say(
        f"\n{result['verdict'].upper()}: the limit on the stray signal is "
        f"{result['limits']['max_stray_db']:g} dB."
    )
    for finding in result["findings"]:
        say(f"  - {finding['message']}")
    say(f"Report: {result['report']}")
