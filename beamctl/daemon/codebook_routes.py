"""Routes that make and read codebooks."""

from typing import Any

from fastapi import APIRouter

from beamctl.daemon.job_routes import Wait
from beamctl.daemon.jobs import has_ended
from beamctl.daemon.schemas import JobReply
from beamctl.daemon.service import Service
from beamctl.lab.requests import CodebookRequest


def codebook_routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/codebooks")

    @router.post("", response_model=JobReply, status_code=202)
    async def create_codebook(request: CodebookRequest, wait_s: Wait = 0) -> Any:
        """Plans the beams and stores them. The bench is not touched."""
        return await service.desk.create_codebook(request).until(has_ended, wait_s)

    @router.get("")
    def list_codebooks() -> list[dict[str, Any]]:
        return service.archive.codebooks()

    @router.get("/{name:path}")
    def get_codebook(name: str) -> dict[str, Any]:
        """The codebook with each entry's beam, codes and figures."""
        return service.archive.codebook(name)

    return router
