"""A controller that takes lines of text, over serial, VISA or TCP."""

from collections.abc import Mapping, Sequence

from beamctl_drivers.beamformers.text_protocol import UNIT_FIELDS, TextSettings, controls_in
from beamctl_drivers.driver import Context, Driver
from beamctl_drivers.emulators.text import TextControllerEmulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel

_GREETING_S = 0.05


class TextBeamformer:
    def __init__(self, settings: TextSettings, link: Link, context: Context) -> None:
        self._settings, self._context = settings, context
        self._templates = settings.templates(context)
        self._lines = LineChannel(
            link,
            settings.timeout_s,
            settings.terminator,
            settings.reply_terminator,
            settings.marker,
        )

    @property
    def acknowledgement(self) -> str:
        return (
            "none; set `reply`" if self._settings.reply is None else "by the controller's replies"
        )

    def connect(self) -> str:
        lines, identify = self._lines, self._settings.identify
        if not lines.link.recover():
            # Opening a serial port resets most boards, which drop input until they are up.
            self._context.clock.sleep(self._settings.boot_s)
        lines.resynchronise(self._settings.marker)
        lines.link.discard(_GREETING_S)
        if identify is None:
            return f"text controller on {lines.link.name}"
        return lines.twice(lambda: lines.query(identify))

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        self._context.check_codes(codes)
        self.confirm()
        lists: dict[str, list[float]] = {kind: list(each) for kind, each in codes.items()}
        for field, kind in UNIT_FIELDS.items():
            if kind in codes and (step := self._context.banks[kind].step):
                lists[field] = [code * step for code in codes[kind]]
        for command, reply in self._templates:
            rounds: list[Mapping[str, float | list[float]]] = [lists]
            if "channel" in command.fields:
                used = command.fields - {"channel"}
                rounds = [
                    {"channel": index + self._settings.first_channel}
                    | {field: lists[field][index] for field in used}
                    for index in range(len(codes[controls_in(command).pop()]))
                ]
            for values in rounds:
                text = command.render(values)
                with self._lines.exchange(text):
                    if reply and not reply.matches(answer := self._lines.read_line(), values):
                        raise self._lines.wrong(text, answer, repr(reply.render(values)))

    def confirm(self) -> None:
        """A controller that speaks out of turn has most likely just restarted."""
        self._lines.ready()
        if (stray := self._lines.link.discard(0).strip()) and self._settings.reply is not None:
            raise DeviceError(
                f"{self._lines.link.name} sent {stray[:60]!r} unasked; did it restart?"
            )

    def make_safe(self) -> None:
        self.write(self._context.safe_codes())
        for command in self._settings.safe:
            with self._lines.exchange(command):
                if self._settings.reply is not None:
                    self._lines.read_line()

    def close(self) -> None:
        self._lines.close()


DRIVER = Driver(TextSettings, TextBeamformer, TextControllerEmulator)
