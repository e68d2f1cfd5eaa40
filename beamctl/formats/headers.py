"""What a column's name says of it."""

import re
from dataclasses import dataclass
from functools import cached_property

from beamctl.formats.cells import to_number

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_FREQUENCY = re.compile(
    rf"(?:freq\w*\s*[=:]\s*'?)?(?<![\d.,])(?<![sS])(?<![sS]\d){_NUMBER}[ _]?([kmg]?hz)(?![a-z])'?",
    re.IGNORECASE,
)
_PHI = re.compile(rf"(?<![a-z])(?:phi|φ)[ _]*[=:]?\s*'?{_NUMBER}\s*(?:deg|°)?'?", re.IGNORECASE)
_SYMBOLS = {"°": " deg ", "º": " deg ", "θ": " theta ", "φ": " phi ", "ϕ": " phi ", "[]": " ratio "}


def frequency_in(text: str) -> float | None:
    match = _FREQUENCY.search(text)
    return (match and abs(to_number(match[1]) or 0) * HERTZ[match[2].lower()]) or None


@dataclass(frozen=True)
class Header:
    """In a wide table a name may also hold the column's own frequency or cut."""

    text: str

    @cached_property
    def frequency_hz(self) -> float | None:
        return frequency_in(self.text)

    @cached_property
    def phi_deg(self) -> float | None:
        match = _PHI.search(self.text)
        return to_number(match[1]) if match else None

    @cached_property
    def words(self) -> frozenset[str]:
        text = _PHI.sub(" ", _FREQUENCY.sub(" ", self.text))
        for symbol, word in _SYMBOLS.items():
            text = text.replace(symbol, word)
        text = re.sub(r"(?<=[a-z])(?=dB|[kMG]Hz)", " ", text)
        apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
        return frozenset(re.findall(r"(?<![a-z])s\d\d|[^\W\d_]+", f"{text} {apart}".lower()))

    def has(self, *words: str) -> bool:
        return not self.words.isdisjoint(words)

    def is_named(self, name: str) -> bool:
        """Whether this is its whole name, or its name without the unit, in any case."""
        whole, wanted = self.text.strip().lower(), name.strip().lower()
        return wanted in (whole, re.sub(r"\s*[\[(][^\[(]*[\])]$", "", whole))
