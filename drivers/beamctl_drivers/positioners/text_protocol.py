"""A home-made positioner's commands, as the bench file describes them."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from beamctl_drivers.interfaces import Axis
from beamctl_drivers.settings import Flag, Line, Number, PositionerSettings, Terminator
from beamctl_drivers.templates import Template, marker_of


class TextPositionerSettings(PositionerSettings):
    move: Line
    position: Line
    position_reply: Line
    stop: Line
    reply: Line | None = None
    at_rest: Line | None = None
    at_rest_reply: Line | None = None
    # The controller's units in a degree or a millimetre, such as steps.
    scale: Annotated[Number, Field(gt=0, le=1e9)] = 1.0
    absolute: Flag = False
    terminator: Terminator = "\n"
    reply_terminator: Terminator = "\n"
    identify: Line | None = None
    identity: Line = "*"
    boot_s: Annotated[float, Field(ge=0, le=600)] = 2.5

    @model_validator(mode="after")
    def _rest_has_its_reply(self) -> Self:
        if (self.at_rest is None) != (self.at_rest_reply is None):
            raise ValueError("give both `at_rest` and `at_rest_reply`, or neither")
        return self

    @property
    def marker(self) -> tuple[str, str] | None:
        return marker_of(self.identify, self.identity)

    def templates(self, axes: Sequence[Axis]) -> tuple[Template, Template]:
        """The move, and the reply that gives the position. Each names every axis."""
        names, made = [axis.name for axis in axes], []
        for key in ("move", "position_reply"):
            try:
                # Each field holds one number, so no text of the reply may pass for a separator.
                made.append(Template(getattr(self, key), names, separator="\0"))
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
            for name in set(names) - made[-1].fields:
                raise ValueError(f"{key}: it leaves out the {name} axis; add {{{name}}}")
        return made[0], made[1]
