"""What the emulated SPI bridges share, and what they drive."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from functools import partial, reduce
from operator import or_
from typing import Protocol, TypeAlias

from beamctl_drivers.bridges.pins import answer_of
from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.emulators.hosts import Session, line_session

# Yields how many bytes it needs next, and is sent them.
Parser: TypeAlias = Generator[int, bytes, None]
_BITS_PER_BYTE = 10


class SpiTarget(Protocol):
    def select(self, active: bool) -> None: ...

    def exchange(self, data: bytes) -> bytes: ...

    def reset(self) -> None: ...


class Wiring:
    """Targets that share the clock and the data, by line. None is the bridge's own chip select."""

    def __init__(self, targets: SpiTarget | Mapping[int | None, SpiTarget]) -> None:
        self.targets: Mapping[int | None, SpiTarget]
        self.targets = targets if isinstance(targets, Mapping) else {None: targets}

    def set(self, line: int | None, is_high: bool) -> None:
        if line in self.targets:
            self.targets[line].select(not is_high)

    def exchange(self, data: bytes) -> bytes:
        heard = reduce(or_, (int.from_bytes(each.exchange(data)) for each in self.targets.values()))
        return heard.to_bytes(len(data))

    def reset(self) -> None:
        for each in self.targets.values():
            each.reset()


class PinsEmulator:
    """A computer's own SPI port and lines."""

    def __init__(self, targets: Mapping[int | None, SpiTarget]) -> None:
        self.wiring = Wiring(targets)

    def session(self) -> Session:
        return line_session(partial(answer_of, self))

    def reset(self) -> None:
        """They last as long as the daemon does."""

    def open(self, spi_hz: int, levels: Mapping[int, int]) -> str:
        for line, level in levels.items():
            self.set(line, level)
        return "emulated pins"

    def set(self, line: int, level: int) -> None:
        self.wiring.set(line, bool(level))

    def exchange(self, data: bytes, read_count: int) -> bytes:
        self.wiring.set(None, False)
        reply = self.wiring.exchange(data + bytes(read_count))[len(data) :]
        self.wiring.set(None, True)
        return reply

    def close(self) -> None:
        pass


class BridgeEmulator(ABC):
    """The targets see clocks only while the bridge is `_driving` its pins."""

    def __init__(
        self,
        targets: SpiTarget | Mapping[int | None, SpiTarget],
        clock: Clock = REAL_CLOCK,
        baud: int = 115_200,
    ) -> None:
        self.wiring, self._clock, self._baud = Wiring(targets), clock, baud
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

    def _select(self, active: bool, line: int = 0) -> None:
        for each in (line, None) if line == 0 else (line,):
            if self._driving:
                self.wiring.set(each, not active)

    def _exchange(self, data: bytes) -> bytes:
        return self.wiring.exchange(data) if self._driving else bytes(len(data))
