"""Any rotator that Hamlib drives, through `rotctld`."""

from collections.abc import Callable, Sequence

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import axes_or_azimuth, wait_for_axes
from beamctl_drivers.settings import PositionerSettings

_MAX_REPLY_LINES = 20


class Rotctld:
    is_absolute = True

    def __init__(self, settings: PositionerSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._lines = LineChannel(link, settings.timeout_s)
        self._axes, self._elevation_deg = axes_or_azimuth(context.axes, settings), 0.0
        if any(axis.unit != "deg" for axis in self._axes):
            raise ValueError("rotctld moves in degrees; drive a scanner with `grbl` or `text`")

    def connect(self) -> str:
        lines = self._lines
        lines.resynchronise()
        # Moves of one axis keep the elevation that the rotator was found at.
        self._elevation_deg = lines.twice(lambda: self._angles("Elevation"))[0]
        return "rotctld: " + lines.twice(lambda: self._ask("_", optional=True)).get(
            "Info", "no name"
        )

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        return self.move_axes([angle_deg], checkpoint)[0]

    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        """Its azimuth is the first axis, and its elevation any second."""
        azimuth, elevation, *_ = *targets, self._elevation_deg
        self._ask(f"P {azimuth:.3f} {elevation:.3f}")
        return wait_for_axes(
            self._axes,
            targets,
            lambda: (self._angles(*("Azimuth", "Elevation")[: len(targets)]), True),
            checkpoint,
            self._settings,
            self._clock,
        )

    def stop(self) -> None:
        self._ask("S")

    def close(self) -> None:
        self._lines.close()

    def _angles(self, *keys: str) -> list[float]:
        fields = self._ask("p")
        return [self._lines.number(fields.get(key, ""), "p") for key in keys]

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


def _emulate(settings: PositionerSettings, world: World) -> Emulator:
    return RotctldEmulator(world.turntable, *world.turntables[1:])


DRIVER = Driver(PositionerSettings, Rotctld, _emulate, wire="tcp", most_axes=2)
