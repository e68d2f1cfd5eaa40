"""Commands that get a bench going."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.output import finish, print_table, say, warn
from beamctl.cli.views import show_instruments
from beamctl.errors import HardwareError, InputError
from beamctl.formats.output import write_file


def init(
    preset: Annotated[
        str, Argument(help="simulated, shift_register, adar1000 or text.")
    ] = "simulated",
    receiver: Annotated[
        str | None, Option(help="scpi_vna (the default), nanovna or power.")
    ] = None,
    positioner: Annotated[
        str | None, Option(help="rotctld (the default), grbl, ets_lindgren or none.")
    ] = None,
    out: Annotated[Path, Option(help="The file to write.")] = Path("bench.toml"),
    as_json: options.Json = False,
) -> None:
    """Write a commented bench file to start from."""
    from beamctl.config.presets import preset_text

    if out.exists():
        raise InputError(f"{out} exists; move it away, or pass another --out")
    written = write_file(out, preset_text(preset, receiver, positioner))
    finish(
        {"file": str(written)},
        as_json,
        lambda _: say(f"Wrote {out}. Edit it, then: beamctl check --bench {out}"),
    )


def discover(
    seconds: Annotated[float, Option(min=0, max=60, help="How long to listen.")] = 2.0,
    as_json: options.Json = False,
) -> None:
    """List serial ports, LXI instruments and beamctl daemons."""
    from beamctl.daemon import discovery

    found = discovery.discover(seconds)
    warn(found["warnings"])
    finish(found, as_json, _show_found)


def check(
    bench: Annotated[
        Path | None, Option(help="The bench file. Without it, the daemon checks its own.")
    ] = None,
    simulate: options.Simulate = False,
    trace: options.Trace = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Talk to each instrument, and say what is wrong."""
    if bench is None:
        if simulate or trace:
            raise InputError(
                "--simulate and --trace need --bench; a daemon takes them as it starts"
            )
        with beamctl.Client(url) as client:
            result = client.check()
    else:
        from beamctl.cli.logs import start_logging
        from beamctl.config.bench import read_bench
        from beamctl.lab.station import wire_station

        start_logging(logging.ERROR, trace)
        with ExitStack() as stack:
            loaded = read_bench(bench, simulate=simulate)
            result = wire_station(loaded, stack).check() | {"warnings": loaded.warnings}
    warn(result.get("warnings", []))
    finish(result, as_json, _show_check)
    if not result["ok"]:
        raise Exit(HardwareError.exit_code)


def _show_check(result: dict[str, Any]) -> None:
    show_instruments(result["instruments"])
    if result["ok"]:
        say(
            "All the emulated instruments answer."
            if result["simulated"]
            else "All the instruments answer."
        )


def _show_found(found: dict[str, Any]) -> None:
    kinds = {"serial_ports": "serial port", "instruments": "instrument", "daemons": "daemon"}
    rows = [[label, *each.values()] for key, label in kinds.items() for each in found[key]]
    if rows:
        print_table(["Kind", "Address", "What"], rows, left=3)
    else:
        say("Found no serial port, LXI instrument or daemon.")
