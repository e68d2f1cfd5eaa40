"""Hamlib's `rotctld`, in its plain and extended forms."""

from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.emulators.turntable import Turntable

_NAMES = {"p": "get_pos", "P": "set_pos", "S": "stop", "K": "park", "_": "get_info"}
_LETTERS = {f"\\{name}": letter for letter, name in _NAMES.items()}


class RotctldEmulator:
    def __init__(self, table: Turntable) -> None:
        self._table = table
        self._elevation_deg = 0.0

    def session(self) -> Session:
        return line_session(self._answer)

    def reset(self) -> None:
        self._table.stop()

    def _answer(self, line: str) -> bytes:
        command, *arguments = line.removeprefix("+").split() or [""]
        if command == "\\dump_state":
            return self._state().encode()
        command = _LETTERS.get(command, command)
        if command not in _NAMES or (command == "P" and len(arguments) < 2):
            return b""
        fields, status = self._run(command, arguments)
        if line.startswith("+"):
            lines = [" ".join([f"{_NAMES[command]}:", *arguments])]
            lines += [f"{key}: {value}" for key, value in fields.items()] + [f"RPRT {status}"]
        else:
            lines = list(fields.values()) or [f"RPRT {status}"]
        return "".join(f"{each}\n" for each in lines).encode("latin-1")

    def _run(self, command: str, arguments: list[str]) -> tuple[dict[str, str], int]:
        if command == "p":
            azimuth = f"{self._table.angle_deg:.2f}"
            return {"Azimuth": azimuth, "Elevation": f"{self._elevation_deg:.2f}"}, 0
        if command == "_":
            return {"Info": "Emulated turntable"}, 0
        if command == "S":
            self._table.stop()
            return {}, 0
        try:
            target, elevation = map(float, arguments[:2] if command == "P" else "00")
        except ValueError:
            return {}, -1
        low, high = self._table.limits_deg
        if not (low <= target <= high and 0 <= elevation <= 90):
            return {}, -1
        self._table.move_to(target)
        self._elevation_deg = elevation
        return {}, 0

    def _state(self) -> str:
        low, high = self._table.limits_deg
        return (
            f"1\n1\nmin_az={low:f}\nmax_az={high:f}\nmin_el={0:f}\nmax_el={90:f}\n"
            "south_zero=0\nrot_type=AzEl\ndone\n"
        )
