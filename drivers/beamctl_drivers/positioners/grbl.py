"""Up to three axes of a GRBL 1.1 controller, with one unit to the degree or millimetre."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.grbl import GrblEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Axis, Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import MEND_ZERO, axes_or_azimuth, wait_for_axes
from beamctl_drivers.settings import Flag, PositionerSettings, Seconds

_POLL_S = 0.2
_CANCEL_JOG, _RESET = b"\x85", b"\x18"
_MAX_REPLY_LINES, _MOST_POLLS = 200, 40
_HOMING_DIRECTIONS, _INCHES = "$23", "$13"
_FAILED_HOMING = (
    "stock GRBL homes Z first and then X and Y, so it needs a switch on each; rebuild it with your "
    "axes in HOMING_CYCLE_0, or with HOMING_SINGLE_AXIS_COMMANDS and set `home_each_axis = true`"
)
# A plane that a turntable has no use for. A reset clears it, even if the banner is lost.
_TOKEN = "G19"
_REPORT = re.compile(r"<(\w+)[^|]*\|([MW])Pos:([-\d.,]+)(?:.*\|WCO:([-\d.,]+))?.*>")


class GrblSettings(PositionerSettings):
    axis: Literal["X", "Y", "Z"] = "X"
    home: Flag = False
    home_each_axis: Flag | None = None
    passes_switch: Flag | None = None
    home_s: Seconds = 120.0
    boot_s: Seconds = 5.0


class Grbl:
    """Moves are jogs, which can be cancelled without losing the position.

    Without `home`, zero is wherever the table stood when the controller last started, and a stored
    work offset means nothing. With it, readings are work positions, so that offset counts.
    """

    def __init__(self, settings: GrblSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._lines = LineChannel(link, settings.timeout_s, marker=("$G", r"^\[GC:"))
        self._has_zero = self._had_zero = self._homing = False
        self._axes = axes_or_azimuth(context.axes, settings)
        self._letters = _letters(settings, self._axes)
        self._offsets: list[float] | None = None
        self._kept: dict[str, float] = {}
        # Where each axis stood when it had homed, in machine coordinates.
        self._switches: list[float] = []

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
        self._kept, self._offsets = self._lines.twice(self._stored_settings), None
        if not (self._had_zero or self._settings.home):
            self.trust_zero()
        return f"GRBL on {self._lines.link.name}, axis {' and '.join(self._letters)}"

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        return self.move_axes([angle_deg], checkpoint)[0]

    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        settings = self._settings
        if not self._position_holds():
            if not settings.home:
                raise FatalDeviceError(
                    f"GRBL has restarted, so its position is lost; {MEND_ZERO}, or fit a switch "
                    "and set `home = true`"
                )
            self._home(checkpoint)
        if settings.home and not settings.passes_switch:
            self._check_switches(targets)
        frame = "G90" if settings.home else "G53 G90"
        words = " ".join(map("{}{:.3f}".format, self._letters, targets))
        # One feed rate serves the whole move, so it is the slowest axis's.
        self._command(f"$J={frame} G21 {words} F{min(a.speed_per_s for a in self._axes) * 60:.6g}")
        reached = wait_for_axes(
            self._axes, targets, self._position, checkpoint, settings, self._clock, _POLL_S
        )
        if not self._position_holds():
            raise DeviceError("GRBL restarted during the move")
        return reached

    def readings(self) -> list[float]:
        """It may first have to slow down, or to get round to reporting its offset."""
        for _ in range(_MOST_POLLS):
            values, at_rest = self._position()
            if at_rest and self._position() == (values, True):
                return values
            self._clock.sleep(_POLL_S)
        raise DeviceError("GRBL does not come to rest")

    def trust_zero(self) -> None:
        self._command(_TOKEN)
        self._has_zero = self._had_zero = True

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

    def _stored_settings(self) -> dict[str, float]:
        pairs = (each.partition("=") for each in self._command("$$"))
        wanted = (_INCHES, _HOMING_DIRECTIONS)
        return {key: self._lines.number(value, "$$") for key, _, value in pairs if key in wanted}

    def _machine_position(self, work: Sequence[float]) -> list[float]:
        for _ in range(_MOST_POLLS):
            if self._offsets is not None:
                return [value + own for value, own in zip(work, self._offsets, strict=True)]
            self._position()
        raise DeviceError("GRBL does not report its work offset; it must be version 1.1")

    def _check_switches(self, targets: Sequence[float]) -> None:
        """An axis homes upwards unless its bit of $23 is set, and can go no further that way."""
        downwards, places = (
            int(self._kept.get(_HOMING_DIRECTIONS, 0)),
            self._machine_position(targets),
        )
        for axis, letter, target, place, switch in zip(
            self._axes, self._letters, targets, places, self._switches, strict=True
        ):
            side = -1 if downwards >> "XYZ".index(letter) & 1 else 1
            if side * (place - switch) > axis.tolerance:
                raise FatalDeviceError(
                    f"{letter} = {target:g} lies beyond GRBL's home switch, at "
                    f"{target + switch - place:g}; give the reading at boresight and limits on the "
                    "other side of that, or set `passes_switch = true` if it turns freely"
                )

    def _home(self, checkpoint: Callable[[], None]) -> None:
        self._has_zero, self._homing = False, True
        for letter in self._letters if self._settings.home_each_axis else [""]:
            self._await_homing(f"$H{letter}", checkpoint)
        self._homing, self._offsets = False, None
        self._switches = self._machine_position(self.readings())
        self.trust_zero()

    def _await_homing(self, command: str, checkpoint: Callable[[], None]) -> None:
        deadline, line = time.monotonic() + self._settings.home_s, ""
        with self._lines.exchange(command):
            while not self._ends_reply(line, command):
                checkpoint()
                if time.monotonic() > deadline:
                    raise DeviceTimeoutError("GRBL did not finish homing; check `home_s`")
                with suppress(DeviceTimeoutError):
                    line = self._lines.link.read_until(b"\n", _POLL_S).decode("latin-1").strip()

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
            mend = _FAILED_HOMING if line == "ALARM:9" else "check its limit switches"
            raise FatalDeviceError(f"GRBL raised {line[:12]}; {mend}")
        if line.startswith("error"):
            hints = {"9": "it is locked; set `home = true`", "15": "that is beyond its travel"}
            raise DeviceError(
                f"GRBL refused `{command}` with {line[:12]}; "
                f"{hints.get(line[6:], 'see its error codes')}"
            )
        return line == "ok"

    def _position(self) -> tuple[list[float], bool]:
        """The position in the frame that jogs are given in. Only some reports hold the offset."""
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
        sign = (kind == "W") - self._settings.home
        if sign and self._offsets is not None:
            values = [value + sign * own for value, own in zip(values, self._offsets, strict=True)]
        return values, state == "Idle" and (not sign or self._offsets is not None)

    def _on_axes(self, values: str) -> list[float]:
        padded = [*values.split(","), "", ""]
        unit = 25.4 if self._kept.get(_INCHES) else 1
        numbers = (self._lines.number(padded["XYZ".index(each)], "?") for each in self._letters)
        return [round(unit * each, 4) for each in numbers]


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
    return GrblEmulator(tables, world.context.clock, settings.home, bool(settings.home_each_axis))


DRIVER = Driver(GrblSettings, Grbl, _emulate, most_axes=3)
