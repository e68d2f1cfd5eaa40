"""Up to three axes of a GRBL 1.1 controller, with one unit to the degree or millimetre."""

import re
import time
from collections.abc import Callable, Sequence
from typing import Literal

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.grbl import GrblEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Axis, Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import axes_or_azimuth, wait_for_axes
from beamctl_drivers.settings import Flag, PositionerSettings, Seconds

_POLL_S = 0.2
_CANCEL_JOG, _RESET = b"\x85", b"\x18"
_MAX_REPLY_LINES = 50
# A plane that a turntable has no use for. A reset clears it, even if the banner is lost.
_TOKEN = "G19"
_REPORT = re.compile(r"<(\w+)[^|]*\|([MW])Pos:([-\d.,]+)(?:.*\|WCO:([-\d.,]+))?.*>")


class GrblSettings(PositionerSettings):
    axis: Literal["X", "Y", "Z"] = "X"
    home: Flag = False
    home_s: Seconds = 120.0
    boot_s: Seconds = 5.0


class Grbl:
    """Moves are jogs, which can be cancelled without losing the position.

    Without `home`, zero is wherever the table stood when the controller last started.
    """

    def __init__(self, settings: GrblSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._lines = LineChannel(link, settings.timeout_s, marker=("$G", r"^\[GC:"))
        self._has_zero = self._homing = False
        self._axes = axes_or_azimuth(context.axes, settings)
        self._letters = _letters(settings, self._axes)
        self._offsets: list[float] | None = None

    @property
    def is_absolute(self) -> bool:
        return self._settings.home

    def connect(self) -> str:
        deadline = time.monotonic() + self._settings.boot_s
        while True:
            try:
                self._lines.resynchronise()
                break
            except DeviceTimeoutError:
                if time.monotonic() > deadline:
                    raise
        if not (self._has_zero or self._settings.home):
            self._take_zero()
        return f"GRBL on {self._lines.link.name}, axis {' and '.join(self._letters)}"

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        return self.move_axes([angle_deg], checkpoint)[0]

    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        settings = self._settings
        if not self._position_holds():
            if not settings.home:
                raise FatalDeviceError(
                    "GRBL has restarted, so its position is lost; turn the table to zero and "
                    "restart the daemon, or fit a switch and set `home = true`"
                )
            self._home(checkpoint)
        words = " ".join(map("{}{:.3f}".format, self._letters, targets))
        # One feed rate serves the whole move, so it is the slowest axis's.
        self._command(f"$J=G90 G21 {words} F{min(a.speed_per_s for a in self._axes) * 60:.6g}")
        reached = wait_for_axes(
            self._axes, targets, self._position, checkpoint, settings, self._clock, _POLL_S
        )
        if not self._position_holds():
            raise DeviceError("GRBL restarted during the move")
        return reached

    def stop(self) -> None:
        if self._homing:
            # Only a reset ends a homing cycle.
            self._lines.link.write(_RESET)
            self._homing = False
        self._lines.ready()
        self._lines.link.write(_CANCEL_JOG)
        self._command("$G")

    def close(self) -> None:
        self._lines.close()

    def _position_holds(self) -> bool:
        modes = self._lines.twice(lambda: [each for each in self._command("$G") if "[GC:" in each])
        return self._has_zero and any(_TOKEN in each.split() for each in modes)

    def _take_zero(self) -> None:
        self._command(_TOKEN)
        self._has_zero = True

    def _home(self, checkpoint: Callable[[], None]) -> None:
        self._has_zero, self._homing = False, True
        deadline = time.monotonic() + self._settings.home_s
        with self._lines.exchange("$H"):
            while True:
                checkpoint()
                try:
                    line = self._lines.link.read_until(b"\n", _POLL_S).decode("latin-1").strip()
                except DeviceTimeoutError:
                    if time.monotonic() > deadline:
                        raise DeviceTimeoutError(
                            "GRBL did not finish homing; check `home_s`"
                        ) from None
                    continue
                if self._ends_reply(line, "$H"):
                    break
        self._homing = False
        self._take_zero()

    def _command(self, command: str) -> list[str]:
        """Messages may come between a command and its `ok`."""
        lines = []
        with self._lines.exchange(command):
            while not self._ends_reply(line := self._lines.read_line(), command):
                lines.append(line)
                if len(lines) > _MAX_REPLY_LINES:
                    raise self._lines.wrong(command, line, "ok")
        return lines

    def _ends_reply(self, line: str, command: str) -> bool:
        if line.startswith("Grbl"):
            raise DeviceError("GRBL has restarted")
        if line.startswith("ALARM"):
            self._has_zero = False
            raise FatalDeviceError(f"GRBL raised {line[:12]}; check its limit switches")
        if line.startswith("error"):
            hints = {"9": "it is locked; set `home = true`", "15": "that is beyond its travel"}
            raise DeviceError(
                f"GRBL refused `{command}` with {line[:12]}; "
                f"{hints.get(line[6:], 'see its error codes')}"
            )
        return line == "ok"

    def _position(self) -> tuple[list[float], bool]:
        """The work position, which jogs are given in. Only some reports hold its offset."""
        with self._lines.exchange("?", terminated=False):
            for _ in range(_MAX_REPLY_LINES):
                if report := _REPORT.fullmatch(line := self._lines.read_line()):
                    break
                self._ends_reply(line, "?")
            else:
                raise self._lines.wrong("?", line, "a status report")
        state, kind, position, offset = report.groups()
        if state == "Alarm":
            self._has_zero = False
            raise DeviceError("GRBL is in its alarm state")
        if offset:
            self._offsets = self._on_axes(offset)
        values = self._on_axes(position)
        if kind == "M" and self._offsets is not None:
            values = [value - own for value, own in zip(values, self._offsets, strict=True)]
        return values, state == "Idle" and (kind == "W" or self._offsets is not None)

    def _on_axes(self, values: str) -> list[float]:
        padded = [*values.split(","), "", ""]
        return [self._lines.number(padded["XYZ".index(each)], "?") for each in self._letters]


def _letters(settings: GrblSettings, axes: Sequence[Axis]) -> list[str]:
    """Each axis's letter. One that names none takes the first that is free."""
    named = [axes[0].letter or settings.axis, *(axis.letter for axis in axes[1:])]
    free = (each for each in "XYZ" if each not in named)
    letters = [each or next(free) for each in named]
    if len(set(letters) & set("XYZ")) < len(letters):
        raise ValueError("`axis`: give each axis its own of X, Y and Z")
    return letters


def _emulate(settings: GrblSettings, world: World) -> Emulator:
    letters = _letters(settings, axes_or_azimuth(world.context.axes, settings))
    tables = dict(zip(letters, world.turntables or [world.turntable], strict=True))
    return GrblEmulator(tables, world.context.clock, settings.home)


DRIVER = Driver(GrblSettings, Grbl, _emulate, most_axes=3)
