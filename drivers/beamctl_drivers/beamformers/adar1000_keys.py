"""What a bench file says of its ADAR1000s, however they are reached: their gains and their bias."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from beamctl_drivers.beamformers.adar1000_tables import MAX_LOSS_DB, gain_registers
from beamctl_drivers.driver import Bank
from beamctl_drivers.settings import Number

_VOLTS_PER_CODE = -0.018824
_Volts = Annotated[Number, Field(ge=-4.8, le=0)]
_ForEachChannel = _Volts | tuple[_Volts, _Volts, _Volts, _Volts]


class Bias(BaseModel):
    """The gate voltages of a chip's external amplifiers, with their path on and with it off."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    pa_on_v: _ForEachChannel | None = None
    pa_off_v: _ForEachChannel | None = None
    lna_on_v: _Volts | None = None
    lna_off_v: _Volts | None = None

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for part in ("pa", "lna"):
            if (getattr(self, f"{part}_on_v") is None) != (getattr(self, f"{part}_off_v") is None):
                raise ValueError(
                    f"give both `{part}_on_v` and `{part}_off_v`, since 0 V turns an amplifier on"
                )
        return self

    def codes(self) -> dict[str, list[int]]:
        """Each given key's DAC codes: one for each channel, or one for the LNAs."""
        codes = {}
        for key in ("pa_off_v", "lna_off_v", "pa_on_v", "lna_on_v"):
            if (volts := getattr(self, key)) is not None:
                each = volts if isinstance(volts, tuple) else [volts] * (4 if "pa" in key else 1)
                codes[key] = [int(own / _VOLTS_PER_CODE) for own in each]
        return codes


class ChipKeys(BaseModel):
    mode: Literal["rx", "tx"] = "rx"
    bias: Bias | tuple[Bias, ...] | None = None

    def biases(self, chips: int) -> Sequence[Bias]:
        if not isinstance(self.bias, tuple):
            return [self.bias or Bias()] * chips
        if len(self.bias) != chips:
            raise ValueError(f"bias: give one table for all the chips, or a list of {chips}")
        return self.bias

    def gain_values(self, bank: Bank | None, as_first_released: bool = False) -> list[int]:
        """The gain register's nearest value for each attenuator code."""
        if bank is None:
            return [0xFF]
        if bank.step is None or bank.step * (2**bank.bits - 1) > MAX_LOSS_DB:
            raise ValueError(
                f"an ADAR1000's [attenuator] needs a `step_db`, and spans {MAX_LOSS_DB} dB at most"
            )
        values = []
        for wanted in (code * bank.step for code in range(2**bank.bits)):
            losses = gain_registers(self.mode, None if as_first_released else wanted)
            values.append(
                min((abs(loss - wanted), at, own) for at, (own, loss) in enumerate(losses.items()))[
                    2
                ]
            )
        return values

    def attenuation_db(self, bank: Bank, as_first_released: bool = False) -> list[float]:
        losses = gain_registers(self.mode)
        return [losses[each] for each in self.gain_values(bank, as_first_released)]


def check_banks(banks: Mapping[str, Bank], chips: int) -> None:
    if "phase" not in banks or banks["phase"].bits > 7 or "delay" in banks:
        raise ValueError("an ADAR1000 needs a [phase_shifter] of 7 bits at most, and no [delay]")
    if {bank.channels for bank in banks.values()} != {4 * chips}:
        raise ValueError(
            f"its {chips} `chips` have four channels each; to use only some, set `channels = "
            f"{4 * chips}` and a `channel_map`"
        )
