"""Numbers as people, spreadsheets and programs write them."""

import math
import re
from collections.abc import Iterable

from beamctl.formats.quantities import DIMENSION_OF

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
# Typeset signs and spaces, and the full-width forms of East Asian keyboards, as their plain ones.
PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u3000": " ", "\u200b": "", "\ufeff": ""}
)
_UNIT = re.compile(r"(.*[\d.,)-]) ?([^\W\d_]+|°)")
_UNIT_SIGNS = {"°": "deg", "º": "deg", "µw": "uw", "µv": "uv"}
_NEGATIVE = re.compile(r"\(([\d.,][^()]*)\)|([\d.,].*)-")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+(?:[.,]\d+)?")
    for mark in ",. '"
}
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str, thousands: str = "") -> float | None:
    """None for anything but a finite number. A lone comma is decimal, unless it is `thousands`."""
    if thousands != "." and (number := _plain(cell)) is not None:
        return number
    text = cell.translate(PLAIN_FORMS).strip().removeprefix("'")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    for mark, grouped in _GROUPED.items():
        certain = mark in " '" or text.count(mark) > 1 or {".", ","} <= set(text)
        if (certain or mark == thousands) and grouped.fullmatch(text):
            text = text.replace(mark, "")
            break
    return _plain(_FORTRAN.sub("e", text.replace(",", ".")))


def to_measure(cell: str, thousands: str = "") -> tuple[float, str] | None:
    """A number, and the unit that follows it or else an empty one."""
    if (number := to_number(cell, thousands)) is not None:
        return number, ""
    if parts := _UNIT.fullmatch(cell.translate(PLAIN_FORMS).strip()):
        unit, number = parts[2].lower(), to_number(parts[1], thousands)
        if (unit := _UNIT_SIGNS.get(unit, unit)) in DIMENSION_OF and number is not None:
            return number, unit
    return None


def is_number(cell: str) -> bool:
    return to_measure(cell) is not None


def to_complex(cell: str) -> complex | None:
    """A number with an imaginary part, as MATLAB, NumPy or Excel writes it."""
    text = cell.strip("() ")
    if len(text) < 2 or text[-1] not in "ijIJ":
        return None
    try:
        return complex(text[:-1].translate(PLAIN_FORMS).replace(" ", "").replace(",", ".") + "j")
    except ValueError:
        return None


def thousands_mark(cells: Iterable[str]) -> str:
    """The mark that groups digits, if the other is plainly the decimal one and this never is."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    for cell in map(str.strip, cells):
        for mark in ".,":
            if mark in cell and to_number(cell) is not None:
                (grouping if _GROUPED[mark].fullmatch(cell) else decimal).add(mark)
    return "".join(grouping - decimal) if decimal else ""


def _plain(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None
