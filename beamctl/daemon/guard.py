"""Turns away strangers, other sites' pages and oversized requests, before any route sees them."""

import secrets
import socket
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from beamctl.daemon.access import Access
from beamctl.errors import BeamctlError, DaemonError, InputError, to_document

MAX_HEAD_BYTES = 64 * 1024
MAX_BODY_BYTES = 16 * 2**20
MAX_CONNECTIONS = 256
_EXTRA_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Connection": "close"}}


class Listener(socket.socket):
    """A listening socket on which idle peers cannot crowd out a client.

    A connection is a stranger's until a request on it is accepted. Strangers have places of their
    own, and the oldest makes way for the newest. Counting sockets, rather than HTTP connections,
    also covers a peer that never finishes its TLS handshake.
    """

    def __init__(self, listening: socket.socket) -> None:
        super().__init__(fileno=listening.detach())
        self._strangers: dict[tuple[str, int], socket.socket] = {}
        self._clients: dict[tuple[str, int], socket.socket] = {}

    def accept(self) -> tuple[socket.socket, Any]:
        connection, peer = super().accept()
        self._forget_closed()
        if len(self._strangers) >= MAX_CONNECTIONS:
            with suppress(OSError):
                self._strangers.pop(next(iter(self._strangers))).shutdown(socket.SHUT_RDWR)
        self._strangers[peer[:2]] = connection
        return connection, peer

    def admit(self, peer: tuple[str, int]) -> bool:
        """Gives a stranger's connection a client's place, and says whether there was one free."""
        if peer in self._strangers:
            self._forget_closed()
            if len(self._clients) >= MAX_CONNECTIONS:
                return False
            if connection := self._strangers.pop(peer, None):
                self._clients[peer] = connection
        return True

    def _forget_closed(self) -> None:
        for connections in (self._strangers, self._clients):
            for peer in [peer for peer, each in connections.items() if each.fileno() < 0]:
                del connections[peer]


class Guard:
    def __init__(self, app: ASGIApp, access: Access, listener: Listener) -> None:
        self._app, self._access, self._listener = app, access, listener

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            status, error = refusal
            app = JSONResponse({"error": to_document(error)}, status, _EXTRA_HEADERS.get(status))
        await app(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, BeamctlError] | None:
        headers, access, path = Headers(scope=scope), self._access, scope["path"]
        host = headers.get("host", "")
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if not access.answers_to(name):
            return 403, DaemonError("the daemon does not go by that name; serve with --allow-host")
        if headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return 403, DaemonError("the daemon does not answer to other sites' pages")
        # The console's own files hold nothing of the bench, and must load to ask for the token.
        is_public = path == "/" or path.startswith("/console/")
        offered = headers.get("authorization", "").encode()
        if (
            access.token
            and not is_public
            and not secrets.compare_digest(offered, f"Bearer {access.token}".encode())
        ):
            return 401, DaemonError("the daemon needs its token; set BEAMCTL_TOKEN")
        if "transfer-encoding" in headers:
            return 411, InputError("send the request with a Content-Length")
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, InputError(f"the request is over the limit of {MAX_BODY_BYTES >> 20} MiB")
        is_abort = scope["method"] == "POST" and path.endswith("/abort")
        if not (is_public or self._listener.admit(scope["client"]) or is_abort):
            return 503, DaemonError("the daemon has too many connections; close some clients")
        return None
