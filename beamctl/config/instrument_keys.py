"""[beamformer], [receiver] and [positioner]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.spec import Count, Flag, Index, NonNegative, Number, Positive, Spec
from beamctl_drivers.beamformers.chain import Chain, Word

_Seconds = Annotated[Positive, Field(le=3600)]


class BeamformerKeys(Spec):
    driver: Literal["shift_register"] = "shift_register"
    bridge: Literal["bus_pirate"] = "bus_pirate"
    port: str
    baud: Count = 115_200
    timeout_s: _Seconds = 1.0
    boot_s: _Seconds = 5.0
    words: dict[Kind, str] = Field(default_factory=dict)
    order: Literal["by_control", "by_channel"] = "by_control"
    channel_map: tuple[Index, ...] | None = None

    def chain(self, array: PhasedArray) -> Chain:
        """The devices in order from the bridge outward."""
        for kind in self.words.keys() - array.controls.keys():
            raise InputError(f"beamformer.words.{kind}: the bench has no such control; remove it")
        counts = {control.channels for control in array.controls.values()}
        mapped = self.channel_map
        if mapped is not None and (
            len(mapped) not in counts or sorted(mapped) != [*range(len(mapped))]
        ):
            raise InputError(
                f"beamformer.channel_map: list each of 0 to {max(counts, default=1) - 1} once; "
                "channels count from 0"
            )
        placed = []
        for rank, (kind, control) in enumerate(array.controls.items()):
            plain = " ".join(f"D{bit}" for bit in reversed(range(control.bits)))
            places = (
                mapped if mapped and len(mapped) == control.channels else range(control.channels)
            )
            for channel, place in enumerate(places):
                try:
                    word = Word.parse(kind, channel, control.bits, self.words.get(kind, plain))
                except ValueError as error:
                    raise InputError(f"beamformer.words.{kind}: {error}") from None
                placed.append(
                    ((rank, place) if self.order == "by_control" else (place, rank), word)
                )
        return Chain(tuple(word for _, word in sorted(placed, key=lambda each: each[0])))


class ReceiverKeys(Spec):
    driver: Literal["scpi_vna"] = "scpi_vna"
    resource: str
    visa_library: str = "@py"
    timeout_s: _Seconds = 2.0
    power_dbm: Annotated[Number, Field(ge=-150, le=40)] = -10.0
    if_bandwidth_hz: Positive = 1000.0


class PositionerKeys(Spec):
    driver: Literal["rotctld"] = "rotctld"
    host: str = "127.0.0.1"
    port: Annotated[Count, Field(le=65535)] = 4533
    timeout_s: _Seconds = 2.0
    stall_s: _Seconds = 5.0
    settle_s: Annotated[NonNegative, Field(le=3600)] = 0.1
    tolerance_deg: Annotated[Positive, Field(le=5)] = 0.05
    min_deg: Annotated[Number, Field(ge=-720)] = -180.0
    max_deg: Annotated[Number, Field(le=720)] = 180.0
    boresight_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0
    reverse: Flag = False
    cut_phi_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_deg >= self.max_deg:
            raise ValueError("`min_deg` must be below `max_deg`")
        return self
