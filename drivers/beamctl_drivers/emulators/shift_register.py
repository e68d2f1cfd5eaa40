"""Serial devices that latch as their line rises, if the address in their word is their own."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate

from beamctl_drivers.beamformers.chain import Clocked, Word

# A device, the stages that it holds, and what reads its code and address from them.
_Placed = tuple[Word, slice, Callable[[str], tuple[int, int]]]


class ShiftRegisterEmulator:
    """The devices on one line. One that follows a part with no serial output shares its input."""

    def __init__(
        self,
        words: Sequence[Word],
        on_bus: bool,
        codes: dict[str, list[int]],
        has_inverters: bool = False,
    ) -> None:
        self._codes, self._selected = codes, False
        passing = [
            len(word.clocks) * (not on_bus and (not word.part or word.part.chains is not False))
            for word in words
        ]
        self._words = [
            (word, slice(start, start + len(word.clocks)), _decoder(word.clocks))
            for word, start in zip(words, accumulate(passing, initial=0), strict=False)
        ]
        self._transparent = [
            each
            for each in self._words
            if each[0].part and each[0].part.is_transparent and not has_inverters
        ]
        # Index 0 is the stage nearest the bridge.
        self._stages = "0" * max(own.stop for _, own, _ in self._words)

    def reset(self) -> None:
        for word, *_ in self._words:
            self._codes[word.control][word.channel] = 0

    def select(self, active: bool) -> None:
        if self._selected and not active:
            self._latch(self._words)
        self._selected = active

    def exchange(self, data: bytes) -> bytes:
        sent = f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
        self._stages = (sent[::-1] + self._stages)[: len(self._stages)]
        if data and not self._selected:
            self._latch(self._transparent)
        return bytes(len(data))

    def _latch(self, words: Sequence[_Placed]) -> None:
        for word, own, decode in words:
            code, address = decode(self._stages[own])
            if address == word.address:
                self._codes[word.control][word.channel] = code


@lru_cache(maxsize=64)
def _decoder(clocks: tuple[Clocked, ...]) -> Callable[[str], tuple[int, int]]:
    """From a device's stages to its code and address. Like devices share one."""

    @lru_cache(maxsize=256)
    def decode(stages: str) -> tuple[int, int]:
        held = {"D": 0, "A": 0, "": 0}
        # The clock sent last has travelled least far.
        for digit, clock in zip(stages, reversed(clocks), strict=True):
            held[clock.source] |= (int(digit) ^ clock.invert) << clock.bit
        return held["D"], held["A"]

    return decode
