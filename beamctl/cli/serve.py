"""`beamctl serve`."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from beamctl.cli import options
from beamctl.cli.logs import start_logging
from beamctl.cli.output import finish, say
from beamctl.daemon import systemd

if TYPE_CHECKING:
    from beamctl.daemon.server import Daemon

_WAKE_S = 0.2


def serve(
    bench: options.BenchFile,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="Default: 8642. 0 takes any free port.")
    ] = None,
    state_dir: Annotated[
        Path | None,
        Option(envvar="STATE_DIRECTORY", help="Where runs are kept. Default: your data directory."),
    ] = None,
    simulate: options.Simulate = False,
    trace: options.Trace = False,
    host: Annotated[
        str, Option(help="The address to listen on. Any other needs a token.")
    ] = "127.0.0.1",
    token_file: Annotated[
        Path | None, Option(help="A file with the token that clients must send.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, Option(help="A further name for this machine; may be repeated.")
    ] = None,
    tls_certificate: Annotated[Path | None, Option(help="Serve HTTPS with this PEM file.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its key.")] = None,
    scpi_port: Annotated[
        int | None, Option(min=0, max=65535, help="Also take SCPI on this port, usually 5025.")
    ] = None,
    scpi_allow: Annotated[
        list[str] | None, Option(help="An address or network that may send SCPI; may be repeated.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run the daemon that owns the bench, until Ctrl-C."""
    from platformdirs import user_data_path

    from beamctl.api.client import DEFAULT_PORT
    from beamctl.config.bench import read_bench
    from beamctl.daemon.access import Access
    from beamctl.daemon.server import running_daemon
    from beamctl.formats.text import read_text

    token = read_text(token_file).strip() if token_file else os.environ.get("BEAMCTL_TOKEN") or None
    port = DEFAULT_PORT if port is None else port
    access = Access(
        host,
        port,
        token,
        tuple(allow_host or ()),
        tls_certificate,
        tls_key,
        scpi_port,
        tuple(scpi_allow or ()),
    )
    loaded = read_bench(bench, simulate=simulate)
    state_dir = state_dir or user_data_path("beamctl", appauthor=False)
    start_logging(logging.INFO, trace)
    stopping = stop_signal()
    with running_daemon(loaded, state_dir, access) as daemon:
        kind = "simulated" if loaded.simulated else "real instruments"
        finish(
            {
                "url": daemon.url,
                "state_dir": str(state_dir),
                "simulated": loaded.simulated,
                "scpi_port": daemon.scpi_port,
            },
            as_json,
            lambda _: say(
                f"Serving {loaded.name} ({kind}) at {daemon.url}\nRuns are kept in {state_dir}"
                + (f"\nSCPI is on port {daemon.scpi_port}" if daemon.scpi_port else "")
            ),
        )
        wait_until_stopped(daemon, stopping)


def stop_signal() -> threading.Event:
    stopping = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # Under nohup, a hang-up is ignored and must stay so.
        if (number := getattr(signal, name, None)) and (
            name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
        ):
            signal.signal(number, lambda *_: stopping.set())
    return stopping


def wait_until_stopped(daemon: Daemon, stopping: threading.Event) -> None:
    sys.stdout.flush()
    systemd.notify(f"READY=1\nSTATUS=Serving at {daemon.url}")
    period = systemd.watchdog_period_s()
    # Windows delivers Ctrl-C only between waits.
    while not stopping.wait(min(period or _WAKE_S, 1.0)):
        if period and daemon.is_healthy:
            systemd.notify("WATCHDOG=1")
    systemd.notify("STOPPING=1")
