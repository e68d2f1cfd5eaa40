"""A turntable or scanner that takes lines of text, over serial, VISA or TCP."""

from collections.abc import Callable, Sequence

from beamctl_drivers.driver import Context, Driver
from beamctl_drivers.emulators.text_positioner import TextPositionerEmulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import ZeroGuard, axes_or_azimuth, wait_for_axes
from beamctl_drivers.positioners.text_protocol import TextPositionerSettings
from beamctl_drivers.templates import Template

_GREETING_S = 0.05


class TextPositioner:
    def __init__(self, settings: TextPositionerSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._axes = axes_or_azimuth(context.axes, settings)
        self._move, self._report = settings.templates(self._axes)
        self._reply, self._rest_reply = (
            None if each is None else Template(each, ())
            for each in (settings.reply, settings.at_rest_reply)
        )
        self._lines = LineChannel(
            link,
            settings.timeout_s,
            settings.terminator,
            settings.reply_terminator,
            settings.marker,
        )
        self._zero = ZeroGuard(self._axes)

    @property
    def is_absolute(self) -> bool:
        return self._settings.absolute

    def connect(self) -> str:
        lines, identify = self._lines, self._settings.identify
        if not lines.link.recover():
            # Opening a serial port resets most boards, which drop input until they are up.
            self._clock.sleep(self._settings.boot_s)
        lines.resynchronise(self._settings.marker)
        lines.link.discard(_GREETING_S)
        self._values()
        if identify is None:
            return f"text positioner on {lines.link.name}"
        return lines.twice(lambda: lines.query(identify))

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        return self.move_axes([angle_deg], checkpoint)[0]

    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        settings = self._settings
        if not settings.absolute:
            starts = self._values()
            # A garbled reply is no restart.
            if self._zero.astray(starts) and self.readings() != starts:
                raise DeviceError(f"{self._lines.link.name} gave two positions at rest")
            self._zero.before_move(starts, targets)
        wanted = zip(self._axes, targets, strict=True)
        self._command(self._move.render({axis.name: to * settings.scale for axis, to in wanted}))
        reached = wait_for_axes(
            self._axes, targets, self._position, checkpoint, settings, self._clock
        )
        self._zero.after_move(reached)
        return reached

    def readings(self) -> list[float]:
        return self._lines.twice(self._values)

    def trust_zero(self) -> None:
        self._zero.after_move(())

    def stop(self) -> None:
        self._command(self._settings.stop)

    def close(self) -> None:
        self._lines.close()

    def _command(self, command: str) -> None:
        with self._lines.exchange(command):
            if self._reply and not self._reply.matches(answer := self._lines.read_line(), {}):
                raise self._lines.wrong(command, answer, repr(self._reply.text))

    def _position(self) -> tuple[list[float], bool]:
        query, reply = self._settings.at_rest, self._rest_reply
        at_rest = not (query and reply) or reply.matches(self._lines.query(query), {})
        return self._values(), at_rest

    def _values(self) -> list[float]:
        query = self._settings.position
        if (values := self._report.parse(answer := self._lines.query(query))) is None:
            raise self._lines.wrong(query, answer, repr(self._report.text))
        return [values[axis.name][0] / self._settings.scale for axis in self._axes]


DRIVER = Driver(TextPositionerSettings, TextPositioner, TextPositionerEmulator, most_axes=3)
