"""The words by which a column's name says what it holds, and in what unit.

To teach beamctl another spelling, add it to `SPELLINGS` or `UNITS`, in lower case.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

Dimension: TypeAlias = Literal["decibels", "angle", "frequency", "length", "power", "field", "time"]
Quantity: TypeAlias = Literal[
    "frequency", "bandwidth", "angle", "azimuth", "elevation", "theta", "phi", "place",
    "level", "field", "power", "loss", "linear", "real", "imaginary", "phase", "reflection",
    "bookkeeping", "nominal", "offset", "polarization", "vertical", "horizontal",
    "element", "count", "source", "weight", "code", "state", "binary", "hex", "total",
]  # fmt: skip

SPELLINGS: dict[Quantity, str] = {
    # Where a reading was taken.
    "frequency": "freq frequency frequenz fréquence frecuencia stimulus частота 周波数 频率 주파수",
    "bandwidth": "rbw vbw bandwidth ifbw span",
    "angle": "angle angles winkel bearing rotation ángulo angulo угол 角度 각도",
    "azimuth": "az azi azim azimuth azimut pan азимут 方位 方位角 방위각",
    "elevation": "el elev elevation tilt 仰角 고각",
    "theta": "theta",
    "phi": "phi",
    "place": "x y z row col column height distance range radius",
    "polarization": "pol polarization polarisation",
    "vertical": "v vertical vpol ev",
    "horizontal": "h horizontal hpol eh",
    # What was read. A `level` could be a field or a power.
    "level": "level signal rssi s21 pegel уровень レベル 电平 레벨",
    "field": "field amp ampl amplitude mag magnitude abs voltage weight 振幅 幅度 진폭",
    "power": "power pwr gain directivity dir intensity gewinn leistung 利得 增益 이득",
    "loss": "loss il att attn atten attenuation dämpfung 損失 损耗 손실",
    "linear": "linear lin ratio",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "phase": "phase phases pha ph phs arg ang shift fase фаза 位相 相位 위상",
    # What stands beside the reading, and is never taken for it unasked.
    "reflection": "return rl vswr swr reflection s11 s22",
    "bookkeeping": "ax axial efficiency tx source input time timestamp temp temperature",
    "nominal": "nominal ideal target",
    "offset": "offset delay correction position pos",
    # What a row is of.
    "element": "element elem antenna",
    "count": "index channel ch n port no",
    "source": "source",
    "weight": "weight weights wts excitation",
    "code": "code",
    "state": "state setting voltage volts",
    "binary": "bin binary",
    "hex": "hex",
    "total": "total totals sum subtotal mean average avg summe gesamt 合計 合计 합계",
}
# Each unit's size in the first of its dimension. All decibels count alike, since levels are
# relative.
UNITS: dict[Dimension, dict[str, float]] = {
    "decibels": dict.fromkeys(
        ("db", "dbm", "dbi", "dbd", "dbc", "dbw", "dbv", "dbuv", "dbic", "dbfs", "logmag"), 1.0
    ),
    "angle": dict.fromkeys(("deg", "degree", "degrees", "grad", "度"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "inch": 0.0254},
    "power": {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9},
    "field": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
}
DIMENSION_OF: dict[str, Dimension] = {unit: kind for kind, own in UNITS.items() for unit in own}
_WORDS = {quantity: frozenset(words.split()) for quantity, words in SPELLINGS.items()}

_NUMBER = r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_FREQUENCY = re.compile(
    rf"(?:freq\w*\s*[=:]\s*'?)?(?<![\d.,])(?<![sS])(?<![sS]\d){_NUMBER}[ _]?([kmg]?hz)(?![a-z])'?",
    re.IGNORECASE,
)
_PHI = re.compile(rf"(?<![a-z])(?:phi|φ)[ _]*[=:]?\s*'?{_NUMBER}\s*(?:deg|°)?'?", re.IGNORECASE)
_SYMBOLS = {"°": " deg ", "º": " deg ", "θ": " theta ", "φ": " phi ", "ϕ": " phi ", "[]": " ratio "}
_SYMBOLS |= {"µ": "u", "μ": "u", "V/m": " V ", "v/m": " V "}


def frequency_in(text: str) -> float | None:
    match = _FREQUENCY.search(text)
    return (match and abs(_number(match[1])) * UNITS["frequency"][match[2].lower()]) or None


def _number(text: str) -> float:
    return float(text.replace(",", "."))


@dataclass(frozen=True)
class Header:
    """A column's name, and any unit that its cells carry.

    In a wide table a name may also hold the column's own frequency or cut.
    """

    text: str
    cell_unit: str = ""

    @cached_property
    def frequency_hz(self) -> float | None:
        return frequency_in(self.text)

    @cached_property
    def phi_deg(self) -> float | None:
        match = _PHI.search(self.text)
        return _number(match[1]) if match else None

    @cached_property
    def words(self) -> frozenset[str]:
        text = _PHI.sub(" ", _FREQUENCY.sub(" ", self.text))
        for symbol, word in _SYMBOLS.items():
            text = text.replace(symbol, word)
        text = re.sub(r"(?<=[a-z])(?=dB|[kMG]Hz)", " ", unicodedata.normalize("NFKC", text))
        text = re.sub(r"\b([sS])[\[(](\d), ?(\d)[\])]", r"\1\2\3", text)
        apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
        every = f"{text} {apart} {self.cell_unit}".lower()
        return frozenset(re.findall(r"(?<![a-z])s\d\d|[^\W\d_]+", every))

    @cached_property
    def units(self) -> frozenset[str]:
        """A name may start with a symbol, as `w_mag` does, and `x in mm` is not in inches."""
        symbols = re.findall(r"^[wms](?![^\W\d_])", self.text.lower())
        units = self.words.intersection(DIMENSION_OF) - ({*symbols} - {self.cell_unit})
        return units - {"in"} or units

    def has(self, *words: str) -> bool:
        return not self.words.isdisjoint(words)

    def means(self, *quantities: Quantity) -> bool:
        return any(not self.words.isdisjoint(_WORDS[each]) for each in quantities)

    def unit(self, dimension: Dimension) -> str | None:
        return min(self.units & UNITS[dimension].keys(), default=None)

    def is_in(self, *dimensions: Dimension) -> bool:
        return any(DIMENSION_OF[each] in dimensions for each in self.units)

    def beside(self, *quantities: Quantity) -> frozenset[str]:
        """Its words, less all units and the spellings of these quantities."""
        return self.words.difference(DIMENSION_OF, *(_WORDS[each] for each in quantities))

    def is_named(self, name: str) -> bool:
        """Whether this is its whole name, or its name without the unit, in any case."""
        whole, wanted = self.text.strip().lower(), name.strip().lower()
        return wanted in (whole, re.sub(r"\s*[\[(][^\[(]*[\])]$", "", whole))
