"""What the emulated SPI bridges share, and what they drive."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Protocol, TypeAlias

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.emulators.hosts import Session

# Yields how many bytes it needs next, and is sent them.
Parser: TypeAlias = Generator[int, bytes, None]
_BITS_PER_BYTE = 10


class SpiTarget(Protocol):
    def select(self, active: bool) -> None: ...

    def exchange(self, data: bytes) -> bytes: ...

    def reset(self) -> None: ...


class BridgeEmulator(ABC):
    """The target sees clocks only while the bridge is `_driving` its pins."""

    def __init__(self, target: SpiTarget, clock: Clock = REAL_CLOCK, baud: int = 115_200) -> None:
        self.target, self._clock, self._baud = target, clock, baud
        self._restart()

    @abstractmethod
    def _parse(self) -> Parser: ...

    def session(self) -> Session:
        return self._receive

    def reset(self) -> None:
        self._restart()

    def _restart(self) -> None:
        self._output, self._pending, self._driving = bytearray(), bytearray(), False
        self._parser = self._parse()
        self._needed = next(self._parser)

    def _receive(self, data: bytes) -> bytes:
        started = time.monotonic()
        self._pending += data
        while len(self._pending) >= self._needed:
            piece = bytes(self._pending[: self._needed])
            del self._pending[: self._needed]
            self._needed = self._parser.send(piece)
        reply, self._output = bytes(self._output), bytearray()
        line_s = (len(data) + len(reply)) * _BITS_PER_BYTE / self._baud
        self._clock.sleep(line_s, time.monotonic() - started)
        return reply

    def _select(self, active: bool) -> None:
        if self._driving:
            self.target.select(active)

    def _exchange(self, data: bytes) -> bytes:
        return self.target.exchange(data) if self._driving else bytes(len(data))
