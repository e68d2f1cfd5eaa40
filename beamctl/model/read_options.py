"""The options that settle how a measured file is read. Each is also a command-line option."""

from typing import Annotated, Literal

from pydantic import Field

from beamctl.model.spec import Flag, Hertz, Number, Spec, expecting


class LevelOptions(Spec):
    """The options that say how to read any table of levels."""

    column: str | None = None
    phase_column: str | None = None
    level_unit: Literal["db", "loss_db", "field", "power"] | None = None
    phase_unit: Literal["deg", "rad"] | None = None
    frequency_unit: Literal["hz", "khz", "mhz", "ghz"] | None = None
    label_unit: Literal["code", "binary", "hex", "db", "deg", "volts"] | None = None
    select: dict[str, Annotated[Number | str, expecting("a number or text")]] | None = None
    sheet: str | None = None


class ReadOptions(LevelOptions):
    """The options for reading a pattern. Angles are negated if `reverse_angles`, then offset."""

    angle_column: str | None = None
    angle_unit: Literal["deg", "rad"] | None = None
    angle_offset_deg: Annotated[Number, Field(ge=-720, le=720)] | None = None
    reverse_angles: Flag | None = None
    frequency_hz: Hertz | None = None
    cut: (
        Annotated[
            Number | Literal["horizontal", "vertical", "all"],
            expecting("an angle, horizontal, vertical or all"),
        ]
        | None
    ) = None
    polarization: (
        Literal["total", "theta", "phi", "x", "y", "rhcp", "lhcp", "co", "cross", "v", "h"] | None
    ) = None


def option(key: str, value: object = None) -> str:
    """How to give an option, for an error message."""
    shown = "" if value is None else f" {value}"
    return f"--{key.replace('_', '-')}{shown} (`{key}` in a file or Python)"
