"""The words of serial phase shifters, attenuators and delay lines."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from beamctl_drivers.driver import Bank


@dataclass(frozen=True)
class Part:
    """`chains` says if it has a serial output, and is None where it probably has not.

    The latch of one that `is_transparent` follows its shift register for as long as it is high.
    """

    control: str
    step: float
    layout: str
    chains: bool | None = True
    is_transparent: bool = False


_SIX_BITS = "D5 D4 D3 D2 D1 D0"
_SEVEN_BITS = "D0 D1 D2 D3 D4 D5 D6 0"
PARTS = {
    "MAPS-010144": Part("phase", 22.5, "D3 D2 D1 D0 0 0"),
    "MAPS-010164": Part("phase", 5.625, _SIX_BITS),
    # Its OPT bit repeats the 90° bit.
    "PE44820": Part("phase", 1.40625, "D0 D1 D2 D3 D4 D5 D6 D7 D6 A0 A1 A2 A3"),
    "PE4302": Part("attenuator", 0.5, _SIX_BITS, False, True),
    "PE4306": Part("attenuator", 1.0, "D4 D3 D2 D1 D0 0", False, True),
    "PE43705": Part("attenuator", 0.25, f"{_SEVEN_BITS} A0 A1 A2 0 0 0 0 0", None, True),
    "PE43711": Part("attenuator", 0.25, _SEVEN_BITS, None, True),
}


@dataclass(frozen=True)
class Clocked:
    """One clock of a word: bit `bit` of the code ("D") or address ("A"), or a constant ("")."""

    source: str
    bit: int
    invert: bool


@dataclass(frozen=True)
class Word:
    """One device. `clocks` are in wire order, and `line` is its latch if it has its own."""

    control: str
    channel: int
    clocks: tuple[Clocked, ...]
    address: int = 0
    line: int | None = None
    part: Part | None = None


@lru_cache(maxsize=64)
def encoder(clocks: tuple[Clocked, ...], address: int) -> Callable[[int], str]:
    """From a code to its word, as binary digits in wire order. Like devices share one."""

    @lru_cache(maxsize=256)
    def encode(code: int) -> str:
        values = {"D": code, "A": address, "": 0}
        return "".join(str(values[each.source] >> each.bit & 1 ^ each.invert) for each in clocks)

    return encode


@lru_cache(maxsize=64)
def parse_layout(layout: str, bits: int) -> tuple[Clocked, ...]:
    """From a layout such as "D3 D2 D1 D0 0 0", where `!D0` is an inverted bit."""
    clocks = []
    for token in layout.upper().split():
        if token in ("0", "1"):
            clocks.append(Clocked("", 0, token == "1"))
        elif match := re.fullmatch(r"(!?)([DA])([0-9]{1,2})", token):
            clocks.append(Clocked(match[2], int(match[3]), bool(match[1])))
        else:
            raise ValueError(
                f"`{token}` is no clock or part; use D0, !D0, A0, 0 or 1, or one of "
                f"{', '.join(PARTS)}"
            )
    if {clock.bit for clock in clocks if clock.source == "D"} != set(range(bits)):
        raise ValueError(f"a {bits}-bit word must hold each of D0 to D{bits - 1}, and no other")
    return tuple(clocks)


def layout_of(written: str | None, control: str, bank: Bank) -> str:
    """A part's name becomes its layout. A bench may use fewer bits than the part has."""
    if written is None:
        return " ".join(f"D{bit}" for bit in reversed(range(bank.bits)))
    part = PARTS.get(written.upper())
    if part is None:
        return written
    shift = math.log2((bank.step or part.step) / part.step)
    native = len(set(re.findall(r"D\d", part.layout)))
    if part.control != control or shift != int(shift) or not 0 <= shift <= native - bank.bits:
        raise ValueError(
            f"a {written} is a {native}-bit {part.control} part with steps of {part.step:g}, "
            "which cannot make the bench's; correct its `bits` or `step_db`"
        )

    def renamed(match: re.Match[str]) -> str:
        bit = int(match[1]) - int(shift)
        return f"D{bit}" if 0 <= bit < bank.bits else "0"

    return re.sub(r"D(\d)", renamed, part.layout)
