"""A power meter's or spectrum analyser's commands, as the bench file describes them."""

import math
from typing import Annotated, Literal

from pydantic import Field

from beamctl_drivers.settings import Line, ReceiverSettings, Terminator
from beamctl_drivers.templates import Template

_MILLIWATTS = {"W": 1000.0, "mW": 1.0}


class PowerSettings(ReceiverSettings):
    read: Line
    reply: Line = "{power}"
    unit: Literal["dBm", "W", "mW"] = "dBm"
    setup: tuple[Line, ...] = ()
    tune: tuple[Line, ...] = ()
    rf_on: tuple[Line, ...] = ()
    rf_off: tuple[Line, ...] = ()
    identify: Line | None = "*IDN?"
    errors: Line | None = None
    terminator: Terminator = "\n"
    reply_terminator: Terminator = "\n"
    settle_s: Annotated[float, Field(ge=0, le=600)] = 0.0

    def templates(self, key: str) -> list[Template]:
        fields = {
            "setup": ["power_dbm"],
            "tune": ["frequency_hz", "frequency_mhz", "frequency_ghz"],
            "reply": ["power"],
        }
        texts = [self.reply] if key == "reply" else getattr(self, key)
        try:
            return [Template(text, fields.get(key, [])) for text in texts]
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    def to_field(self, power: float) -> float:
        """The square root of milliwatts. A meter near its floor may read below zero."""
        if self.unit == "dBm":
            return float(10 ** (power / 20))
        return math.sqrt(max(power, 0) * _MILLIWATTS[self.unit])

    def from_field(self, field: float) -> float:
        if self.unit == "dBm":
            return 20 * math.log10(max(field, 1e-15))
        return field**2 / _MILLIWATTS[self.unit]
