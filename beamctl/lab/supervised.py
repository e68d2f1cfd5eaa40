"""One instrument, reconnected and asked again when it fails."""

import itertools
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from beamctl.config.instruments import RecoveryKeys
from beamctl.errors import HardwareError
from beamctl.model.units import Document
from beamctl_drivers import DeviceError, FatalDeviceError
from beamctl_drivers.clock import Clock
from beamctl_drivers.interfaces import Instrument

_LONGEST_PAUSE_S, _STEP_S = 30.0, 0.05
_I = TypeVar("_I", bound=Instrument)
_T = TypeVar("_T")
_log = logging.getLogger("beamctl")


def carry_on() -> None:
    """A checkpoint that never stops the work."""


class Supervised(Generic[_I]):
    """`prepare` runs after each new connection; `on_fault` hears of every failure."""

    def __init__(self, role: str, device: _I, recovery: RecoveryKeys, clock: Clock) -> None:
        self.role, self.device = role, device
        self.identity: str | None = None
        self.error: str | None = None
        self.faults = 0
        self.prepare: Callable[[], None] = carry_on
        self.on_fault: Callable[[str], None] | None = None
        self._recovery, self._clock, self._connected = recovery, clock, False

    def once(self, action: Callable[[_I], _T]) -> _T:
        """Makes one attempt, which raises the driver's own error."""
        try:
            if not self._connected:
                self.identity = "".join(filter(str.isprintable, self.device.connect()))
                self.prepare()
                self._connected = True
            result = action(self.device)
        except DeviceError as error:
            self._connected, self.error = False, str(error)
            self.faults += 1
            if self.on_fault:
                _log.warning("%s: %s", self.role, error)
                self.on_fault(f"{self.role}: {error}")
            raise
        self.error = None
        return result

    def call(self, action: Callable[[_I], _T], checkpoint: Callable[[], None] = carry_on) -> _T:
        """Tries `action` until it works or the attempts run out, so it must be safe to repeat."""
        for attempt in itertools.count(1):
            try:
                return self.once(action)
            except DeviceError as error:
                if isinstance(error, FatalDeviceError) or attempt >= self._recovery.attempts:
                    raise HardwareError(f"{self.role}: {error}") from error
            pause = min(self._recovery.pause_s * 2 ** (attempt - 1), _LONGEST_PAUSE_S)
            for _ in range(round(pause / _STEP_S)):
                checkpoint()
                self._clock.sleep(_STEP_S)
            checkpoint()
        raise AssertionError

    def forget(self) -> None:
        """Makes the next use connect afresh."""
        self._connected = False

    def status(self) -> Document:
        return {
            "identity": self.identity,
            "ok": self.error is None,
            "error": self.error,
            "faults": self.faults,
        }

    def close(self) -> None:
        with suppress(DeviceError):
            self.device.close()
