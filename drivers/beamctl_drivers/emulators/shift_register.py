"""Serial devices that latch as chip select rises, if the address in their word is their own."""

from collections import deque
from collections.abc import Sequence

from beamctl_drivers.beamformers.chain import Word


class ShiftRegisterEmulator:
    def __init__(self, words: Sequence[Word], on_bus: bool, codes: dict[str, list[int]]) -> None:
        self._words, self._on_bus, self._codes = words, on_bus, codes
        length = sum(len(word.clocks) for word in words)
        # Index 0 is the stage nearest the bridge.
        self._stages = deque([0] * length, maxlen=length)
        self._selected = False

    def reset(self) -> None:
        for word in self._words:
            self._codes[word.control][word.channel] = 0

    def select(self, active: bool) -> None:
        if self._selected and not active:
            self._latch()
        self._selected = active

    def exchange(self, data: bytes) -> bytes:
        self._stages.extendleft(byte >> shift & 1 for byte in data for shift in range(7, -1, -1))
        return bytes(len(data))

    def _latch(self) -> None:
        chain = iter(self._stages)
        for word in self._words:
            held = {"D": 0, "A": 0, "": 0}
            # The clock sent last has travelled least far.
            for clock, level in zip(
                reversed(word.clocks), self._stages if self._on_bus else chain, strict=False
            ):
                held[clock.source] |= (level ^ clock.invert) << clock.bit
            if held["A"] == word.address:
                self._codes[word.control][word.channel] = held["D"]
