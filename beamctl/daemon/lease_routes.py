"""Routes that take and give back the bench."""

from typing import Annotated, Any

from fastapi import APIRouter, Header

from beamctl.daemon.lease import Lease, LeaseRequest

LEASE_HEADER = "Beamctl-Lease"
LeaseToken = Annotated[str | None, Header(alias=LEASE_HEADER, description="The lease's token")]


def lease_routes(lease: Lease) -> APIRouter:
    router = APIRouter(prefix="/lease")

    @router.post("")
    async def take_lease(request: LeaseRequest, token: LeaseToken = None) -> dict[str, Any]:
        """Takes the lease or, given its token, renews it."""
        return lease.take(request, token)

    @router.delete("")
    async def release_lease(token: LeaseToken = None, force: bool = False) -> dict[str, Any]:
        lease.release(token, force)
        return {}

    return router
