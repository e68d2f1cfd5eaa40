"""A daisy chain of serial devices, which latch as chip select rises."""

from collections import deque

from beamctl_drivers.beamformers.chain import Chain


class ShiftRegisterEmulator:
    """`codes` is what the devices hold, by control and channel."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        # Index 0 is the stage nearest the bridge.
        self._stages = deque([0] * chain.length, maxlen=chain.length)
        self._selected = False
        self.codes: dict[str, list[int]] = {}
        for word in chain.words:
            self.codes.setdefault(word.control, []).append(0)

    def select(self, active: bool) -> None:
        if self._selected and not active:
            self._latch()
        self._selected = active

    def exchange(self, data: bytes) -> bytes:
        self._stages.extendleft(byte >> shift & 1 for byte in data for shift in range(7, -1, -1))
        return bytes(len(data))

    def _latch(self) -> None:
        stages = iter(self._stages)
        for word in self._chain.words:
            code = 0
            # The clock sent last has travelled least far.
            for clock, level in zip(reversed(word.clocks), stages, strict=False):
                if clock.bit is not None:
                    code |= (level ^ clock.invert) << clock.bit
            self.codes[word.control][word.channel] = code
