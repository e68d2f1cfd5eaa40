"""A chain of serial devices behind an SPI bridge, latched by chip select."""

from collections import Counter
from collections.abc import Mapping, Sequence

from beamctl_drivers.beamformers.chain import Chain
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import SpiBridge


class ShiftRegisterBeamformer:
    """The chips cannot acknowledge: a write is confirmed only as far as the bridge."""

    def __init__(self, bridge: SpiBridge, chain: Chain) -> None:
        self._bridge = bridge
        self._chain = chain
        self._channels = Counter(word.control for word in chain.words)

    def connect(self) -> str:
        return f"{len(self._chain.words)} shift registers behind {self._bridge.connect()}"

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        if frame := self._frame(codes):
            self._bridge.transfer(frame)

    def close(self) -> None:
        self._bridge.close()

    def _frame(self, codes: Mapping[str, Sequence[int]]) -> bytes:
        """Padding goes first and falls out of the far end; then the farthest device's word."""
        given = {control: len(each) for control, each in codes.items()}
        if given != self._channels:
            raise DeviceError(f"the chain needs {dict(self._channels)} codes, not {given}")
        frame = 0
        for word in reversed(self._chain.words):
            code = int(codes[word.control][word.channel])
            if not 0 <= code < 1 << word.bits:
                raise DeviceError(f"{word.control} code {code} does not fit in {word.bits} bits")
            for clock in word.clocks:
                level = 0 if clock.bit is None else code >> clock.bit & 1
                frame = frame << 1 | level ^ clock.invert
        return frame.to_bytes((self._chain.length + 7) // 8)
