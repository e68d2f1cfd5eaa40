"""GRBL 1.1 with a turntable on one axis."""

import re

from beamctl_drivers.clock import Clock
from beamctl_drivers.emulators.hosts import Session
from beamctl_drivers.emulators.turntable import Turntable

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_OFFSET_EVERY = 10


class GrblEmulator:
    """It counts steps, so a reset makes wherever the table stands its new zero."""

    def __init__(
        self, table: Turntable, clock: Clock, axis: str = "X", homing: bool = False
    ) -> None:
        self._table, self._clock, self._axis, self._homing = table, clock, axis, homing
        self.reset()

    def session(self) -> Session:
        return self._receive

    def reset(self) -> None:
        self._table.stop()
        self._zero_deg, self._locked = self._table.angle_deg, self._homing
        self._plane, self._line, self._reports, self._output = "G17", "", 0, _BANNER

    def _receive(self, data: bytes) -> bytes:
        for character in data.decode("latin-1"):
            if character == "?":
                self._output += self._report()
            elif character == "\x85":
                self._table.stop()
            elif character == "\x18":
                self.reset()
            elif character in "\r\n":
                line, self._line = self._line.replace(" ", "").upper(), ""
                self._output += self._run(line) + "\r\n"
            else:
                self._line += character
        output, self._output = self._output, ""
        return output.encode("latin-1")

    def _report(self) -> str:
        state = "Alarm" if self._locked else "Jog" if self._table.moving else "Idle"
        angle = self._table.angle_deg - self._zero_deg
        position = ",".join(f"{angle * (axis == self._axis):.3f}" for axis in "XYZ")
        offset = "" if self._reports % _OFFSET_EVERY else "|WCO:0.000,0.000,0.000"
        self._reports += 1
        return f"<{state}|MPos:{position}|FS:0,0{offset}>\r\n"

    def _run(self, line: str) -> str:
        if line == "$G":
            return f"[GC:G0 G54 {self._plane} G21 G90 G94 M5 M9 T0 F0 S0]\r\nok"
        if line == "$H":
            return self._home()
        if line in ("", "$X"):
            self._locked &= not line
            return "ok"
        if line in ("G17", "G18", "G19"):
            if self._locked or self._table.moving:
                return "error:9"
            self._plane = line
            return "ok"
        jog = re.fullmatch(rf"\$J=G90(?:G21)?{self._axis}(-?\d+\.?\d*)F(\d+\.?\d*)", line)
        if jog is None:
            return "error:3" if line.startswith("$") else "error:20"
        if self._locked:
            return "error:8"
        target = float(jog[1]) + self._zero_deg
        if not self._table.limits_deg[0] <= target <= self._table.limits_deg[1]:
            return "error:15"
        self._table.move_to(target, float(jog[2]) / 60)
        return "ok"

    def _home(self) -> str:
        if not self._homing:
            return "error:5"
        self._table.move_to(0)
        for _ in range(10_000):
            if not self._table.moving:
                self._zero_deg, self._locked = 0.0, False
                return "ok"
            self._clock.sleep(0.01)
        return "ALARM:9"
