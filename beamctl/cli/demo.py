"""`beamctl demo`."""

import sys
import threading
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from beamctl.cli import options
from beamctl.cli.output import column_title, finish, print_table, progress_bar, say
from beamctl.cli.serve import stop_signal, wait_until_stopped
from beamctl.errors import InputError
from beamctl.model.figures.catalogue import FIGURES

_ECHOES_NAMED = 2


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
    serve: Annotated[
        bool, Option("--serve", help="Open the console on the demo's bench instead.")
    ] = False,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="With --serve. Default: 8642.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run the whole loop on a simulated bench."""
    from beamctl.api.demo import run_demo

    if fault if serve else port is not None:
        raise InputError("--port goes only with --serve, and --fault only without it")
    if serve:
        _open_console(out, port, as_json)
        return
    with progress_bar() as progress:
        result = run_demo(out, fault, progress)
    finish(result, as_json, _show, met=result["verdict"] == "pass")


def _open_console(folder: Path, port: int | None, as_json: bool) -> None:
    import webbrowser

    from beamctl.api.client import DEFAULT_PORT
    from beamctl.api.demo import watchable_bench, write_examples
    from beamctl.daemon.access import Access
    from beamctl.daemon.server import running_daemon

    write_examples(folder)
    access, stopping = Access(port=DEFAULT_PORT if port is None else port), stop_signal()
    with running_daemon(watchable_bench(), folder / "state", access) as daemon:
        said = f"The console is at {daemon.url}; Ctrl-C stops it."
        finish({"url": daemon.url}, as_json, lambda _: say(said))
        if sys.stdout.isatty():
            threading.Thread(target=webbrowser.open, args=[daemon.url], daemon=True).start()
        wait_until_stopped(daemon, stopping)


def _show(result: dict[str, Any]) -> None:
    say("A 30 dB Taylor beam at 20°, on 16 simulated elements with hidden errors:\n")
    sidelobes, stray, null = (
        FIGURES[key] for key in ("sidelobe_db", "stray_signal_db", "null_depth_db")
    )
    rows = [
        [
            step["step"],
            sidelobes.text(step["measured"][sidelobes.key]),
            stray.text(step[stray.key]),
            step["verdict"],
        ]
        for step in result["steps"]
    ]
    print_table(["", sidelobes.heading, stray.heading, ""], rows)
    say(
        f"\n{result['verdict'].upper()}: the limit on the stray signal is "
        f"{result['limits']['max_stray_db']:g} dB."
    )
    for finding in result["findings"]:
        say(f"  - {finding['message']}")
    if result["room"]:
        say("\nA beam with a null, in an ordinary room, beside the simulator's true far field:\n")
        columns = {
            f"{side}_{key}": each._replace(label=f"{each.label}, {side}")
            for key, each in (("sidelobe_db", sidelobes), ("null_db", null))
            for side in ("planned", "true")
        }
        rows = [
            [step["step"], *(each.text(step[key]) for key, each in columns.items())]
            for step in result["room"]
        ]
        print_table(["", *map(column_title, columns.values())], rows)
        if echoes := result["echoes"][:_ECHOES_NAMED]:
            named = (f"{each['level_db']:.0f} dB at {each['azimuth_deg']:.0f}°" for each in echoes)
            say(f"\nThe strongest echoes that it found, with no gate: {' and '.join(named)}.")
        say("")
    say(f"Report: {result['report']}")
