"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
_UNIT = re.compile(r"(?<=[\d.,]) ?(°|º|deg|db[mi]?)$", re.IGNORECASE)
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
    text = _UNIT.sub("", cell.translate(_TIDY).strip().removeprefix("'"))
    for mark, grouped in _GROUPED.items():
        certain = mark in " '" or text.count(mark) > 1 or {".", ","} <= set(text)
        if (certain or mark == thousands) and grouped.fullmatch(text):
            text = text.replace(mark, "")
            break
    return _plain(_FORTRAN.sub("e", text.replace(",", ".")))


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
