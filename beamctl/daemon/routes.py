"""The HTTP API's routes, each a thin front on the service."""

import json
import tempfile
from collections.abc import AsyncIterator, Iterator
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import create_model

from beamctl.config.beam import beam_in, beam_text
from beamctl.daemon.intake import Intake
from beamctl.daemon.jobs import Job, has_ended
from beamctl.daemon.lease import LeaseRequest
from beamctl.daemon.schemas import ComparisonReply, JobReply, RunReply, StatusReply
from beamctl.daemon.service import Service
from beamctl.formats.output import json_pieces
from beamctl.lab.requests import (
    ApplyRequest,
    BeamFile,
    CalibrateRequest,
    CharacterizeRequest,
    CodebookRequest,
    CompareRequest,
    MeasureRequest,
    PlanRequest,
    PreviewRequest,
    ReferenceRequest,
    RefineRequest,
    RunChanges,
    UseCalibrationRequest,
)
from beamctl.measurement.curves import run_curves, run_points
from beamctl.measurement.traces import Judging
from beamctl.model.spec import Spec
from beamctl.store.packing import pack_run
from beamctl.store.run_json import readings_json, run_json

_PIECE_BYTES = 1 << 20
_EVENT_GAP_S = 0.05
_HEARTBEAT_S = 5.0

Wait = Annotated[
    float, Query(ge=0, le=600, description="Hold the reply this long for the job to end")
]
LeaseToken = Annotated[str | None, Header(alias="Beamctl-Lease", description="The lease's token")]
# A query holds text, which the strict numbers of Judging would refuse.
_LIMIT_FIELDS: dict[str, Any] = dict.fromkeys(Judging.model_fields, (float | None, None))
_LIMIT_FIELDS["gate"] = (bool | None, None)
_LimitsQuery = create_model("LimitsQuery", __base__=Spec, **_LIMIT_FIELDS)


def _limits(query: Annotated[_LimitsQuery, Query()]) -> Any:
    return dict(query)


GivenLimits = Annotated[dict[str, float | None], Depends(_limits)]


def bench_routes(service: Service) -> APIRouter:
    """Routes that start, watch and abort jobs. They run on the event loop, so must never block."""
    intake = Intake(lambda: service.aborts)
    router = APIRouter(route_class=intake.route_class())

    @router.get("/status", response_model=StatusReply)
    async def status() -> Any:
        return service.status()

    @router.post("/plan", response_model=JobReply, status_code=202)
    async def plan(request: PlanRequest, wait_s: Wait = 0) -> Any:
        """Plans a beam for this bench without touching it, even during a measurement."""
        return await service.plan(request).until(has_ended, wait_s)

    @router.post("/preview", response_model=JobReply, status_code=202)
    async def preview(request: PreviewRequest, wait_s: Wait = 0) -> Any:
        """As /plan, with the patterns sampled for drawing. A `map_db` is [v][u]."""
        return await service.preview(request).until(has_ended, wait_s)

    @router.post("/compare", response_model=JobReply, status_code=202)
    async def compare(request: CompareRequest, wait_s: Wait = 0) -> Any:
        """Compares a measured file, sent inline, with the prediction for a beam."""
        return await service.compare(request).until(has_ended, wait_s)

    @router.post("/apply", response_model=JobReply, status_code=202)
    async def apply(request: ApplyRequest, wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Plans a beam and sends its codes. The result is the plan, less weights and positions."""
        return await service.apply(request, lease).until(has_ended, wait_s)

    @router.post("/measure", response_model=JobReply, status_code=202)
    async def measure(request: MeasureRequest, wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Measures beams in one pass of the positioner. The job names its run."""
        await intake.apart(partial(service.check_sweep, request))
        return await service.measure(request, lease).until(has_ended, wait_s)

    @router.post("/runs/{run}/resume", response_model=JobReply, status_code=202)
    async def resume(
        run: int, zeroed: bool = False, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Measures what a run that was cut short still lacks."""
        return await service.resume(run, zeroed, lease).until(has_ended, wait_s)

    @router.post("/calibrate", response_model=JobReply, status_code=202)
    async def calibrate(
        request: CalibrateRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Calibrates over the air. The result becomes active if it passes its own checks."""
        return await service.calibrate(request, lease).until(has_ended, wait_s)

    @router.post("/characterize", response_model=JobReply, status_code=202)
    async def characterize(
        request: CharacterizeRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Measures how each channel radiates. A trusted result becomes the active calibration."""
        return await service.characterize(request, lease).until(has_ended, wait_s)

    @router.post("/reference", response_model=JobReply, status_code=202)
    async def reference(
        request: ReferenceRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Reads the standard antenna that stands in the array's place. Later runs give gain."""
        return await service.reference(request, lease).until(has_ended, wait_s)

    @router.post("/refine", response_model=JobReply, status_code=202)
    async def refine(request: RefineRequest, wait_s: Wait = 0, lease: LeaseToken = None) -> Any:
        """Improves a beam by measuring it, and leaves the best state applied."""
        return await service.refine(request, lease).until(has_ended, wait_s)

    @router.post("/calibrations/use", response_model=JobReply, status_code=202)
    async def use_calibration(
        request: UseCalibrationRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Makes active a stored calibration, a new one's document, or none."""
        return await service.use_calibration(request, lease).until(has_ended, wait_s)

    @router.post("/codebooks", response_model=JobReply, status_code=202)
    async def create_codebook(
        request: CodebookRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Plans the beams and stores them. While the bench is held, only its holder may replace."""
        return await service.create_codebook(request, lease).until(has_ended, wait_s)

    @router.post("/lease")
    async def take_lease(request: LeaseRequest, token: LeaseToken = None) -> dict[str, Any]:
        """Takes the lease or, given its token, renews it."""
        return service.lease.take(request, token)

    @router.delete("/lease")
    async def release_lease(token: LeaseToken = None, force: bool = False) -> dict[str, Any]:
        service.lease.release(token, force)
        return {}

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


def store_routes(service: Service) -> APIRouter:
    """Routes for what is stored. Each runs on a thread, and streams what may be large."""
    router = APIRouter(route_class=Intake().route_class())
    archive, runs = service.archive, service.archive.run_store

    @router.get("/runs", response_model=list[RunReply])
    def list_runs(
        limit: Annotated[int, Query(ge=1, le=10_000)] = 50,
        before: Annotated[int | None, Query(ge=1, lt=2**62)] = None,
        search: str | None = None,
        tag: str | None = None,
        judge: bool = False,
    ) -> Any:
        """Newest first. Pass the last `id` as `before` for the next page."""
        return archive.runs(limit=limit, before=before, search=search, tag=tag, judge=judge)

    @router.patch("/runs/{run}", response_model=RunReply)
    def edit_run(run: int, changes: RunChanges) -> Any:
        return service.edit_run(run, changes)

    @router.delete("/runs/{run}")
    def delete_run(run: int, lease: LeaseToken = None) -> dict[str, Any]:
        return service.delete(partial(runs.delete, run), lease)

    @router.delete("/calibrations/{calibration}")
    def delete_calibration(calibration: int, lease: LeaseToken = None) -> dict[str, Any]:
        """One that is active, or that a run or a codebook used, is refused."""
        return service.delete(partial(archive.calibration_store.delete, calibration), lease)

    @router.delete("/codebooks/{name:path}")
    def delete_codebook(name: str, lease: LeaseToken = None) -> dict[str, Any]:
        return service.delete(partial(archive.codebook_store.delete, name), lease)

    @router.post("/beam-file")
    def beam_file(request: BeamFile) -> dict[str, Any]:
        """Gives a beam both as its `keys` and as a `toml` file, from either."""
        beam = request.beam or beam_in(request.content_base64 or b"", request.file_name)
        return {"keys": beam.to_dict(), "toml": beam_text(beam)}

    @router.get("/runs/{run}/points", response_model=dict[str, Any])
    def points(run: int, from_stop: Annotated[int, Query(ge=0, lt=2**62)] = 0) -> StreamingResponse:
        """The first 16 beams at each whole stop from `from_stop`, for drawing a run as it goes."""
        return _streamed(run_points(runs.read(run, from_stop, usual_frequency_only=True)))

    @router.get("/runs/{run}", response_model=RunReply)
    def get_run(run: int) -> StreamingResponse:
        """The run with its whole setup."""
        return _streamed(run_json(runs.read(run, from_stop=None)))

    @router.get("/runs/{run}/readings", response_model=dict[str, list[Any]])
    def readings(
        run: int, from_stop: Annotated[int, Query(ge=0, lt=2**62)] = 0
    ) -> StreamingResponse:
        """Columns, with a row for each stop, beam, frequency and channel."""
        return _streamed(readings_json(runs.read(run, from_stop)))

    @router.get("/runs/{run}/packed", response_class=_Download)
    def packed(run: int) -> _Download:
        """The whole run in beamctl's own compact form, which `beamctl.Run` opens."""
        measured = runs.read(run)

        def pieces() -> Iterator[bytes]:
            with tempfile.TemporaryFile() as file:
                pack_run(measured, file)
                file.seek(0)
                while piece := file.read(_PIECE_BYTES):
                    yield piece

        return _Download(pieces())

    @router.get("/runs/{run}/curves", response_model=list[dict[str, Any]])
    def curves(run: int) -> StreamingResponse:
        """The first 16 beams so far, measured and predicted, nearest the bench's frequency."""
        return _streamed(run_curves(runs.read(run, usual_frequency_only=True)))

    @router.get("/runs/{run}/comparison", response_model=ComparisonReply)
    def comparison(run: int, limits: GivenLimits) -> StreamingResponse:
        return _streamed(archive.comparison_json(run, **limits))

    @router.get("/runs/{run}/report", response_class=HTMLResponse)
    def report(run: int, limits: GivenLimits) -> str:
        return archive.report(run, **limits)

    @router.get("/calibrations")
    def list_calibrations() -> list[dict[str, Any]]:
        return archive.calibrations()

    @router.get("/calibrations/{calibration}", response_model=dict[str, Any])
    def get_calibration(calibration: int) -> StreamingResponse:
        return _streamed(archive.calibration(calibration))

    @router.get("/codebooks")
    def list_codebooks() -> list[dict[str, Any]]:
        return archive.codebooks()

    @router.get("/codebooks/{name:path}", response_model=dict[str, Any])
    def get_codebook(name: str) -> StreamingResponse:
        """The codebook with each entry's beam, codes and figures."""
        return _streamed(service.codebook(name))

    return router


def _streamed(document: Any) -> StreamingResponse:
    return StreamingResponse(json_pieces(document), media_type="application/json")


class _Download(StreamingResponse):
    media_type = "application/octet-stream"


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _events(job: Job) -> AsyncIterator[str]:
    sent = job.snapshot
    yield f"data: {json.dumps(sent)}\n\n"
    while not has_ended(sent):
        await job.until(has_ended, _EVENT_GAP_S)
        sent = await job.until(sent.__ne__, _HEARTBEAT_S)
        yield f"data: {json.dumps(sent)}\n\n"
