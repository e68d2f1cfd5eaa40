"""Time as drivers and emulators see it, so that a simulated bench can run fast."""

import threading
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float, spent_s: float = 0.0) -> None:
        """An emulator whose own computing took `spent_s` waits that much less."""


class RealClock:
    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, spent_s: float = 0.0) -> None:
        time.sleep(max(seconds - spent_s, 0))


class SimulatedClock:
    """Advances only when something waits on it, so a run repeats exactly at any `speed`."""

    def __init__(self, speed: float = float("inf")) -> None:
        self._speed = speed
        self._now = 0.0
        self._owed = 0.0
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float, spent_s: float = 0.0) -> None:
        with self._lock:
            self._now += seconds
            self._owed += max(seconds / self._speed - spent_s, 0)
            owed = self._owed
        # The system cannot sleep for microseconds, so short waits are saved up.
        if owed > 1e-3:
            started = time.monotonic()
            time.sleep(owed)
            with self._lock:
                self._owed -= time.monotonic() - started


REAL_CLOCK = RealClock()
