"""NanoVNA, -H and -H4, through their text shell. The binary V2 is another instrument."""

import itertools
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.nanovna import NanoVnaEmulator
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.receivers.sweeps import as_sweeps
from beamctl_drivers.settings import ReceiverSettings, Seconds, Whole

_FREQUENCY_AND_S21 = 5
_PROMPT = "ch> "


class NanoVnaSettings(ReceiverSettings):
    max_points: Annotated[Whole, Field(ge=1, le=401)] = 101
    point_s: Seconds = 0.1
    max_hz: Annotated[float, Field(gt=0)] = 2.7e9


class NanoVna:
    """Its shell has no command that switches RF off; sweeping is only paused."""

    has_phase = True

    def __init__(self, settings: NanoVnaSettings, link: Link, context: Context) -> None:
        if settings.power_dbm is not None:
            raise ValueError("power_dbm: a NanoVNA has no calibrated level; remove it")
        self._settings = settings
        self._lines = LineChannel(link, settings.timeout_s, "\r", _PROMPT)
        self._tokens = itertools.count()
        self._sweeps: list[list[float]] = []

    def connect(self) -> str:
        # The shell repeats an unknown word, so a fresh one marks where old replies end.
        token = f"sync{next(self._tokens)}"
        self._lines.resynchronise((f"\r{token}", rf"{token}\?"))
        return "NanoVNA " + " ".join(self._lines.twice(lambda: self._run("version")))

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        if power_dbm is not None:
            raise FatalDeviceError("a NanoVNA has no calibrated level; leave the power out")
        if frequencies_hz[-1] > self._settings.max_hz:
            raise FatalDeviceError(
                f"a NanoVNA stops at {self._settings.max_hz:g} Hz; raise `max_hz` if yours goes "
                "higher"
            )
        self._sweeps = as_sweeps(frequencies_hz, self._settings.max_points)

    def set_rf(self, on: bool) -> None:
        if not on:
            self._run("pause")

    def read(self) -> list[complex]:
        return [reading for sweep in self._sweeps for reading in self._scan(sweep)]

    def restore(self) -> None:
        self._sweeps = []

    def close(self) -> None:
        self._lines.close()

    def _scan(self, sweep: list[float]) -> list[complex]:
        command = f"scan {sweep[0]:.0f} {sweep[-1]:.0f} {len(sweep)} {_FREQUENCY_AND_S21}"
        scanned = self._rows(command, 3, len(sweep), self._settings.point_s * len(sweep))
        # The stored copy stands in for a checksum.
        stored = self._rows("data 1", 2, len(sweep))
        for wanted, (hertz, *value), copy in zip(sweep, scanned, stored, strict=False):
            if abs(hertz - wanted) > 2 or abs(complex(*value) - complex(*copy)) > 1e-8:
                raise self._lines.wrong(command, f"{hertz:.0f} {value}", f"{wanted:.0f} {copy}")
        return [complex(*row[1:]) for row in scanned]

    def _rows(
        self, command: str, columns: int, count: int, extra_s: float = 0
    ) -> list[list[float]]:
        lines = self._run(command, extra_s)
        if len(lines) < count or any(len(line.split()) != columns for line in lines):
            raise self._lines.wrong(command, " ".join(lines), f"{count} readings")
        return [
            [self._lines.number(each, command) for each in line.split()] for line in lines[:count]
        ]

    def _run(self, command: str, extra_s: float = 0) -> list[str]:
        with self._lines.exchange(command):
            echo, *lines = self._lines.read_line(extra_s).split("\r\n")
            if echo.strip() != command:
                raise self._lines.wrong(command, echo, "its echo")
        return [line.strip() for line in lines]


def _emulate(settings: NanoVnaSettings, world: World) -> Emulator:
    return NanoVnaEmulator(world, settings.max_points, settings.max_hz)


DRIVER = Driver(NanoVnaSettings, NanoVna, _emulate)
