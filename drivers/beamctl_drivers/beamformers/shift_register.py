"""Serial devices behind an SPI bridge, latched by chip select: a daisy chain, or a bus."""

from collections.abc import Mapping, Sequence
from typing import Literal

from beamctl_drivers.beamformers.chain import Word, encoder, layout_of, parse_layout
from beamctl_drivers.bridges.choice import BridgeSettings
from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.shift_register import ShiftRegisterEmulator
from beamctl_drivers.interfaces import Link
from beamctl_drivers.settings import Whole


class ShiftRegisterSettings(BridgeSettings):
    words: dict[str, str] = {}
    addresses: dict[str, tuple[Whole, ...]] = {}
    order: Literal["by_control", "by_channel", "bus"] = "by_control"

    def devices(self, context: Context) -> list[Word]:
        """Lists the devices' words, in order from the bridge outward."""
        for control in (self.words.keys() | self.addresses.keys()) - context.banks.keys():
            raise ValueError(f"words, addresses: the bench has no `{control}` control; remove it")
        words = []
        for control, bank in context.banks.items():
            try:
                clocks = parse_layout(layout_of(self.words.get(control), control, bank), bank.bits)
            except ValueError as error:
                raise ValueError(f"words.{control}: {error}") from None
            room = 1 << len({clock.bit for clock in clocks if clock.source == "A"})
            addresses = self.addresses.get(control, [0] * bank.channels if room == 1 else [])
            if len(addresses) != bank.channels or max(addresses) >= room:
                raise ValueError(
                    f"addresses.{control}: list each of the {bank.channels} parts' pins, from 0 to "
                    f"{room - 1}"
                )
            words += [
                Word(control, channel, clocks, each) for channel, each in enumerate(addresses)
            ]
        if self.order == "bus":
            _check_bus(words)
        return sorted(words, key=lambda word: word.channel) if self.order == "by_channel" else words


def _check_bus(words: list[Word]) -> None:
    places = {
        tuple(clock if clock.source == "A" else None for clock in word.clocks) for word in words
    }
    if len(places) > 1 or len({word.address for word in words}) < len(words):
        raise ValueError(
            "order: parts on one bus need different addresses, in the same place in their words, "
            "or they would take each other's; daisy-chain them instead"
        )


class ShiftRegisters:
    acknowledgement = "by the bridge only; the chips cannot answer"

    def __init__(self, settings: ShiftRegisterSettings, link: Link, context: Context) -> None:
        self._bridge, self._context = settings.bridge_on(link), context
        self._words = settings.devices(context)
        words = [
            (encoder(word.clocks, word.address), word.control, word.channel) for word in self._words
        ]
        self._frames = [[word] for word in words] if settings.order == "bus" else [words[::-1]]

    def connect(self) -> str:
        return f"{len(self._words)} shift registers behind {self._bridge.connect()}"

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """Padding goes first and falls out of the far end; then the farthest device's word."""
        self._context.check_codes(codes)
        for words in filter(None, self._frames):
            digits = "".join(
                [encode(codes[control][channel]) for encode, control, channel in words]
            )
            self._bridge.transfer(int(digits, 2).to_bytes((len(digits) + 7) // 8))

    def confirm(self) -> None:
        self._bridge.confirm()

    def confirm_and_write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """A bridge that would fail `confirm` acknowledges no frame either."""
        self.write(codes)

    def make_safe(self) -> None:
        self.write(self._context.safe_codes())

    def close(self) -> None:
        self._bridge.close()


def _emulate(settings: ShiftRegisterSettings, world: World) -> Emulator:
    chips = ShiftRegisterEmulator(
        settings.devices(world.context), settings.order == "bus", world.codes
    )
    return settings.emulated_bridge(chips, world.context.clock)


DRIVER = Driver(ShiftRegisterSettings, ShiftRegisters, _emulate)
