"""The raw socket that SCPI clients connect to."""

import logging
import re
import socket
import socketserver
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from beamctl.daemon.access import Access
from beamctl.daemon.scpi_commands import ScpiConnection, SharedState, begins_with_abort
from beamctl.daemon.service import Service
from beamctl_drivers.scpi_parser import ScpiError, queue_error

MAX_CONNECTIONS = 16
_SURPLUS_WAIT_S = 2.0
MAX_LINE_BYTES = 256 * 1024
# Any web page can make a browser post lines to this port, but only after an HTTP or TLS opening.
_FROM_A_BROWSER = re.compile(rb"\S+ \S+ HTTP/|\x16")
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_log = logging.getLogger("beamctl")


class _Port(socketserver.ThreadingTCPServer):
    def __init__(self, listener: socket.socket, service: Service, access: Access) -> None:
        super().__init__(listener.getsockname(), socketserver.BaseRequestHandler, False)
        self.socket.close()
        self.socket, self._service, self._access = listener, service, access
        self._shared = SharedState()
        self.peers: set[socket.socket] = set()
        self._surplus: deque[socket.socket] = deque()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if not self._access.admits_scpi(client_address[0]):
            _log.warning("SCPI: refused %s, which is not in --scpi-allow", client_address[0])
            return False
        if len(self.peers) < MAX_CONNECTIONS:
            self.peers.add(request)
            return True
        _log.warning("SCPI: %s connections are open, so a new one may only abort", MAX_CONNECTIONS)
        self._surplus.append(request)
        if len(self._surplus) > MAX_CONNECTIONS:
            with suppress(OSError):
                self._surplus.popleft().shutdown(socket.SHUT_RDWR)
        request.settimeout(_SURPLUS_WAIT_S)
        return True

    def finish_request(self, request: Any, client_address: Any) -> None:
        connection = ScpiConnection(self._service, self._shared, client_address[0])
        with suppress(OSError), closing(connection), request.makefile("rb") as lines:
            _notice_vanishing(request)
            while (line := lines.readline(MAX_LINE_BYTES)).endswith(b"\n"):
                text = line.decode(errors="replace").strip()
                has_place = request in self.peers
                if _FROM_A_BROWSER.match(line) or not (has_place or begins_with_abort(text)):
                    return
                request.sendall(connection.answer(text))
            if line:
                doubt = f"a line must end in a newline within {MAX_LINE_BYTES} bytes"
                queue_error(self._shared.errors, ScpiError(-363, doubt))

    def close_request(self, request: Any) -> None:
        self.peers.discard(request)
        super().close_request(request)


def _notice_vanishing(peer: socket.socket) -> None:
    """A client that loses its cable must not keep its lease for the system's usual two hours."""
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


@contextmanager
def scpi_port(listener: socket.socket, service: Service, access: Access) -> Iterator[None]:
    with _Port(listener, service, access) as port:
        threading.Thread(target=port.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield
        finally:
            port.shutdown()
            for peer in list(port.peers):
                with suppress(OSError):
                    peer.shutdown(socket.SHUT_RDWR)
