"""Hamlib's `rotctld`, in its plain and extended forms."""

from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.emulators.turntable import Turntable

_NAMES = {"p": "get_pos", "P": "set_pos", "S": "stop", "K": "park", "_": "get_info"}
_LETTERS = {f"\\{name}": letter for letter, name in _NAMES.items()}


class RotctldEmulator:
    """With no `elevation` axis to move, it only remembers the elevation that it was given."""

    def __init__(self, table: Turntable, elevation: Turntable | None = None) -> None:
        self._table, self._elevation = table, elevation
        # The letters of commands that this rotator has no means for.
        self.lacks = ""
        self._elevation_deg = 0.0
        self._elevation_limits = elevation.limits_deg if elevation else (0.0, 90.0)

    def session(self) -> Session:
        return line_session(self._answer)

    def reset(self) -> None:
        self._table.stop()
        if self._elevation:
            self._elevation.stop()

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
        if command in self.lacks:
            return {}, -11
        if command == "p":
            tilt = self._elevation.angle_deg if self._elevation else self._elevation_deg
            return {"Azimuth": f"{self._table.angle_deg:.2f}", "Elevation": f"{tilt:.2f}"}, 0
        if command == "_":
            return {"Info": "Emulated turntable"}, 0
        if command == "S":
            self.reset()
            return {}, 0
        try:
            target, elevation = map(float, arguments[:2] if command == "P" else "00")
        except ValueError:
            return {}, -1
        (low, high), (lowest, highest) = self._table.limits_deg, self._elevation_limits
        if not (low <= target <= high and lowest <= elevation <= highest):
            return {}, -1
        self._table.move_to(target)
        self._elevation_deg = elevation
        if self._elevation:
            self._elevation.move_to(elevation)
        return {}, 0

    def _state(self) -> str:
        (low, high), (lowest, highest) = self._table.limits_deg, self._elevation_limits
        return (
            f"1\n1\nmin_az={low:f}\nmax_az={high:f}\nmin_el={lowest:f}\nmax_el={highest:f}\n"
            "south_zero=0\nrot_type=AzEl\ndone\n"
        )
