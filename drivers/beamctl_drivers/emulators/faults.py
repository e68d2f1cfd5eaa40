"""An emulator whose replies go wrong, on purpose and by a seed."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence

from beamctl_drivers.emulators.hosts import Emulator, Session, UnpluggedError

KINDS = ("dropped", "late", "garbled", "partial", "unplugged", "reset")


class FaultyEmulator:
    """Each reply suffers one of `kinds` with probability `rate`. `injected` counts them."""

    def __init__(
        self,
        emulator: Emulator,
        seed: int,
        rate: float,
        late_s: float,
        kinds: Sequence[str] = KINDS,
    ) -> None:
        self.rate, self.injected = rate, Counter[str]()
        self._emulator, self._late_s, self._kinds = emulator, late_s, kinds
        self._random = random.Random(seed)

    def session(self) -> Session:
        forward = self._emulator.session()
        return lambda data: self._answer(forward, data)

    def reset(self) -> None:
        self._emulator.reset()

    def _answer(self, forward: Callable[[bytes], bytes], data: bytes) -> bytes:
        reply = forward(data)
        if not reply or self._random.random() >= self.rate:
            return reply
        kind = self._random.choice(self._kinds)
        self.injected[kind] += 1
        place = self._random.randrange(len(reply))
        if kind == "unplugged":
            raise UnpluggedError
        if kind == "late":
            time.sleep(self._late_s)
        elif kind == "reset":
            self._emulator.reset()
        elif kind == "garbled":
            return (
                reply[:place]
                + bytes([reply[place] ^ 1 << self._random.randrange(8)])
                + reply[place + 1 :]
            )
        else:
            return reply[:place] if kind == "partial" else b""
        return reply
