"""A short cut for `POST /v1/apply`, where FastAPI's routing would be a third of our own time."""

import json
import re
from contextlib import suppress

from pydantic_core import to_json
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from beamctl.daemon.jobs import Job, has_ended
from beamctl.daemon.lease_routes import LEASE_HEADER
from beamctl.daemon.service import Service
from beamctl.errors import BeamctlError
from beamctl.lab.requests import ApplyRequest

_SHORT_WAIT = re.compile(rb"wait_s=(\d{1,2}(\.\d+)?)")


class QuickApply:
    """Answers a sound request as the route would, and leaves every other to the route."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_apply = (scope.get("method"), scope.get("path")) == ("POST", "/v1/apply")
        if not (is_apply and (wait := _SHORT_WAIT.fullmatch(scope["query_string"]))):
            await self._app(scope, receive, send)
            return
        unread = [await receive()]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        app: ASGIApp = self._app
        if job := self._submitted(Headers(scope=scope), unread[0]):
            snapshot = await job.until(has_ended, float(wait[1]))
            app = Response(to_json(snapshot), 202, media_type="application/json")
        await app(scope, receive_again, send)

    def _submitted(self, headers: Headers, message: Message) -> Job | None:
        if headers.get("content-type") == "application/json" and not message.get("more_body"):
            with suppress(ValueError, RecursionError, BeamctlError):
                request = ApplyRequest.model_validate(json.loads(message.get("body", b"")))
                return self._service.apply(request, headers.get(LEASE_HEADER))
        return None
