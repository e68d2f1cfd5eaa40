"""Waiting for a turntable to come to rest where it was sent."""

from collections.abc import Callable

from beamctl_drivers.clock import Clock
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.settings import PositionerSettings

_STEP_S = 0.1
_SOONEST_S = 0.01


def wait_for_arrival(
    target_deg: float,
    position: Callable[[], tuple[float, bool]],
    checkpoint: Callable[[], None],
    settings: PositionerSettings,
    clock: Clock,
    poll_s: float = _SOONEST_S,
) -> float:
    """The angle, once it is within tolerance both before and after `settle_s`.

    `position` gives the angle and whether the table may be at rest. A move can take any time
    while it keeps getting closer. Polls are at least `poll_s` apart, since faster ones slow some
    controllers down.
    """

    def pause(seconds: float) -> None:
        while seconds > 0:
            clock.sleep(min(seconds, _STEP_S))
            checkpoint()
            seconds -= _STEP_S

    def there(angle: float, at_rest: bool) -> bool:
        return at_rest and abs(angle - target_deg) <= settings.tolerance_deg + 1e-9

    distance, since, idle_spans = float("inf"), -float("inf"), 0
    while True:
        checkpoint()
        angle, at_rest = position()
        if there(angle, at_rest):
            pause(max(settings.settle_s, poll_s - _SOONEST_S))
            angle, at_rest = position()
            if there(angle, at_rest):
                return angle
        # Two spans in a row must show no progress, so one garbled angle is no stall.
        if clock.now() - since >= settings.stall_s / 2:
            idle_spans = 0 if abs(angle - target_deg) < distance - 1e-3 else idle_spans + 1
            distance, since = abs(angle - target_deg), clock.now()
            if idle_spans == 2:
                raise FatalDeviceError(
                    f"the turntable is at {angle:g}° and came no closer to {target_deg:g}° in "
                    f"{settings.stall_s:g} s; check for a jam, or raise `tolerance_deg` or "
                    "`stall_s`"
                )
        pause(poll_s)
