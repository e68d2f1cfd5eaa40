"""ETS-Lindgren's 2090, EMControl and 2005."""

import re

from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.emulators.turntable import Turntable

_IDENTITIES = {
    "2090": "EMCO,2090-TT,0,emulated",
    "emcontrol": "ETS-Lindgren, EMControl 7006-001, emulated",
}


class EtsEmulator:
    """Revisions differ in whether they acknowledge a command, and in their `terminator`.

    No move is made while there are unread `errors`.
    """

    def __init__(self, table: Turntable, model: str = "2090", prefix: str = "") -> None:
        self._table, self._model, self._prefix = table, model, prefix
        self.acknowledges, self.errors = model == "2005", 0
        self.terminator = "\r" if model == "2005" else "\n"
        self.reset()

    def session(self) -> Session:
        return line_session(self._answer, self.terminator.encode())

    def reset(self) -> None:
        self._table.stop()
        self._decimals = 0 if self._model == "2090" else 1
        self._zero = self._table.angle_deg if self._model == "2005" else 0.0

    def _answer(self, line: str) -> bytes:
        command = line.removeprefix(self._prefix) if line.startswith(self._prefix) else ""
        if command.endswith("?"):
            reply = self._queries().get(command)
            self.errors *= command != "ERR?"
        else:
            done = self._obey(command)
            reply = ("OK" if done else "ERROR 1") if self.acknowledges else None
        end = "\n" if self._model == "2005" else self.terminator
        return b"" if reply is None else (reply + end).encode()

    def _queries(self) -> dict[str, str]:
        unit, moving = " DEGREES" * (self._model == "emcontrol"), self._table.moving
        queries = {"CP?": f"{self._table.angle_deg - self._zero:.{self._decimals}f}{unit}"}
        if self._model == "2005":
            return queries | {"DIR?": "CW" if moving else "N"}
        return queries | {
            "*IDN?": _IDENTITIES[self._model],
            "*OPC?": str(int(not moving)),
            "ERR?": str(self.errors),
        }

    def _obey(self, command: str) -> bool:
        if seek := re.fullmatch(r"SK ?(-?\d+)(\.\d*)?", command):
            target = float(seek[1] + (seek[2] or "") * self._decimals)
            low, high = (0, 360) if self._model == "2005" else self._table.limits_deg
            if self.errors or not low <= target <= high:
                return False
            self._table.move_to(target + self._zero)
        elif command == "ST":
            self._table.stop()
        elif command in ("N1", "N2"):
            self._decimals = int(command == "N2")
        else:
            return False
        return True
