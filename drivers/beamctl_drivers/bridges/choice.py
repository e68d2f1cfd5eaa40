"""The keys of a beamformer that sits behind an SPI bridge, and the bridge that they name."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl_drivers.bridges.binary import Lines
from beamctl_drivers.bridges.bus_pirate import SPEEDS_HZ, BusPirate
from beamctl_drivers.bridges.pins import FtdiPins, PinBridge, PinLink, SpidevPins
from beamctl_drivers.bridges.serprog import Serprog
from beamctl_drivers.clock import Clock
from beamctl_drivers.driver import Context
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.serprog import SerprogEmulator
from beamctl_drivers.emulators.spi import PinsEmulator, SpiTarget
from beamctl_drivers.interfaces import Link, SpiBridge
from beamctl_drivers.settings import BeamformerSettings, Seconds, Whole

_BRIDGES: dict[str, Callable[..., SpiBridge]] = {
    "bus_pirate": BusPirate,
    "serprog": Serprog,
    "spidev": PinBridge,
    "ftdi": PinBridge,
}
# The lines that each bridge can use as chip selects or latches.
_LINES = {
    "bus_pirate": (range(2), "a Bus Pirate has lines 0 (CS) and 1 (AUX); for more, use `ftdi`"),
    "serprog": (range(256), "serprog's chip selects run from 0 to 255"),
    "ftdi": (range(4, 16), "an FTDI's free lines run from 4 (ADBUS4) to 15 (ACBUS7)"),
    "spidev": (range(1024), "give the lines' offsets on `gpio_chip`"),
}
_SURE_BUS_PIRATE_HZ = 2_000_000


class BridgeSettings(BeamformerSettings):
    bridge: Literal["bus_pirate", "serprog", "spidev", "ftdi"] = "bus_pirate"
    boot_s: Seconds = 5.0
    spi_hz: Annotated[Whole, Field(ge=1)] = 1_000_000
    gpio_chip: str | None = None

    @model_validator(mode="after")
    def _suits_the_bridge(self) -> Self:
        if self.bridge == "bus_pirate" and self.spi_hz not in SPEEDS_HZ:
            raise ValueError(f"a Bus Pirate's `spi_hz` is one of {', '.join(map(str, SPEEDS_HZ))}")
        if self.gpio_chip is not None and self.bridge != "spidev":
            raise ValueError('`gpio_chip` goes with `bridge = "spidev"`; remove it')
        if _BRIDGES[self.bridge] is PinBridge and (self.resource or self.address):
            example = "/dev/spidev0.0" if self.bridge == "spidev" else "ftdi://ftdi:232h/1"
            raise ValueError(f'`{self.bridge}` is found by a `port`, such as "{example}"')
        return self

    def doubts(self, context: Context) -> list[str]:
        fast = "a Bus Pirate's firmware up to 6.1 garbles speeds over 2 MHz; lower `spi_hz`"
        return [fast] * (self.bridge == "bus_pirate" and self.spi_hz > _SURE_BUS_PIRATE_HZ)

    def own_link(self) -> Link | None:
        if self.port is None or _BRIDGES[self.bridge] is not PinBridge:
            return None
        if self.bridge == "ftdi":
            return PinLink(FtdiPins(self.port), self.port)
        return PinLink(SpidevPins(self.port, self.gpio_chip or "/dev/gpiochip0"), self.port)

    def bridge_on(self, link: Link, lines: Lines) -> SpiBridge:
        usable, mend = _LINES[self.bridge]
        for line in lines.numbers:
            if line not in usable:
                raise ValueError(f"there is no line {line}; {mend}")
        return _BRIDGES[self.bridge](link, self.timeout_s, self.boot_s, self.spi_hz, lines)

    def emulated_bridge(self, targets: Mapping[int | None, SpiTarget], clock: Clock) -> Emulator:
        if _BRIDGES[self.bridge] is PinBridge:
            return PinsEmulator(targets)
        kind = BusPirateEmulator if self.bridge == "bus_pirate" else SerprogEmulator
        return kind(targets, clock, self.baud)
