"""The keys of a beamformer that sits behind an SPI bridge, and the bridge that they name."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl_drivers.bridges.bus_pirate import SPEEDS_HZ, BusPirate
from beamctl_drivers.bridges.serprog import Serprog
from beamctl_drivers.clock import Clock
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.serprog import SerprogEmulator
from beamctl_drivers.emulators.spi import SpiTarget
from beamctl_drivers.interfaces import Link, SpiBridge
from beamctl_drivers.settings import BeamformerSettings, Seconds, Whole


class BridgeSettings(BeamformerSettings):
    bridge: Literal["bus_pirate", "serprog"] = "bus_pirate"
    boot_s: Seconds = 5.0
    spi_hz: Annotated[Whole, Field(ge=1)] = 1_000_000

    @model_validator(mode="after")
    def _has_that_speed(self) -> Self:
        if self.bridge == "bus_pirate" and self.spi_hz not in SPEEDS_HZ:
            raise ValueError(f"a Bus Pirate's `spi_hz` is one of {', '.join(map(str, SPEEDS_HZ))}")
        return self

    def bridge_on(self, link: Link) -> SpiBridge:
        kind = BusPirate if self.bridge == "bus_pirate" else Serprog
        return kind(link, self.timeout_s, self.boot_s, self.spi_hz)

    def emulated_bridge(self, target: SpiTarget, clock: Clock) -> Emulator:
        kind = BusPirateEmulator if self.bridge == "bus_pirate" else SerprogEmulator
        return kind(target, clock, self.baud)
