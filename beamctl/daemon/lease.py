"""Who holds the bench. While someone does, nobody else may change it; anyone may still abort."""

import secrets
import threading
import time
from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from beamctl.errors import LeaseError
from beamctl.model.spec import Name, Number, Spec
from beamctl.model.units import Document

MAX_LEASE_S = 7 * 86_400


class LeaseRequest(Spec):
    holder: Annotated[Name, Field(min_length=1)]
    seconds: Annotated[Number, Field(ge=1, le=MAX_LEASE_S)] = 600.0


class Lease:
    """It lapses `seconds` after its last use, but never while its holder's jobs are running."""

    def __init__(self, busy: Callable[[], bool]) -> None:
        self._busy = busy
        self._token: str | None = None
        self._request = LeaseRequest(holder="nobody")
        self._expiry = 0.0
        # Callers hold it from the check until their job is queued.
        self.lock = threading.RLock()

    def take(self, request: LeaseRequest, token: str | None) -> Document:
        """Grants the lease; or renews it, given its own token."""
        with self.lock:
            self.admit(token)
            if self._token is None:
                if self._busy():
                    raise LeaseError(
                        "someone's jobs are using the bench; wait for them, or abort them"
                    )
                self._token = secrets.token_urlsafe(16)
            self._request = request
            self.renew()
            return {"token": self._token, "holder": request.holder, "expires_in_s": request.seconds}

    def release(self, token: str | None, force: bool) -> None:
        with self.lock:
            if not force:
                self.refuse_others(token)
            self._token = None

    def admit(self, token: str | None) -> None:
        with self.lock:
            held = self.status()
            if held is None and token is not None:
                raise LeaseError(
                    "your lease has ended, and the beam may have changed; take another"
                )
            if held and not secrets.compare_digest(ascii(token), ascii(self._token)):
                raise LeaseError(
                    f"{held['holder']} holds the bench, for {held['expires_in_s']:.0f} s more at "
                    "least; wait, or use `beamctl lease release --force`"
                )
            self.renew()

    def refuse_others(self, token: str | None) -> None:
        """Raises only if someone else holds the bench."""
        with self.lock:
            if self.status() is not None:
                self.admit(token)

    def renew(self) -> None:
        self._expiry = time.monotonic() + self._request.seconds

    def status(self) -> Document | None:
        with self.lock:
            left = self._expiry - time.monotonic()
            if self._token is not None and left <= 0 and not self._busy():
                self._token = None
            if self._token is None:
                return None
            return {"holder": self._request.holder, "expires_in_s": max(left, 0.0)}
