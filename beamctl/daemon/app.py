"""The HTTP API, with one shape for every error."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from beamctl._version import __version__
from beamctl.daemon.console_routes import console_routes
from beamctl.daemon.routes import bench_routes, store_routes
from beamctl.daemon.schemas import ErrorReply
from beamctl.daemon.service import Service
from beamctl.errors import BeamctlError, InputError, NotFoundError, to_document
from beamctl.model.spec import describe_errors


def create_app(service: Service) -> FastAPI:
    # The stock documentation pages load scripts from the internet, so they stay off.
    app = FastAPI(title="beamctl", version=__version__, docs_url=None, redoc_url=None)
    app.include_router(console_routes())
    for router in (bench_routes(service), store_routes(service)):
        app.include_router(router, prefix="/v1", responses={"4XX": {"model": ErrorReply}})

    @app.exception_handler(BeamctlError)
    async def refused(request: Request, error: BeamctlError) -> JSONResponse:
        if isinstance(error, InputError):
            return _reply(error, 404 if isinstance(error, NotFoundError) else 422)
        return _reply(error, 409)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        # Each location starts with "body" or "query", which tells the user nothing.
        problems = [each | {"loc": each["loc"][1:] or each["loc"]} for each in error.errors()]
        return _reply(InputError(describe_errors(problems, "")), 422)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> JSONResponse:
        reply = _reply(
            InputError(f"{error.detail}; /openapi.json lists the routes"), error.status_code
        )
        reply.headers.update(error.headers or {})
        return reply

    return app


def _reply(error: BeamctlError, status: int) -> JSONResponse:
    document = to_document(error)
    document["message"] = document["message"].encode(errors="backslashreplace").decode()
    return JSONResponse({"error": document}, status)
