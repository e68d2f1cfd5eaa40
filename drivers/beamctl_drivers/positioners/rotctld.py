"""Any rotator that Hamlib drives, through `rotctld`."""

from collections.abc import Callable, Sequence

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.errors import DeviceError, FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import axes_or_azimuth, wait_for_axes
from beamctl_drivers.settings import PositionerSettings

_MAX_REPLY_LINES = 40
# Hamlib numbers its GS-232 back ends from 601.
_GS232_FAMILY = 6
_LACKING = ("RPRT -4", "RPRT -11")


class Rotctld:
    is_absolute = True

    def __init__(self, settings: PositionerSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._lines = LineChannel(link, settings.timeout_s)
        self._axes, self._elevation_deg = axes_or_azimuth(context.axes, settings), 0.0
        self._is_gs232 = False
        if any(axis.unit != "deg" for axis in self._axes):
            raise ValueError("rotctld moves in degrees; drive a scanner with `grbl` or `text`")

    def connect(self) -> str:
        lines = self._lines
        lines.resynchronise()
        self._is_gs232 = lines.twice(self._model) // 100 == _GS232_FAMILY
        # Moves of one axis keep the elevation that the rotator was found at.
        self._elevation_deg = lines.twice(lambda: self._angles("Elevation"))[0]
        return "rotctld: " + lines.twice(lambda: self._ask("_", optional=True)).get(
            "Info", "no name"
        )

    def refusal(self, targets: Sequence[float]) -> str | None:
        if not self._is_gs232:
            return None
        if min(targets) < 0:
            return (
                f"a GS-232 takes {min(targets):g}° as {min(targets) + 360:g}°, and would go the "
                "long way round; set `min_deg = 0`, and a `boresight_deg` such as 180"
            )
        for axis, target in zip(self._axes, targets, strict=False):
            if abs(target - round(target)) > axis.tolerance + 1e-9:
                return (
                    f"a GS-232 moves in whole degrees, and cannot reach {target:g}°; ask for whole "
                    "angles, or set `tolerance_deg = 0.5`"
                )
        return None

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        return self.move_axes([angle_deg], checkpoint)[0]

    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        """Its azimuth is the first axis, and its elevation any second."""
        if refusal := self.refusal(targets):
            raise FatalDeviceError(refusal)
        if self._is_gs232:
            targets = [round(each) for each in targets]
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
        if "lacking" in self._ask("S", optional=True):
            # One that has no stop is sent to where it is.
            self._ask("P {:.3f} {:.3f}".format(*self._angles("Azimuth", "Elevation")))

    def close(self) -> None:
        self._lines.close()

    def _model(self) -> int:
        """Hamlib's number for the rotator, or 0. The position marks the end of a reply, if any."""
        lines: list[str] = []
        with self._lines.exchange("\\dump_state\n+p"):
            while not ("get_pos:" in lines and lines[-1].startswith("RPRT")):
                lines.append(self._lines.read_line())
                if len(lines) > _MAX_REPLY_LINES:
                    raise self._lines.wrong("dump_state", lines[-1], "rotctld's reply")
        return int(lines[1]) if lines[0].isdecimal() and lines[1].isdecimal() else 0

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
            if line in _LACKING and optional:
                return {"lacking": line}
            if line in _LACKING and command == "p":
                raise FatalDeviceError(
                    "this rotator does not report its position, so no reading could be given an "
                    "angle; use one that does"
                )
            if line != "RPRT 0" and command != "_":
                hint = "; set `min_deg` and `max_deg` to its range" if command[0] == "P" else ""
                raise DeviceError(
                    f"rotctld at {self._lines.link.name} refused `{command}` with "
                    f"{line[:20]!r}{hint}"
                )
        return fields


def _emulate(settings: PositionerSettings, world: World) -> Emulator:
    return RotctldEmulator(world.turntable, *world.turntables[1:])


DRIVER = Driver(PositionerSettings, Rotctld, _emulate, wire="tcp", most_axes=2)
