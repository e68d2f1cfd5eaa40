"""A controller that understands just the commands in the bench file."""

from beamctl_drivers.beamformers.text_protocol import UNIT_FIELDS, TextSettings
from beamctl_drivers.driver import World
from beamctl_drivers.emulators.hosts import Session, line_session


class TextControllerEmulator:
    """If the last command has no fields it is the latch, and codes wait for it."""

    def __init__(self, settings: TextSettings, world: World) -> None:
        self._settings, self._world = settings, world
        self._templates = settings.templates(world.context)
        self._latch = None if self._templates[-1][0].fields else self._templates[-1][0]
        self._pending = {kind: list(codes) for kind, codes in world.codes.items()}
        self._banner = ""

    def session(self) -> Session:
        feed = line_session(self._answer, self._settings.terminator.encode())
        return lambda data: self._unasked() + feed(data)

    def reset(self) -> None:
        for codes in (self._pending, self._world.codes):
            for each in codes.values():
                each[:] = [0] * len(each)
        self._banner = "ready" + self._settings.reply_terminator

    def _unasked(self) -> bytes:
        banner, self._banner = self._banner, ""
        return banner.encode()

    def _answer(self, line: str) -> bytes:
        reply = self._obey(line)
        return (
            b""
            if reply is None
            else (reply.replace("*", "emulated") + self._settings.reply_terminator).encode()
        )

    def _obey(self, line: str) -> str | None:
        settings = self._settings
        if line == settings.identify:
            return settings.identity
        for command, reply in self._templates:
            if (values := command.parse(line)) is not None and self._store(values):
                if self._latch in (None, command):
                    for kind, codes in self._pending.items():
                        self._world.codes[kind][:] = codes
                return reply.render(values) if reply else None
        return None if settings.reply is None else "OK" if line in settings.safe else "ERROR"

    def _store(self, values: dict[str, list[float]]) -> bool:
        first = (
            int(values["channel"][0]) - self._settings.first_channel if "channel" in values else 0
        )
        for field, numbers in values.items():
            if field != "channel":
                kind = UNIT_FIELDS.get(field, field)
                step = self._world.context.banks[kind].step if field in UNIT_FIELDS else 1
                if not 0 <= first <= len(self._pending[kind]) - len(numbers):
                    return False
                self._pending[kind][first : first + len(numbers)] = [
                    round(each / (step or 1)) for each in numbers
                ]
        return True
