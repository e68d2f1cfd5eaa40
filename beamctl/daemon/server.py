"""Runs the API on a thread, for the length of a `with` block."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from beamctl.config.bench import Bench
from beamctl.daemon.app import create_app
from beamctl.daemon.service import open_service
from beamctl.errors import DaemonError


@contextmanager
def running_daemon(bench: Bench, state_dir: Path, port: int) -> Iterator[str]:
    """Gives the URL. Port 0 takes any free one."""
    with _listen(port) as listener, open_service(bench, state_dir) as service:
        config = uvicorn.Config(
            create_app(service), log_config=None, access_log=False, timeout_graceful_shutdown=2
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise DaemonError("the HTTP server did not start")
                time.sleep(0.005)
            yield url
        finally:
            # Jobs end first, so that the bench is safe and clients hear why.
            service.jobs.close()
            server.should_exit = True
            thread.join()


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise DaemonError(
            f"cannot listen on port {port} ({error.strerror}); is a daemon running already? "
            "Stop it, or pass another --port"
        ) from None
    # Accepted connections inherit this; without it each reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
