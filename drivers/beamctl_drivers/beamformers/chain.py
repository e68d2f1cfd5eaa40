"""The layout of a daisy chain of serial phase shifters, attenuators and delay lines."""

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Clocked:
    """One clock of a word: a bit of the code, perhaps inverted, or else the constant `invert`."""

    bit: int | None
    invert: bool


@dataclass(frozen=True)
class Word:
    """One device. `clocks` are in wire order."""

    control: str
    channel: int
    bits: int
    clocks: tuple[Clocked, ...]

    @classmethod
    def parse(cls, control: str, channel: int, bits: int, layout: str) -> "Word":
        """From a layout such as "D3 D2 D1 D0 0 0", where `!D0` is an inverted bit."""
        return cls(control, channel, bits, _clocks(layout, bits))


@dataclass(frozen=True)
class Chain:
    """Devices that share a clock and a latch, from the bridge outward."""

    words: tuple[Word, ...]

    @property
    def length(self) -> int:
        return sum(len(word.clocks) for word in self.words)


@lru_cache(maxsize=64)
def _clocks(layout: str, bits: int) -> tuple[Clocked, ...]:
    clocks = []
    for token in layout.upper().split():
        if token in ("0", "1"):
            clocks.append(Clocked(None, token == "1"))
        elif match := re.fullmatch(r"(!?)D([0-9]{1,2})", token):
            clocks.append(Clocked(int(match[2]), bool(match[1])))
        else:
            raise ValueError(f"`{token}` is not a clock; use D0, D1 …, !D0 to invert, 0 or 1")
    if {clock.bit for clock in clocks} - {None} != set(range(bits)):
        raise ValueError(f"a {bits}-bit word must hold each of D0 to D{bits - 1}, and no other")
    return tuple(clocks)
