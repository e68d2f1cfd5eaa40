"""NanoVNA, -H and -H4, through their text shell. The binary V2 is another instrument."""

import itertools
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.nanovna import NanoVnaEmulator
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Condition, Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.receivers.correction import correction_of
from beamctl_drivers.receivers.sweeps import as_sweeps
from beamctl_drivers.settings import ReceiverSettings, Seconds, Whole

# S11 is asked for too, since an enhanced-response calibration corrects S21 from it.
_FREQUENCY_S11_AND_S21 = 7
_PROMPT = "ch> "


class NanoVnaSettings(ReceiverSettings):
    max_points: Annotated[Whole, Field(ge=1, le=401)] = 101
    point_s: Seconds = 0.1
    max_hz: Annotated[float, Field(gt=0)] = 2.7e9


class NanoVna:
    """Its shell has no command that switches RF off. Afterwards it sweeps again as it did."""

    has_phase = True

    def __init__(self, settings: NanoVnaSettings, link: Link, context: Context) -> None:
        if settings.power_dbm is not None:
            raise ValueError("power_dbm: a NanoVNA has no calibrated level; remove it")
        self._settings = settings
        self._lines = LineChannel(link, settings.timeout_s, "\r", _PROMPT)
        self._tokens = itertools.count()
        self._sweeps: list[list[float]] = []
        self._saved: list[str] = []
        self._has_masks = True
        self.condition = Condition()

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
        if not self._saved:
            self._saved = " ".join(self._lines.twice(lambda: self._run("sweep"))).split()
        if len(self._saved) != 3 or not all(map(str.isdecimal, self._saved)):
            self._saved, self.condition = [], Condition("unknown")
            return
        is_on = "cal'ed" in " ".join(self._run("cal"))
        span = float(self._saved[0]), float(self._saved[1])
        self.condition = correction_of(is_on, is_on, span, frequencies_hz)

    def set_rf(self, on: bool) -> None:
        if not on:
            self._run("pause")

    def read(self) -> list[complex]:
        return [reading for sweep in self._sweeps for reading in self._scan(sweep)]

    def restore(self) -> None:
        if self._saved:
            self._run(f"sweep {' '.join(self._saved)}")
        if self._sweeps:
            self._run("resume")
        self._sweeps, self._saved = [], []

    def close(self) -> None:
        self._lines.close()

    def _scan(self, sweep: list[float]) -> list[complex]:
        command, count = f"scan {sweep[0]:.0f} {sweep[-1]:.0f} {len(sweep)}", len(sweep)
        longest_s = self._settings.point_s * count
        lines = (
            self._run(f"{command} {_FREQUENCY_S11_AND_S21}", longest_s) if self._has_masks else []
        )
        if lines and lines[0][:1].isdecimal():
            scanned = [(row[0], row[3:]) for row in self._rows(command, lines, 5, count)]
        else:
            # Before firmware 0.7.1 a scan prints nothing.
            self._rows(command, self._run(command, longest_s), 0, 0)
            hertz = self._rows("frequencies", self._run("frequencies", longest_s), 1, count)
            scanned = [(at, own) for [at], own in zip(hertz, self._stored(count), strict=True)]
            self._has_masks = self._has_masks and not any(
                each.startswith("usage") for each in lines
            )
        # The stored copy stands in for a checksum.
        for wanted, (at, value), copy in zip(sweep, scanned, self._stored(count), strict=True):
            if abs(at - wanted) > 2 or abs(complex(*value) - complex(*copy)) > 1e-8:
                raise self._lines.wrong(command, f"{at:.0f} {value}", f"{wanted:.0f} {copy}")
        return [complex(*value) for _, value in scanned]

    def _stored(self, count: int) -> list[list[float]]:
        return self._rows("data 1", self._run("data 1"), 2, count)

    def _rows(self, command: str, lines: list[str], columns: int, count: int) -> list[list[float]]:
        lines = [line for line in lines if line]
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
