"""A power meter, with any source, that understands just the commands in the bench file."""

from beamctl_drivers.driver import World
from beamctl_drivers.emulators.hosts import Session, line_session
from beamctl_drivers.receivers.power_protocol import PowerSettings

_READING_S = 0.05
_HERTZ = {"frequency_hz": 1, "frequency_mhz": 1e6, "frequency_ghz": 1e9}


class PowerMeterEmulator:
    """Without `rf_on` commands the source is someone else's, and always on."""

    max_hz = 1e12

    def __init__(self, settings: PowerSettings, world: World) -> None:
        self._settings, self._world = settings, world
        self._tunings, [self._reply] = settings.templates("tune"), settings.templates("reply")
        self.reset()

    def session(self) -> Session:
        return line_session(self._answer, self._settings.terminator.encode())

    def reset(self) -> None:
        self.rf_on, self._frequency_hz = not self._settings.rf_on, self._world.frequency_hz
        self._errors: list[str] = []

    def _answer(self, line: str) -> bytes:
        settings = self._settings
        for template in self._tunings:
            for field, [value, *_] in (template.parse(line) or {}).items():
                if value * _HERTZ[field] > self.max_hz:
                    self._errors.append('-222,"Data out of range"')
                else:
                    self._frequency_hz = value * _HERTZ[field]
        if line in (*settings.rf_on, *settings.rf_off):
            self.rf_on = line in settings.rf_on
        if line == settings.identify:
            reply = "Emulated,power meter,0,0"
        elif line == settings.read:
            self._world.context.clock.sleep(_READING_S)
            [signal] = self._world.transmission([self._frequency_hz], self.rf_on)
            reply = self._reply.render({"power": settings.from_field(abs(signal))})
        elif line == (settings.errors or "SYST:ERR?"):
            reply = self._errors.pop(0) if self._errors else '+0,"No error"'
        elif "?" in line:
            reply = "1"
        else:
            return b""
        return (reply + settings.reply_terminator).encode()
