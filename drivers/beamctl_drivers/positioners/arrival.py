"""Waiting for a positioner to come to rest where it was sent."""

import math
from collections.abc import Callable, Sequence

from beamctl_drivers.clock import Clock
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Axis
from beamctl_drivers.settings import PositionerSettings

_STEP_S = 0.1
_SOONEST_S = 0.01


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
    """The angle, once it is within tolerance both before and after `settle_s`.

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

    distance, since, idle_spans = math.inf, -math.inf, 0
    while True:
        checkpoint()
        values, at_rest = positions()
        if at_rest and not astray(values):
            pause(max(settings.settle_s, poll_s - _SOONEST_S))
            values, at_rest = positions()
            if at_rest and not astray(values):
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
