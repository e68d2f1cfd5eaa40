"""GRBL 1.1 with something to move on some of its axes."""

import math
import re
from collections.abc import Mapping

from beamctl_drivers.clock import Clock
from beamctl_drivers.emulators.hosts import Session
from beamctl_drivers.emulators.turntable import Turntable

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_OFFSET_EVERY, _PULL_OFF = 10, 1.0
_NUMBER = r"-?\d+\.?\d*"


class GrblEmulator:
    """It counts steps, so a reset makes wherever the table stands its machine zero.

    Its switches lie at the tables' upper limits, and only on the axes that it has. With `homing`,
    its owner has stored the work `offsets` that make readings the tables' own angles.
    """

    def __init__(
        self,
        tables: Mapping[str, Turntable],
        clock: Clock,
        homing: bool = False,
        homes_singly: bool = False,
    ) -> None:
        self._tables, self._clock, self._homing = tables, clock, homing
        self._homes_singly = homes_singly
        # These last through a reset. Stock firmware's `homing_cycle` is ZXY.
        self.offsets = {own: -_switch(table) * homing for own, table in tables.items()}
        self.reports_inches, self.homing_cycle = False, "".join(tables)
        self.reset()

    def session(self) -> Session:
        return self._receive

    def reset(self) -> None:
        self._stop()
        self._zeros = {letter: table.angle_deg for letter, table in self._tables.items()}
        self._locked = self._homing
        self._plane, self._line, self._reports, self._output = "G17", "", 0, _BANNER

    @property
    def _moving(self) -> bool:
        return any(table.moving for table in self._tables.values())

    def _stop(self) -> None:
        for table in self._tables.values():
            table.stop()

    def _receive(self, data: bytes) -> bytes:
        for character in data.decode("latin-1"):
            if character == "?":
                self._output += self._report()
            elif character == "\x85":
                self._stop()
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
        state = "Alarm" if self._locked else "Jog" if self._moving else "Idle"
        places = {own: table.angle_deg - self._zeros[own] for own, table in self._tables.items()}
        position = self._listed(places)
        offset = "" if self._reports % _OFFSET_EVERY else f"|WCO:{self._listed(self.offsets)}"
        self._reports += 1
        return f"<{state}|MPos:{position}|FS:0,0{offset}>\r\n"

    def _listed(self, values: Mapping[str, float]) -> str:
        unit, digits = (25.4, 4) if self.reports_inches else (1, 3)
        return ",".join(f"{values.get(letter, 0) / unit:.{digits}f}" for letter in "XYZ")

    def _run(self, line: str) -> str:
        if line == "$G":
            return f"[GC:G0 G54 {self._plane} G21 G90 G94 M5 M9 T0 F0 S0]\r\nok"
        if line == "$$":
            return f"$10=1\r\n$13={self.reports_inches:d}\r\n$22={self._homing:d}\r\n$23=0\r\nok"
        if line == "$H" or (self._homes_singly and line[:-1] == "$H"):
            return self._home(line[2:] or self.homing_cycle)
        if line in ("", "$X"):
            self._locked &= not line
            return "ok"
        if line in ("G17", "G18", "G19"):
            if self._locked or self._moving:
                return "error:9"
            self._plane = line
            return "ok"
        jog = re.fullmatch(
            rf"\$J=(G53)?G90(?:G21)?((?:[{''.join(self._tables)}]{_NUMBER})+)F({_NUMBER})", line
        )
        if jog is None:
            return "error:3" if line.startswith("$") else "error:20"
        if self._locked:
            return "error:8"
        words = re.findall(rf"([XYZ])({_NUMBER})", jog[2])
        places = {own: float(to) + self.offsets[own] * (not jog[1]) for own, to in words}
        return self._jog(places, float(jog[3]) / 60)

    def _jog(self, places: Mapping[str, float], speed_per_s: float) -> str:
        """The axes move along a straight line, and so arrive together."""
        moves = [(self._tables[letter], to + self._zeros[letter]) for letter, to in places.items()]
        if not all(
            table.limits_deg[0] <= round(to, 3) <= table.limits_deg[1] for table, to in moves
        ):
            return "error:15"
        length = math.hypot(*(to - table.angle_deg for table, to in moves)) or 1.0
        for table, to in moves:
            table.move_to(to, speed_per_s * abs(to - table.angle_deg) / length)
        return "ok"

    def _home(self, letters: str) -> str:
        if not self._homing:
            return "error:5"
        if not set(letters) <= set(self._tables):
            return "ALARM:9"
        tables = {own: self._tables[own] for own in letters}
        for table in tables.values():
            table.move_to(table.limits_deg[1])
        for _ in range(100_000):
            if not self._moving:
                self._zeros |= {own: _switch(table) for own, table in tables.items()}
                self._locked, self._reports = False, 0
                return "ok"
            self._clock.sleep(0.05)
        return "ALARM:9"


def _switch(table: Turntable) -> float:
    return table.limits_deg[1] + _PULL_OFF
