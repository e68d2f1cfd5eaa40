"""ETS-Lindgren's 2090, EMControl and 2005."""

import re

from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.emulators.turntable import Turntable

_IDENTITIES = {
    "2090": "EMCO,2090-TT,0,emulated",
    "emcontrol": "ETS-Lindgren, EMControl 7006-001, emulated",
}


class EtsEmulator:
    def __init__(self, table: Turntable, model: str = "2090", prefix: str = "") -> None:
        self._table, self._model, self._prefix = table, model, prefix
        self.reset()

    def session(self) -> Session:
        return line_session(self._answer, b"\r" if self._model == "2005" else b"\n")

    def reset(self) -> None:
        self._table.stop()
        self._decimals = 0 if self._model == "2090" else 1

    def _answer(self, line: str) -> bytes:
        command = line.removeprefix(self._prefix) if line.startswith(self._prefix) else ""
        if command.endswith("?"):
            reply = self._queries().get(command)
        else:
            done = self._obey(command)
            reply = ("OK" if done else "ERROR 1") if self._model == "emcontrol" else None
        return b"" if reply is None else f"{reply}\n".encode()

    def _queries(self) -> dict[str, str]:
        moving, queries = self._table.moving, {"CP?": f"{self._table.angle_deg:.{self._decimals}f}"}
        if self._model == "2005":
            return queries | {"DIR?": "CW" if moving else "N"}
        return queries | {
            "*IDN?": _IDENTITIES[self._model],
            "*OPC?": str(int(not moving)),
            "ERR?": "0",
        }

    def _obey(self, command: str) -> bool:
        space = "" if self._model == "2005" else " "
        if seek := re.fullmatch(rf"SK{space}(-?\d+)(\.\d*)?", command):
            target = float(seek[1] + (seek[2] or "") * self._decimals)
            if not self._table.limits_deg[0] <= target <= self._table.limits_deg[1]:
                return False
            self._table.move_to(target)
        elif command == "ST":
            self._table.stop()
        elif command in ("N1", "N2"):
            self._decimals = int(command == "N2")
        else:
            return False
        return True
