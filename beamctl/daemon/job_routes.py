"""Routes that drive the bench, and watch or abort its jobs."""

import json
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from beamctl.daemon.jobs import Job, has_ended
from beamctl.daemon.lease_routes import LeaseToken
from beamctl.daemon.schemas import JobReply, StatusReply
from beamctl.daemon.service import Service
from beamctl.lab.requests import (
    ApplyRequest,
    CompareRequest,
    MeasureRequest,
    PlanRequest,
    PreviewRequest,
)

_EVENT_GAP_S = 0.05
_HEARTBEAT_S = 5.0

Wait = Annotated[
    float, Query(ge=0, le=600, description="Hold the reply this long for the job to end")
]


def job_routes(service: Service) -> APIRouter:
    router = APIRouter()

    @router.get("/status", response_model=StatusReply)
    async def status() -> Any:
        return service.status()

    @router.post("/plan", response_model=JobReply, status_code=202)
    async def plan(request: PlanRequest, wait_s: Wait = 0) -> Any:
        """Plans a beam for this bench without touching it, even during a measurement."""
        return await service.desk.plan(request).until(has_ended, wait_s)

    @router.post("/preview", response_model=JobReply, status_code=202)
    async def preview(request: PreviewRequest, wait_s: Wait = 0) -> Any:
        """As /plan, with the patterns sampled for drawing. A `map_db` is [v][u]."""
        return await service.desk.preview(request).until(has_ended, wait_s)

    @router.post("/compare", response_model=JobReply, status_code=202)
    async def compare(request: CompareRequest, wait_s: Wait = 0) -> Any:
        """Compares a measured file, sent inline, with the prediction for a beam."""
        return await service.desk.compare(request).until(has_ended, wait_s)

    @router.post("/apply", response_model=JobReply, status_code=202)
    async def apply(request: ApplyRequest, wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Plans a beam and sends its codes. The result is the plan, less weights and positions."""
        return await service.apply(request, lease).until(has_ended, wait_s)

    @router.post("/measure", response_model=JobReply, status_code=202)
    async def measure(request: MeasureRequest, wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Measures beams in one turntable pass. The job names its run."""
        return await service.measure(request, lease).until(has_ended, wait_s)

    @router.post("/runs/{run}/resume", response_model=JobReply, status_code=202)
    async def resume(
        run: int, zeroed: bool = False, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Measures what a run that was cut short still lacks."""
        return await service.resume(run, zeroed, lease).until(has_ended, wait_s)

    @router.post("/check", response_model=JobReply, status_code=202)
    async def check(wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Talks to each instrument. Nothing moves."""
        return await service.check(lease).until(has_ended, wait_s)

    @router.post("/abort", response_model=list[JobReply])
    async def abort(wait_s: Wait = 0) -> Any:
        """Aborts the running job and every queued one. A last job then makes the bench safe."""
        jobs = service.abort()
        return [await job.until(has_ended, wait_s) for job in jobs]

    @router.get("/jobs/{job}", response_model=JobReply)
    async def get_job(job: str, wait_s: Wait = 0) -> Any:
        return await service.jobs.get(job).until(has_ended, wait_s)

    @router.post("/jobs/{job}/abort", response_model=JobReply)
    async def abort_job(job: str, wait_s: Wait = 0) -> Any:
        [found] = service.jobs.abort([service.jobs.get(job)])
        return await found.until(has_ended, wait_s)

    @router.get("/jobs/{job}/events", response_class=_EventStream)
    async def job_events(job: str) -> _EventStream:
        """Server-sent events, each the job as it then stands, until it ends."""
        return _EventStream(_events(service.jobs.get(job)))

    return router


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _events(job: Job) -> AsyncIterator[str]:
    sent = job.snapshot
    yield f"data: {json.dumps(sent)}\n\n"
    while not has_ended(sent):
        await job.until(has_ended, _EVENT_GAP_S)
        sent = await job.until(sent.__ne__, _HEARTBEAT_S)
        yield f"data: {json.dumps(sent)}\n\n"
