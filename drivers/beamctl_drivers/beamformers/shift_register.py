"""Serial devices behind an SPI bridge, in daisy chains, on a bus, or with a latch line each."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal

from beamctl_drivers.beamformers.chain import PARTS, Word, encoder, layout_of, parse_layout
from beamctl_drivers.bridges.binary import Lines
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
    latches: dict[str, Whole | tuple[Whole, ...]] | None = None

    @property
    def pulses(self) -> bool:
        """Whether its lines rest low, which serprog's chip selects cannot."""
        return self.latches is not None and self.bridge != "serprog"

    def groups(self, context: Context) -> dict[int | None, list[Word]]:
        """The devices that each line latches."""
        groups: dict[int | None, list[Word]] = {}
        for word in self.devices(context):
            groups.setdefault(word.line, []).append(word)
        for words in groups.values() if self.order == "bus" else ():
            _check_bus(words)
        return groups

    def doubts(self, context: Context) -> list[str]:
        groups, doubts = self.groups(context).values(), super().doubts(context)
        passers = [word for words in groups for word in words[:-1] if self.order != "bus"]
        for control, part in {word.control: word.part for word in passers}.items():
            if part and not part.chains:
                doubts.append(
                    f"a {self.words[control]} {'has' if part.chains is False else 'probably has'} "
                    "no serial output, so nothing can follow it in a chain; give each part a line "
                    f"of its own, as in `latches = {{ phase = 4, {control} = [5, 6, …] }}`"
                )
        is_open = any(word.part and word.part.is_transparent for words in groups for word in words)
        if is_open and len(groups) > 1 and not self.pulses:
            doubts.append(
                "these attenuators follow the data while their latch is high, and serprog's chip "
                "selects rest high; fit an inverter to each of theirs, or use another bridge"
            )
        return doubts

    def _lines_of(self, control: str, channels: int) -> Sequence[int | None]:
        lines = None if self.latches is None else self.latches.get(control, ())
        if not isinstance(lines, tuple):
            return [lines] * channels
        if len(lines) != channels:
            raise ValueError(
                f"latches.{control}: give one line for all the {channels} parts, or a list with "
                "one for each"
            )
        return lines

    def devices(self, context: Context) -> list[Word]:
        """Lists the devices' words, in order from the bridge outward."""
        for control in {*self.words, *self.addresses, *(self.latches or ())} - context.banks.keys():
            raise ValueError(
                f"words, addresses, latches: the bench has no `{control}` control; remove it"
            )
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
            part = PARTS.get(self.words.get(control, "").upper())
            places = zip(addresses, self._lines_of(control, bank.channels), strict=True)
            words += [Word(control, at, clocks, *own, part) for at, own in enumerate(places)]
        return sorted(words, key=lambda word: word.channel) if self.order == "by_channel" else words


def _check_bus(words: list[Word]) -> None:
    places = {
        tuple(clock if clock.source == "A" else None for clock in word.clocks) for word in words
    }
    if len(places) > 1 or len({word.address for word in words}) < len(words):
        raise ValueError(
            "order: parts on one bus need different addresses, in the same place in their words, "
            "or they would take each other's; daisy-chain them, or give them `latches`"
        )


class ShiftRegisters:
    acknowledgement = "by the bridge only; the chips cannot answer"

    def __init__(self, settings: ShiftRegisterSettings, link: Link, context: Context) -> None:
        self._context, groups = context, settings.groups(context)
        lines = tuple(line for line in groups if line is not None)
        self._bridge = settings.bridge_on(link, Lines(lines, settings.pulses))
        self._count = sum(map(len, groups.values()))
        self._groups, self._is_bus = groups, settings.order == "bus"

    @cached_property
    def _frames(self) -> list[tuple[int | None, list[tuple[Callable[[int], str], str, int]]]]:
        """Each frame's line and words. A bench that is only planned on never needs them."""
        return [
            (
                line,
                [
                    (encoder(each.clocks, each.address), each.control, each.channel)
                    for each in frame
                ],
            )
            for line, words in self._groups.items()
            for frame in ([[word] for word in words] if self._is_bus else [words[::-1]])
        ]

    def connect(self) -> str:
        return f"{self._count} shift registers behind {self._bridge.connect()}"

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """Padding goes first and falls out of the far end; then the farthest device's word."""
        self._context.check_codes(codes)
        for line, words in self._frames:
            digits = "".join(
                [encode(codes[control][channel]) for encode, control, channel in words]
            )
            self._bridge.transfer(int(digits, 2).to_bytes((len(digits) + 7) // 8), 0, line)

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
    # Behind serprog, the inverters that the manual asks for are taken to be fitted.
    has_inverters = settings.latches is not None and not settings.pulses
    chips = {
        line: ShiftRegisterEmulator(words, settings.order == "bus", world.codes, has_inverters)
        for line, words in settings.groups(world.context).items()
    }
    return settings.emulated_bridge(chips, world.context.clock)


DRIVER = Driver(ShiftRegisterSettings, ShiftRegisters, _emulate)
