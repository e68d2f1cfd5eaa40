"""Turns away strangers, other sites' pages and oversized requests, before any route sees them."""

import secrets
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from beamctl.daemon.access import Access
from beamctl.errors import BeamctlError, DaemonError, InputError, to_document

MAX_BODY_BYTES = 16 * 2**20


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"error": to_document(refusal[1])}, refusal[0], challenge)
        await app(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, BeamctlError] | None:
        headers, access = Headers(scope=scope), self._access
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
        is_public = scope["path"] == "/" or scope["path"].startswith("/console/")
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
        return None
