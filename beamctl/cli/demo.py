"""`beamctl demo`: the whole loop on the simulated bench."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

import beamctl
from beamctl.cli import options
from beamctl.cli.output import progress_bar, say
from beamctl.cli.run_commands import judge_run
from beamctl.cli.views import show_plan
from beamctl.formats.output import write_file

_EXAMPLES = Path(__file__).parent.parent / "examples"


class Fault(StrEnum):
    DEAD = "dead"
    STUCK_BIT = "stuck-bit"
    SWAPPED = "swapped"
    OFFSET = "offset"


_FAULT_KEYS = {
    Fault.DEAD: {"dead_elements": [6]},
    Fault.STUCK_BIT: {"stuck_bits": [{"channel": 7, "bit": 4, "value": 1}]},
    Fault.SWAPPED: {"swapped_elements": [[5, 6]]},
    Fault.OFFSET: {"turntable_offset_deg": 2.5},
}


def demo(
    out: Annotated[Path, Option(help="The folder for the report, examples and runs.")] = Path(
        "beamctl-demo"
    ),
    fault: Annotated[Fault | None, Option(help="Hide a fault in the array.")] = None,
    as_json: options.Json = False,
) -> None:
    """Run the whole loop on a simulated bench."""
    for example in _EXAMPLES.glob("*.toml"):
        # The user may have edited an earlier copy.
        if not (out / example.name).exists():
            write_file(out / example.name, example.read_bytes())
    bench = beamctl.load_bench(_EXAMPLES / "demo.bench.toml").to_dict()
    if fault:
        bench["simulation"] |= _FAULT_KEYS[fault]
    with beamctl.local_daemon(bench, state_dir=out / "state") as client:
        plan = client.apply(_EXAMPLES / "taylor.beam.toml")
        if not as_json:
            show_plan(plan)
            say("")
        with progress_bar() as progress:
            name = f"Demo with a fault: {fault}" if fault else "Demo"
            run = client.measure(name=name, progress=progress)["run"]
        judge_run(client, client.comparison(run), out / "report.html", {}, as_json)
