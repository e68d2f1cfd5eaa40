"""The motion of one axis, whichever controller drives it. A scanner's counts millimetres."""

import math

from beamctl_drivers.clock import REAL_CLOCK, Clock


class Turntable:
    def __init__(
        self,
        clock: Clock = REAL_CLOCK,
        speed_deg_per_s: float = 6.0,
        limits_deg: tuple[float, float] = (-180.0, 450.0),
    ) -> None:
        self.limits_deg = limits_deg
        self._usual_speed = self._speed = speed_deg_per_s
        # A jammed table takes its orders and stays put.
        self.jammed = False
        self._clock = clock
        self._origin = self._target = 0.0
        self._departed = clock.now()

    @property
    def angle_deg(self) -> float:
        travelled = self._speed * (self._clock.now() - self._departed)
        way = self._target - self._origin
        return (
            self._target if travelled >= abs(way) else self._origin + math.copysign(travelled, way)
        )

    @property
    def moving(self) -> bool:
        return self.angle_deg != self._target

    def move_to(self, angle_deg: float, speed_deg_per_s: float | None = None) -> None:
        self._origin, self._departed, self._target = self.angle_deg, self._clock.now(), angle_deg
        self._speed = 0.0 if self.jammed else speed_deg_per_s or self._usual_speed

    def stop(self) -> None:
        self.move_to(self.angle_deg)
