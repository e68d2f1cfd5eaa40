"""Keeps web pages in the user's browser from driving the bench."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from beamctl.daemon.jobs import error_document
from beamctl.errors import DaemonError

_LOOPBACK_NAMES = {"127.0.0.1", "localhost", "::1"}


class Guard:
    """A foreign Host is DNS rebinding, and a foreign Origin is another site's page."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and not _is_ours(Headers(scope=scope)):
            refusal = DaemonError("the daemon answers only to its own address, not to other sites")
            app = JSONResponse({"error": error_document(refusal)}, 403)
        await app(scope, receive, send)


def _is_ours(headers: Headers) -> bool:
    host = headers.get("host", "")
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        return False
    return name in _LOOPBACK_NAMES and headers.get("origin") in (None, f"http://{host}")
