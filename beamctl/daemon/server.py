"""Runs the API on a thread, for the length of a `with` block."""

import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from beamctl.config.bench import LoadedBench
from beamctl.daemon.access import Access
from beamctl.daemon.app import create_app
from beamctl.daemon.guard import MAX_HEAD_BYTES, Guard, Listener
from beamctl.daemon.scpi_port import scpi_port
from beamctl.daemon.service import Service, open_service
from beamctl.errors import DaemonError, InputError

_STALE_S = 10.0


class _Server(uvicorn.Server):
    ticked = 0.0

    async def on_tick(self, counter: int) -> bool:
        self.ticked = time.monotonic()
        return await super().on_tick(counter)


@dataclass(frozen=True)
class Daemon:
    url: str
    service: Service
    scpi_port: int | None
    _server: _Server

    @property
    def is_healthy(self) -> bool:
        """Whether the event loop turns and the job threads live."""
        return time.monotonic() - self._server.ticked < _STALE_S and self.service.jobs.alive


@contextmanager
def running_daemon(bench: LoadedBench, state_dir: Path, access: Access) -> Iterator[Daemon]:
    with ExitStack() as stack:
        _check_certificate(access)
        listener = stack.enter_context(Listener(listen(access.host, access.port, "--port")))
        port = listener.getsockname()[1]
        scpi = None
        if access.scpi_port is not None:
            scpi = stack.enter_context(listen(access.host, access.scpi_port, "--scpi-port"))
        service = stack.enter_context(open_service(bench, state_dir))
        if scpi:
            stack.enter_context(scpi_port(scpi, service, access))
        config = uvicorn.Config(
            Guard(create_app(service), access, listener),
            # Another loop would bypass the listener, and another parser has no limit on a head.
            loop="asyncio",
            http="h11",
            h11_max_incomplete_event_size=MAX_HEAD_BYTES,
            # This many are accepted at once, before any stranger's file is closed.
            backlog=128,
            ws="none",
            server_header=False,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
            ssl_certfile=access.certificate,
            ssl_keyfile=access.key,
        )
        server = _Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        # These run last first: jobs end before the server, so that clients hear why.
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        stack.callback(service.jobs.close)
        while not server.ticked:
            if not thread.is_alive():
                raise DaemonError("the HTTP server did not start")
            time.sleep(0.005)
        if not access.is_local:
            from beamctl.daemon.discovery import announced

            stack.enter_context(announced(bench.name, access, port))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.host, access.host)
        yield Daemon(
            f"{access.scheme}://{f'[{host}]' if ':' in host else host}:{port}",
            service,
            scpi.getsockname()[1] if scpi else None,
            server,
        )


def listen(host: str, port: int, option: str) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise DaemonError(
            f"cannot listen on {host} port {port} ({error.strerror}); is a daemon running already? "
            f"Stop it, or pass another {option}"
        ) from None
    # Accepted connections inherit this; without it each reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_certificate(access: Access) -> None:
    if access.certificate is not None:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
                access.certificate, access.key, ""
            )
        except OSError as error:
            raise InputError(
                f"{access.certificate} and {access.key} are no PEM certificate and key: {error}"
            ) from None
