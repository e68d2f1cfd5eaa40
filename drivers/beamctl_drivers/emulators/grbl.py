"""GRBL 1.1 with something to move on some of its axes."""

import math
import re
from collections.abc import Mapping

from beamctl_drivers.clock import Clock
from beamctl_drivers.emulators.hosts import Session
from beamctl_drivers.emulators.turntable import Turntable

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_OFFSET_EVERY = 10
_NUMBER = r"-?\d+\.?\d*"


class GrblEmulator:
    """It counts steps, so a reset makes wherever the table stands its new zero."""

    def __init__(self, tables: Mapping[str, Turntable], clock: Clock, homing: bool = False) -> None:
        self._tables, self._clock, self._homing = tables, clock, homing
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
        position = ",".join(f"{places.get(letter, 0):.3f}" for letter in "XYZ")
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
            if self._locked or self._moving:
                return "error:9"
            self._plane = line
            return "ok"
        jog = re.fullmatch(
            rf"\$J=G90(?:G21)?((?:[{''.join(self._tables)}]{_NUMBER})+)F({_NUMBER})", line
        )
        if jog is None:
            return "error:3" if line.startswith("$") else "error:20"
        if self._locked:
            return "error:8"
        return self._jog(re.findall(rf"([XYZ])({_NUMBER})", jog[1]), float(jog[2]) / 60)

    def _jog(self, words: list[tuple[str, str]], speed_per_s: float) -> str:
        """The axes move along a straight line, and so arrive together."""
        moves = [(self._tables[letter], float(to) + self._zeros[letter]) for letter, to in words]
        if not all(table.limits_deg[0] <= to <= table.limits_deg[1] for table, to in moves):
            return "error:15"
        length = math.hypot(*(to - table.angle_deg for table, to in moves)) or 1.0
        for table, to in moves:
            table.move_to(to, speed_per_s * abs(to - table.angle_deg) / length)
        return "ok"

    def _home(self) -> str:
        if not self._homing:
            return "error:5"
        for table in self._tables.values():
            table.move_to(0)
        for _ in range(10_000):
            if not self._moving:
                self._zeros, self._locked = dict.fromkeys(self._tables, 0.0), False
                return "ok"
            self._clock.sleep(0.01)
        return "ALARM:9"
