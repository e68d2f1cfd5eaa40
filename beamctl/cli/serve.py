"""`beamctl serve`."""

import logging
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

from typer import Option

import beamctl
from beamctl.cli import options
from beamctl.cli.output import finish, say


def serve(
    bench: options.BenchFile,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="Default: 8642. 0 takes any free port.")
    ] = None,
    state_dir: Annotated[
        Path | None, Option(help="Where runs are kept. Default: the user's data directory.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run the daemon that owns the bench, until Ctrl-C."""
    from platformdirs import user_data_path

    from beamctl.client import DEFAULT_PORT
    from beamctl.daemon.server import running_daemon

    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    loaded = beamctl.load_bench(bench)
    state_dir = state_dir or user_data_path("beamctl", appauthor=False)
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with running_daemon(loaded, state_dir, DEFAULT_PORT if port is None else port) as url:
        kind = "simulated" if loaded.simulated else "real instruments"
        finish(
            {"url": url, "state_dir": str(state_dir), "simulated": loaded.simulated},
            as_json,
            lambda _: say(f"Serving {loaded.name} ({kind}) at {url}\nRuns are kept in {state_dir}"),
        )
        sys.stdout.flush()
        # Windows delivers Ctrl-C only between waits.
        while not stopping.wait(0.2):
            pass
