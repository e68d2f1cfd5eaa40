"""Waiting for a positioner to come to rest where it was sent, and noticing a lost zero."""

import math
from collections.abc import Callable, Sequence

from beamctl_drivers.clock import Clock
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Axis
from beamctl_drivers.settings import PositionerSettings

MEND_ZERO = "turn it to zero, restart its controller there, and then pass --zeroed"
_STEP_S = 0.1
_SOONEST_S = 0.01
_CROSSINGS = 3


class ZeroGuard:
    """A controller that reads what it cannot have reached has restarted, and lost its zero."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._axes = axes
        # The least and the most that each axis can now read, once it has been moved.
        self._bounds: list[tuple[float, float]] = []

    def astray(self, values: Sequence[float]) -> str | None:
        for axis, (low, high), now in zip(self._axes, self._bounds, values, strict=False):
            if not low - 2 * axis.tolerance <= now <= high + 2 * axis.tolerance:
                return f"its {axis.name} axis reads {now:g}, where it was not sent"
        return None

    def before_move(self, values: Sequence[float], targets: Sequence[float]) -> None:
        if astray := self.astray(values):
            raise FatalDeviceError(f"{astray}, so its zero may be lost; {MEND_ZERO}")
        self._bounds = [(min(ends), max(ends)) for ends in zip(values, targets, strict=True)]

    def after_move(self, reached: Sequence[float]) -> None:
        self._bounds = [(each, each) for each in reached]


def axes_or_azimuth(axes: Sequence[Axis], settings: PositionerSettings) -> Sequence[Axis]:
    """A positioner that is told of no axes is a plain turntable."""
    return axes or [Axis("azimuth", "deg", settings.tolerance_deg, settings.speed_deg_per_s)]


def wait_for_arrival(
    target_deg: float,
    position: Callable[[], tuple[float, bool]],
    checkpoint: Callable[[], None],
    settings: PositionerSettings,
    clock: Clock,
    poll_s: float = _SOONEST_S,
) -> float:
    """The angle, once it is within tolerance, and still, for `settle_s`.

    `position` gives the angle and whether the table may be at rest. A move can take any time
    while it keeps getting closer. Polls are at least `poll_s` apart, since faster ones slow some
    controllers down.
    """

    def positions() -> tuple[list[float], bool]:
        angle, at_rest = position()
        return [angle], at_rest

    axes = axes_or_azimuth((), settings)
    return wait_for_axes(axes, [target_deg], positions, checkpoint, settings, clock, poll_s)[0]


def wait_for_axes(
    axes: Sequence[Axis],
    targets: Sequence[float],
    positions: Callable[[], tuple[list[float], bool]],
    checkpoint: Callable[[], None],
    settings: PositionerSettings,
    clock: Clock,
    poll_s: float = _SOONEST_S,
) -> list[float]:
    """Does what `wait_for_arrival` does, for axes that move together."""

    def pause(seconds: float) -> None:
        while seconds > 0:
            clock.sleep(min(seconds, _STEP_S))
            checkpoint()
            seconds -= _STEP_S

    def astray(values: list[float]) -> list[tuple[Axis, float, float]]:
        return [
            (axis, value, target)
            for axis, value, target in zip(axes, values, targets, strict=True)
            if abs(value - target) > axis.tolerance + 1e-9
        ]

    def are_close(some: Sequence[float], others: Sequence[float]) -> bool:
        return all(
            abs(one - other) <= axis.tolerance / 2
            for axis, one, other in zip(axes, some, others, strict=True)
        )

    # A coarse reading stays the same for a while, even on the move.
    crossing_s = _CROSSINGS * max(axis.tolerance / axis.speed_per_s for axis in axes)
    distance, since, idle_spans = math.inf, -math.inf, 0
    while True:
        checkpoint()
        values, at_rest = positions()
        if at_rest and not astray(values):
            settle_s = max(settings.settle_s, poll_s - _SOONEST_S, crossing_s)
            if not are_close(values, targets) and poll_s <= crossing_s <= settle_s / 2:
                # It may still be crossing the tolerance, which is no reason to settle twice.
                pause(crossing_s)
                values, settle_s = positions()[0], settle_s - crossing_s
            pause(settle_s)
            earlier, (values, at_rest) = values, positions()
            if at_rest and are_close(values, earlier) and not astray(values):
                return values
        # Two spans in a row must show no progress, so one garbled angle is no stall.
        if clock.now() - since >= settings.stall_s / 2:
            left = sum(abs(value - target) for value, target in zip(values, targets, strict=True))
            idle_spans = 0 if left < distance - 1e-3 else idle_spans + 1
            distance, since = left, clock.now()
            if idle_spans == 2:
                stuck = astray(values) or [(axes[0], values[0], targets[0])]
                raise _stalled(*stuck[0], settings.stall_s)
        pause(poll_s)


def _stalled(axis: Axis, value: float, target: float, stall_s: float) -> FatalDeviceError:
    name = "turntable" if axis.name == "azimuth" else f"{axis.name} axis"
    unit = "°" if axis.unit == "deg" else f" {axis.unit}"
    return FatalDeviceError(
        f"the {name} is at {value:g}{unit} and came no closer to {target:g}{unit} in "
        f"{stall_s:g} s; check for a jam, or raise `tolerance_{axis.unit}` or `stall_s`"
    )
