"""The bench-file keys that every driver of a kind has. A driver's own class adds to one of them."""

import difflib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

if TYPE_CHECKING:
    from beamctl_drivers.driver import Context
    from beamctl_drivers.interfaces import Link

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True, ge=0, le=2**31)]
Flag = Annotated[bool, Field(strict=True)]
Seconds = Annotated[Number, Field(gt=0, le=3600)]
Line = Annotated[str, Field(max_length=1000, pattern=r"^[ -~]*$")]
Terminator = Annotated[str, Field(pattern=r"^(\n|\r|\r\n|;)$")]
_Angle = Annotated[Number, Field(ge=-720, le=720)]


class LinkSettings(BaseModel):
    """One of `port` (serial), `resource` (VISA) and `address` (TCP) says where the device is."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    driver: str
    port: str | None = None
    baud: Annotated[Whole, Field(ge=50)] = 115_200
    resource: str | None = None
    visa_library: str = "@py"
    address: Annotated[str, Field(pattern=r"^[^\s]+:\d{1,5}$")] | None = None
    timeout_s: Seconds = 2.0

    def doubts(self, context: "Context") -> list[str]:
        """What is allowed in these keys but cannot work as meant, each with its mend."""
        return []

    def own_link(self) -> "Link | None":
        """The link to a device that is reached through a library, and not by a port."""
        return None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys.keys() - cls.model_fields.keys() if isinstance(keys, Mapping) else ():
            near = difflib.get_close_matches(str(key), cls.model_fields, n=1, cutoff=0.5)
            mend = f"did you mean `{near[0]}`?" if near else f"use {', '.join(cls.model_fields)}"
            raise ValueError(f"unknown key `{key}`; {mend}")
        return keys

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.port, self.resource, self.address)) > 1:
            raise ValueError("give only one of `port`, `resource` and `address`")
        if self.address and not 0 < int(self.address.rpartition(":")[2]) < 65536:
            raise ValueError("`address` must end in a port from 1 to 65535")
        return self


class BeamformerSettings(LinkSettings):
    channel_map: tuple[Whole, ...] | None = None
    channels: Annotated[Whole, Field(ge=1, le=16_384)] | None = None


class ReceiverSettings(LinkSettings):
    power_dbm: Annotated[Number, Field(ge=-150)] | None = None
    max_power_dbm: Number = 0.0

    @model_validator(mode="after")
    def _within_the_power_limit(self) -> Self:
        if self.power_dbm is not None and self.power_dbm > self.max_power_dbm:
            raise ValueError(
                f"`power_dbm` is above `max_power_dbm` ({self.max_power_dbm:g}); lower it, or "
                "raise the limit if the array can take it"
            )
        return self


class PositionerSettings(LinkSettings):
    stall_s: Seconds = 5.0
    settle_s: Annotated[Number, Field(ge=0, le=3600)] = 0.1
    tolerance_deg: Annotated[Number, Field(gt=0, le=5)] = 0.05
    speed_deg_per_s: Annotated[Number, Field(gt=0)] = 6.0
    min_deg: _Angle = -180.0
    max_deg: _Angle = 180.0
    boresight_deg: _Angle = 0.0
    reverse: Flag = False
    cut_phi_deg: _Angle = 0.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_deg >= self.max_deg:
            raise ValueError("`min_deg` must be below `max_deg`")
        return self
