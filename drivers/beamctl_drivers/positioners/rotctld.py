"""Any rotator that Hamlib drives, through `rotctld`."""

from collections.abc import Callable

from beamctl_drivers.driver import Context, Driver
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import wait_for_arrival
from beamctl_drivers.settings import PositionerSettings

_MAX_REPLY_LINES = 20


class Rotctld:
    is_absolute = True

    def __init__(self, settings: PositionerSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._lines = LineChannel(link, settings.timeout_s)
        self._elevation_deg = 0.0

    def connect(self) -> str:
        lines = self._lines
        lines.resynchronise()
        # Moves keep the elevation that the rotator was found at.
        self._elevation_deg = lines.twice(lambda: self._angle("Elevation"))
        return "rotctld: " + lines.twice(lambda: self._ask("_", optional=True)).get(
            "Info", "no name"
        )

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        self._ask(f"P {angle_deg:.3f} {self._elevation_deg:.3f}")
        return wait_for_arrival(
            angle_deg,
            lambda: (self._angle("Azimuth"), True),
            checkpoint,
            self._settings,
            self._clock,
        )

    def stop(self) -> None:
        self._ask("S")

    def close(self) -> None:
        self._lines.close()

    def _angle(self, key: str) -> float:
        return self._lines.number(self._ask("p").get(key, ""), "p")

    def _ask(self, command: str, optional: bool = False) -> dict[str, str]:
        """Uses the extended form, whose every reply ends in a status line."""
        fields = {}
        with self._lines.exchange(f"+{command}"):
            for _ in range(_MAX_REPLY_LINES):
                if (line := self._lines.read_line()).startswith("RPRT"):
                    break
                key, _, value = line.partition(":")
                fields[key] = value.strip()
            else:
                raise self._lines.wrong(command, line, "rotctld's reply")
            if line != "RPRT 0" and not optional:
                hint = "; set `min_deg` and `max_deg` to its range" if command[0] == "P" else ""
                raise DeviceError(
                    f"rotctld at {self._lines.link.name} refused `{command}` with "
                    f"{line[:20]!r}{hint}"
                )
        return fields


DRIVER = Driver(
    PositionerSettings, Rotctld, lambda _, world: RotctldEmulator(world.turntable), wire="tcp"
)
