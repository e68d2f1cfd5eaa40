"""Reads and checks large requests off the event loop, which `status` and `abort` depend on."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError

from beamctl.errors import AbortedError, InputError
from beamctl.model.spec import describe_errors

# A body of this size is checked in a few milliseconds, so a thread would only slow it.
_SMALL_BYTES = 8 * 1024
# No key takes nearly so many. Each bad item of a list costs about a kilobyte to report.
MAX_LIST_ITEMS = 100_000
_T = TypeVar("_T")


class Intake:
    """One thread takes the requests in turn, so that a crowd of them cannot fill the memory.

    `aborts` counts those that the daemon has had. An abort can overtake a request that is being
    checked, and must stop it just as it stops a job that waits.
    """

    def __init__(self, aborts: Callable[[], int] = lambda: 0) -> None:
        self._aborts = aborts
        self._thread = ThreadPoolExecutor(1, "intake")

    async def apart(self, check: Callable[[], _T]) -> _T:
        """Runs `check` on the thread. Start the request's job before awaiting anything else."""
        aborts = self._aborts()
        result = await asyncio.wrap_future(self._thread.submit(check))
        if self._aborts() != aborts:
            raise AbortedError("aborted before it began")
        return result

    def route_class(self) -> type[APIRoute]:
        """Routes of this class have any large body validated `apart`."""
        apart = self.apart

        class Route(APIRoute):
            def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
                handle = super().get_route_handler()
                if self.body_field is None:
                    return handle
                model: Any = self.body_field.field_info.annotation

                async def handle_any_size(request: Request) -> Response:
                    if len(body := await request.body()) > _SMALL_BYTES:
                        validated = await apart(partial(_validated, model, body))
                        request = _ValidatedRequest(request, body, validated)
                    return await handle(request)

                return handle_any_size

        return Route


class _ValidatedRequest(Request):
    """Gives FastAPI the finished model in place of JSON, which it then takes as it is."""

    def __init__(self, request: Request, content: bytes, validated: BaseModel) -> None:
        super().__init__(request.scope, request.receive)
        self._content, self._validated = content, validated

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> BaseModel:
        return self._validated


def _validated(model: type[BaseModel], body: bytes) -> BaseModel:
    try:
        # The parser holds the interpreter's lock, except while it calls Python functions.
        keys = json.loads(
            body,
            object_hook=_without_long_lists,
            parse_float=lambda text: float(text),
            parse_int=lambda text: int(text),
        )
        return model.model_validate(keys)
    except ValidationError as error:
        problems = ({**each, "loc": each["loc"] or ["body"]} for each in error.errors())
        raise InputError(describe_errors(problems, "")) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"the request cannot be read as JSON: {error}") from None


def _without_long_lists(keys: dict[str, Any]) -> dict[str, Any]:
    for key, value in keys.items():
        if isinstance(value, list) and len(value) > MAX_LIST_ITEMS:
            raise InputError(
                f"{key[:60]}: no list in a request may have over {MAX_LIST_ITEMS} items, and this "
                f"has {len(value)}; shorten it"
            )
    return keys
