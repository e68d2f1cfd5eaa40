"""Any rotator that Hamlib drives, through `rotctld`."""

import math
from collections.abc import Callable

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import Arrival

_MAX_REPLY_LINES = 20


class Rotctld:
    def __init__(self, link: Link, arrival: Arrival, timeout_s: float = 2.0) -> None:
        self._lines = LineChannel(link, timeout_s)
        self._arrival = arrival
        self._elevation_deg = 0.0

    def connect(self) -> str:
        self._lines.close()
        # Moves keep the elevation that the rotator was found at.
        self._elevation_deg = self._angle(self._ask("p"), "Elevation")
        return f"rotctld: {self._ask('_', optional=True).get('Info', 'no name')}"

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        self._ask(f"P {angle_deg:.3f} {self._elevation_deg:.3f}")
        return self._arrival.wait(
            angle_deg, lambda: self._angle(self._ask("p"), "Azimuth"), checkpoint
        )

    def stop(self) -> None:
        self._ask("S")

    def close(self) -> None:
        self._lines.close()

    def _ask(self, command: str, optional: bool = False) -> dict[str, str]:
        """Uses the extended form, whose every reply ends in a status line."""
        fields, name = {}, self._lines.link.name
        with self._lines.exchange(f"+{command}"):
            for _ in range(_MAX_REPLY_LINES):
                line = self._lines.read_line()
                if line.startswith("RPRT"):
                    break
                key, _, value = line.partition(":")
                fields[key] = value.strip()
            else:
                raise DeviceError(f"{name} does not answer as rotctld does; check the port")
        if line != "RPRT 0" and not optional:
            hint = "; set `min_deg` and `max_deg` to its range" if command[0] == "P" else ""
            raise DeviceError(f"rotctld at {name} refused `{command}` with {line}{hint}")
        return fields

    def _angle(self, fields: dict[str, str], key: str) -> float:
        try:
            if math.isfinite(angle := float(fields[key])):
                return angle
        except (KeyError, ValueError):
            pass
        self._lines.close()
        raise DeviceError(f"rotctld at {self._lines.link.name} gave no {key}: {fields}")
