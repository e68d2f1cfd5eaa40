"""A home-made controller's commands, as the bench file describes them."""

from typing import Annotated

from pydantic import Field

from beamctl_drivers.driver import Context
from beamctl_drivers.settings import BeamformerSettings, Line, Terminator, Whole
from beamctl_drivers.templates import Template, marker_of

# Fields that give a code in its own unit.
UNIT_FIELDS = {"phase_deg": "phase", "attenuator_db": "attenuator", "delay_s": "delay"}


class TextSettings(BeamformerSettings):
    commands: Annotated[tuple[Line, ...], Field(min_length=1)]
    reply: Line | None = None
    separator: Line = ","
    first_channel: Whole = 0
    terminator: Terminator = "\n"
    reply_terminator: Terminator = "\n"
    identify: Line | None = None
    identity: Line = "*"
    safe: tuple[Line, ...] = ()
    boot_s: Annotated[float, Field(ge=0, le=600)] = 2.5

    @property
    def marker(self) -> tuple[str, str] | None:
        return marker_of(self.identify, self.identity)

    def templates(self, context: Context) -> list[tuple[Template, Template | None]]:
        """Each command with its reply. One with {channel} is sent for every channel."""
        banks = context.banks
        units = [field for field, kind in UNIT_FIELDS.items() if kind in banks and banks[kind].step]
        fields = ["channel", *banks, *units]
        try:
            commands = [Template(each, fields, self.separator) for each in self.commands]
            reply = None if self.reply is None else Template(self.reply, fields, self.separator)
        except ValueError as error:
            raise ValueError(f"commands, reply: {error}") from None
        for kind in banks.keys() - {kind for each in commands for kind in controls_in(each)}:
            raise ValueError(f"commands: none of them sets the {kind} codes; add {{{kind}}}")
        for command in commands:
            if (
                "channel" in command.fields
                and len({banks[kind].channels for kind in controls_in(command)}) != 1
            ):
                raise ValueError(
                    f"commands: {command.text!r} must set controls with equal channels"
                )
            if reply and not reply.fields <= command.fields:
                raise ValueError(
                    f"reply: {command.text!r} lacks a field of {reply.text!r}; use * for it"
                )
        return [(command, reply) for command in commands]


def controls_in(template: Template) -> set[str]:
    return {UNIT_FIELDS.get(field, field) for field in template.fields - {"channel"}}
