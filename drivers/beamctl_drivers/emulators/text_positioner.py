"""A positioner that understands just the commands in the bench file."""

from beamctl_drivers.driver import World
from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.positioners.arrival import axes_or_azimuth
from beamctl_drivers.positioners.text_protocol import TextPositionerSettings


class TextPositionerEmulator:
    """Unless it is `absolute`, a reset makes wherever it stands its new zero."""

    def __init__(self, settings: TextPositionerSettings, world: World) -> None:
        axes = axes_or_azimuth(world.context.axes, settings)
        self._settings, (self._move, self._report) = settings, settings.templates(axes)
        tables = zip(axes, world.turntables or [world.turntable], strict=True)
        self._tables = {axis.name: table for axis, table in tables}
        self._zeros = dict.fromkeys(self._tables, 0.0)

    def session(self) -> Session:
        return line_session(self._answer, self._settings.terminator.encode())

    def reset(self) -> None:
        for name, table in self._tables.items():
            table.stop()
            self._zeros[name] = 0.0 if self._settings.absolute else table.angle_deg

    def _answer(self, line: str) -> bytes:
        if (reply := self._obey(line)) is None:
            return b""
        return (reply.replace("*", "emulated") + self._settings.reply_terminator).encode()

    def _obey(self, line: str) -> str | None:
        settings, tables = self._settings, self._tables
        if line == settings.identify:
            return settings.identity
        if line == settings.position:
            places = {name: each.angle_deg - self._zeros[name] for name, each in tables.items()}
            return self._report.render({name: at * settings.scale for name, at in places.items()})
        if line == settings.at_rest:
            is_moving = any(each.moving for each in tables.values())
            return "MOVING" if is_moving else settings.at_rest_reply
        if line == settings.stop:
            for each in tables.values():
                each.stop()
        elif targets := self._move.parse(line):
            for name, (to,) in targets.items():
                tables[name].move_to(to / settings.scale + self._zeros[name])
        else:
            return settings.reply and "ERROR"
        return settings.reply
