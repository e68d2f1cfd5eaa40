"""Commands that get a bench going."""

import json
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
        str, Argument(help="simulated, phaser, shift_register, adar1000, adar1000_iio or text.")
    ] = "simulated",
    receiver: Annotated[
        str | None, Option(help="scpi_vna (the default), hp_vna, nanovna, nanovna_v2 or power.")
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
    advice = f"Edit it, then: beamctl check --bench {out}"
    if preset == "phaser" and receiver in (None, "phaser"):
        advice = f"Switch the source on, then: beamctl check --bench {out} --tune"
    finish(
        {"file": str(written)},
        as_json,
        lambda _: say(f"Wrote {out}. {advice}"),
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
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Save all that is said, to send in.")
    ] = None,
    tune: Annotated[
        bool, Option("--tune", help="Find a free source's frequency, and put it in the file.")
    ] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Talk to each instrument, and say what is wrong."""
    if bench is None:
        if record or tune:
            raise InputError("--record and --tune need --bench, and no daemon on its instruments")
        if simulate or trace:
            raise InputError(
                "--simulate and --trace need --bench; a daemon takes them as it starts"
            )
        with beamctl.Client(url) as client:
            result = client.check()
    else:
        from beamctl.cli.logs import start_logging

        start_logging(logging.ERROR, trace)
        result = _check_file(bench, simulate, record, tune)
    warn(result.get("warnings", []))
    finish(result, as_json, _show_check)
    if not result["ok"]:
        raise Exit(HardwareError.exit_code)


def _check_file(bench: Path, simulate: bool, record: Path | None, tune: bool) -> dict[str, Any]:
    from beamctl.config.bench import read_bench
    from beamctl.config.documents import with_frequency
    from beamctl.formats.text import read_bytes
    from beamctl.lab.station import wire_station
    from beamctl.lab.transcripts import RecordingLink, transcript_of

    loaded, links = read_bench(bench, simulate=simulate), dict[str, RecordingLink]()
    if record and record.exists():
        raise InputError(f"{record} exists; move it away, or pass another --record")
    with ExitStack() as stack:
        station = wire_station(
            loaded, stack, lambda name, link: links.setdefault(name, RecordingLink(link))
        )
        result = station.check()
        result["warnings"] = loaded.warnings + result["warnings"]
        if record:
            text = json.dumps(transcript_of(station, links), indent=1)
            result["transcript"] = str(write_file(record, text))
        if tune and result["ok"]:
            hertz = result["source_hz"] = station.find_source()
            tuned = with_frequency(read_bytes(bench).decode("utf-8-sig", "surrogateescape"), hertz)
            if tuned is None:
                raise InputError(
                    f"{bench}: the source is at {hertz:.0f} Hz; set `frequency_hz` to that"
                )
            if not simulate:
                write_file(bench, tuned.encode("utf-8", "surrogateescape"))
    return result


def _show_check(result: dict[str, Any]) -> None:
    show_instruments(result["instruments"])
    if result["ok"]:
        say(
            "All the emulated instruments answer."
            if result["simulated"]
            else "All the instruments answer."
        )
    if "source_hz" in result:
        kept = "" if result["simulated"] else ", which is now in the bench file"
        say(f"The source is at {result['source_hz'] / 1e9:.4f} GHz{kept}.")
    if "transcript" in result:
        say(
            f"Wrote {result['transcript']}. It may hold serial numbers, so read it before you send "
            "it."
        )


def _show_found(found: dict[str, Any]) -> None:
    kinds = {"serial_ports": "serial port", "instruments": "instrument", "daemons": "daemon"}
    rows = [[label, *each.values()] for key, label in kinds.items() for each in found[key]]
    if rows:
        print_table(["Kind", "Address", "What"], rows, left=3)
    else:
        say("Found no serial port, LXI instrument or daemon.")
