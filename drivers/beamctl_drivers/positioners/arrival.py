"""Waiting for a turntable to come to rest where it was sent."""

from collections.abc import Callable
from dataclasses import dataclass

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.errors import DeviceError

# Faster polling slows some controllers down.
_POLL_S = 0.02


@dataclass(frozen=True)
class Arrival:
    tolerance_deg: float = 0.05
    settle_s: float = 0.1
    stall_s: float = 5.0
    clock: Clock = REAL_CLOCK

    def wait(
        self, target_deg: float, position: Callable[[], float], checkpoint: Callable[[], None]
    ) -> float:
        """The angle, once it is within tolerance both before and after `settle_s`.

        A move may take any time while the table keeps getting closer.
        """
        closest, since = float("inf"), self.clock.now()
        while True:
            checkpoint()
            angle = position()
            if abs(angle - target_deg) <= self.tolerance_deg:
                self._pause(self.settle_s, checkpoint)
                angle = position()
                if abs(angle - target_deg) <= self.tolerance_deg:
                    return angle
            if abs(angle - target_deg) < closest - 1e-3:
                closest, since = abs(angle - target_deg), self.clock.now()
            elif self.clock.now() - since > self.stall_s:
                raise DeviceError(
                    f"the turntable is at {angle:g}° and came no closer to {target_deg:g}° in "
                    f"{self.stall_s:g} s; check for a jam, or raise `tolerance_deg` or `stall_s`"
                )
            self.clock.sleep(_POLL_S)

    def _pause(self, seconds: float, checkpoint: Callable[[], None]) -> None:
        while seconds > 0:
            checkpoint()
            self.clock.sleep(min(seconds, 0.1))
            seconds -= 0.1
