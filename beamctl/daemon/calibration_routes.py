"""Routes that make, read and choose calibrations, and refine beams."""

from typing import Any

from fastapi import APIRouter

from beamctl.daemon.job_routes import Wait
from beamctl.daemon.jobs import has_ended
from beamctl.daemon.lease_routes import LeaseToken
from beamctl.daemon.schemas import JobReply
from beamctl.daemon.service import Service
from beamctl.lab.requests import CalibrateRequest, RefineRequest, UseCalibrationRequest


def calibration_routes(service: Service) -> APIRouter:
    router = APIRouter()

    @router.post("/calibrate", response_model=JobReply, status_code=202)
    async def calibrate(
        request: CalibrateRequest, wait_s: Wait = 0, lease: LeaseToken = None
    ) -> Any:
        """Calibrates over the air. The result becomes active if it passes its own checks."""
        return await service.calibrate(request, lease).until(has_ended, wait_s)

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

    @router.get("/calibrations")
    def list_calibrations() -> list[dict[str, Any]]:
        return service.archive.calibrations()

    @router.get("/calibrations/{calibration}")
    def get_calibration(calibration: int) -> dict[str, Any]:
        return service.archive.calibration(calibration)

    return router
