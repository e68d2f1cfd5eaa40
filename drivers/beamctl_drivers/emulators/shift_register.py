"""Serial devices that latch as their line rises, if the address in their word is their own."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate

from beamctl_drivers.beamformers.chain import Word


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
        self._words = list(zip(words, accumulate(passing, initial=0), strict=False))
        self._transparent = [
            each
            for each in self._words
            if each[0].part and each[0].part.is_transparent and not has_inverters
        ]
        length = max(start + len(word.clocks) for word, start in self._words)
        # Index 0 is the stage nearest the bridge.
        self._stages = deque([0] * length, maxlen=length)

    def reset(self) -> None:
        for word, _ in self._words:
            self._codes[word.control][word.channel] = 0

    def select(self, active: bool) -> None:
        if self._selected and not active:
            self._latch(self._words)
        self._selected = active

    def exchange(self, data: bytes) -> bytes:
        self._stages.extendleft(byte >> shift & 1 for byte in data for shift in range(7, -1, -1))
        if data and not self._selected:
            self._latch(self._transparent)
        return bytes(len(data))

    def _latch(self, words: Sequence[tuple[Word, int]]) -> None:
        stages = list(self._stages)
        for word, start in words:
            held = {"D": 0, "A": 0, "": 0}
            # The clock sent last has travelled least far.
            for at, clock in enumerate(reversed(word.clocks), start):
                held[clock.source] |= (stages[at] ^ clock.invert) << clock.bit
            if held["A"] == word.address:
                self._codes[word.control][word.channel] = held["D"]
