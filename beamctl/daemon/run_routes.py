"""Routes that read stored runs."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import create_model

from beamctl.daemon.schemas import ComparisonReply, RunReply
from beamctl.measurement.comparison import Limits
from beamctl.model.spec import Spec
from beamctl.store.archive import Archive

# A query holds text, which the strict numbers of Limits would refuse.
_LIMIT_FIELDS: dict[str, Any] = dict.fromkeys(Limits.model_fields, (float | None, None))
_LimitsQuery = create_model("LimitsQuery", __base__=Spec, **_LIMIT_FIELDS)


def _limits(query: Annotated[_LimitsQuery, Query()]) -> Any:
    return dict(query)


GivenLimits = Annotated[dict[str, float | None], Depends(_limits)]


def run_routes(archive: Archive) -> APIRouter:
    router = APIRouter(prefix="/runs")

    @router.get("", response_model=list[RunReply])
    def list_runs(
        limit: Annotated[int, Query(ge=1, le=10_000)] = 50,
        before: Annotated[int | None, Query(ge=1, lt=2**62)] = None,
    ) -> Any:
        """Newest first. Pass the last `id` as `before` for the next page."""
        return archive.runs(limit=limit, before=before)

    @router.get("/{run}", response_model=RunReply)
    def get_run(run: int) -> JSONResponse:
        """The run with its whole setup."""
        return JSONResponse(archive.run(run))

    @router.get("/{run}/readings", response_model=dict[str, list[Any]])
    def readings(run: int, from_stop: Annotated[int, Query(ge=0, lt=2**62)] = 0) -> JSONResponse:
        """Columns, with a row for each stop, beam and frequency."""
        return JSONResponse(archive.readings(run, from_stop=from_stop))

    @router.get("/{run}/curves", response_model=list[dict[str, Any]])
    def curves(run: int) -> JSONResponse:
        """The first 16 beams so far, measured and predicted, nearest the bench's frequency."""
        return JSONResponse(archive.curves(run))

    @router.get("/{run}/comparison", response_model=ComparisonReply)
    def comparison(run: int, limits: GivenLimits) -> Any:
        return archive.comparison(run, **limits)

    @router.get("/{run}/report", response_class=HTMLResponse)
    def report(run: int, limits: GivenLimits) -> str:
        return archive.report(run, **limits)

    return router
