"""The NanoVNA V2 and the LiteVNA, through their binary registers."""

import struct
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.nanovna_v2 import RECORD, NanoVnaV2Emulator, checksum
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Condition, Link
from beamctl_drivers.receivers.sweeps import as_sweeps
from beamctl_drivers.settings import ReceiverSettings, Seconds

_INDICATE, _READ, _READ_FIFO, _WRITE, _WRITE_2, _WRITE_8 = 0x0D, 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _REPEATS, _MODE, _FIFO = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VERSIONS, _OWN_SCREEN = range(0xF0, 0xF5), 2
# These many records may have been under way before the beam changed.
_STALE = 2
_MOST_POINTS, _QUIET_S = 255 - _STALE, 0.05


class NanoVnaV2Settings(ReceiverSettings):
    point_s: Seconds = 0.1
    max_hz: Annotated[float, Field(gt=0)] = 4.4e9


class NanoVnaV2:
    """It sweeps all the time, and its readings over USB are never calibrated."""

    has_phase = True
    condition = Condition("off")

    def __init__(self, settings: NanoVnaV2Settings, link: Link, context: Context) -> None:
        if settings.power_dbm is not None:
            raise ValueError("power_dbm: a NanoVNA has no calibrated level; remove it")
        self._settings, self._link = settings, link
        self._sweeps: list[list[float]] = []

    def connect(self) -> str:
        self._link.recover()
        # Zeros end any command that was cut short.
        self._link.write(bytes(10))
        self._link.discard(_QUIET_S)
        asked = bytes([_INDICATE, *(byte for each in _VERSIONS for byte in (_READ, each))])
        mark, _, protocol, hardware, major, minor = self._ask(asked, 6, "its version")
        if (mark, protocol) != (ord("2"), 1):
            raise DeviceError(f"{self._link.name} is no NanoVNA V2 or LiteVNA; try `nanovna`")
        return f"NanoVNA V2, hardware {hardware}, firmware {major}.{minor}"

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        if power_dbm is not None:
            raise FatalDeviceError("a NanoVNA has no calibrated level; leave the power out")
        if frequencies_hz[-1] > self._settings.max_hz:
            raise FatalDeviceError(
                f"it stops at {self._settings.max_hz:g} Hz; raise `max_hz` if yours goes higher"
            )
        self._sweeps = as_sweeps(frequencies_hz, _MOST_POINTS)

    def set_rf(self, on: bool) -> None:
        """It has no such switch."""

    def read(self) -> list[complex]:
        return [reading for sweep in self._sweeps for reading in self._sweep(sweep)]

    def restore(self) -> None:
        if self._sweeps:
            self._link.write(bytes([_WRITE, _MODE, _OWN_SCREEN]))
        self._sweeps = []

    def close(self) -> None:
        self._link.close()

    def _sweep(self, sweep: list[float]) -> list[complex]:
        """It is tuned each time, since a restart would not show."""
        count, step = len(sweep), (sweep[-1] - sweep[0]) / max(len(sweep) - 1, 1)
        command = struct.pack(
            "<BBQ BBQ BBH BBH BBB BBB",
            *(_WRITE_8, _START, round(sweep[0]), _WRITE_8, _STEP, round(step)),
            *(_WRITE_2, _POINTS, count, _WRITE_2, _REPEATS, 1),
            *(_WRITE, _FIFO, 0, _READ_FIFO, _FIFO, count + _STALE),
        )
        total = count + _STALE
        data = self._ask(command, total * RECORD.size, "a sweep", total * self._settings.point_s)
        readings = {}
        for start in range(_STALE * RECORD.size, len(data), RECORD.size):
            record = data[start : start + RECORD.size]
            *parts, index, check = RECORD.unpack(record)
            # Older firmware leaves the checksum at zero.
            if check not in (0, checksum(record)) or not any(parts[:2]):
                raise DeviceError(f"{self._link.name} sent a damaged reading; check the cable")
            readings[index] = complex(*parts[4:]) / complex(*parts[:2])
        if sorted(readings) != list(range(count)):
            raise DeviceError(f"{self._link.name} did not send each of its {count} points once")
        return [readings[index] for index in range(count)]

    def _ask(self, command: bytes, count: int, what: str, extra_s: float = 0.0) -> bytes:
        self._link.write(command)
        try:
            return self._link.read(count, self._settings.timeout_s + extra_s)
        except DeviceTimeoutError as error:
            raise DeviceTimeoutError(f"{error}, when asked for {what}") from error


def _emulate(settings: NanoVnaV2Settings, world: World) -> Emulator:
    return NanoVnaV2Emulator(world.transmission, world.context.clock)


DRIVER = Driver(NanoVnaV2Settings, NanoVnaV2, _emulate)
