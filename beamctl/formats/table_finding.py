"""Finds the table in a file, among titles, comments and blank rows."""

import itertools
import re
from collections import Counter
from pathlib import Path

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt
from beamctl.formats.cells import (
    is_missing,
    is_number,
    thousands_mark,
    to_complex,
    to_measure,
    to_number,
)
from beamctl.formats.grids import COMMENT, Rows, read_grid
from beamctl.formats.quantities import Header
from beamctl.formats.table import Table
from beamctl.formats.text import read_bytes
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import format_indices

_SLIP = re.compile(r"^[^a-zA-Z]*\d|^#|^inf$")
_SAMPLED_ROWS = 300


def read_table(path: Path, options: LevelOptions | None = None) -> Table:
    return parse_table(read_bytes(path), str(path), options or LevelOptions())


def parse_table(data: bytes, source: str, options: LevelOptions) -> Table:
    rows, kind = read_grid(data, source, options.sheet)
    rows = [(number, cells) for number, cells in rows if any(cell.strip("-=_* ") for cell in cells)]
    rows = _with_complex_parts(rows)
    numeric = _usual_numeric_columns(rows)
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells, numeric)), None)
    if start is None:
        raise InputError(f"{source} has no rows of data; was the measurement cut short?")
    start = _with_slips(rows, start, numeric)
    names, used = _header(rows[:start], numeric)
    body: Rows = []
    skipped: Rows = []
    for number, cells in rows[start:]:
        if not COMMENT.match(cells[0]):
            # Repeated headers and closing words hold no numbers, nor anything in the numbers'
            # columns.
            is_words = not any(map(is_number, cells)) and (
                cells == names or sum(map(bool, cells)) < max(len(numeric), 2)
            )
            (skipped if is_words or _is_total(cells) else body).append((number, cells))
    width = max(len(names), max(numeric) + 1) if names else max(len(cells) for _, cells in body)
    for number, cells in body if names else ():
        if any(map(is_number, cells[len(names) :])):
            raise InputError(
                f"{source}, line {number}: {len(cells)} values stand under {len(names)} column "
                "names; with decimal commas, separate the columns by semicolons or tabs"
            )
    sample = body[:: len(body) // _SAMPLED_ROWS + 1]
    table = Table(
        source,
        kind,
        [
            _with_cell_unit(name[:300], [cells[at] for _, cells in sample if at < len(cells)])
            for at, name in enumerate(names + [""] * (width - len(names)))
        ],
        body,
        " ".join(" ".join(cells) for _, cells in rows[: start - used][-50:])[-5000:],
        thousands_mark(cell for _, cells in sample for cell in cells[:100]),
    )
    if skipped:
        lines = format_indices([number for number, _ in skipped])
        is_end = [cells for _, cells in skipped] == [cells for _, cells in rows[-1:]] and not any(
            map(is_number, rows[-1][1])
        )
        said = f"lines {lines} hold only words or totals, and were left out"
        table.notes.append(said if is_end else Doubt(said))
    table.keep(options.select or {})
    return table


def _with_complex_parts(rows: Rows) -> Rows:
    """Makes two columns of each that holds complex numbers. One row of them is a column."""
    data = [row for row in rows if not COMMENT.match(row[1][0])]
    sample = [cells for _, cells in data[-_SAMPLED_ROWS:]]
    split = {
        at for cells in sample for at, each in enumerate(cells) if to_complex(each) is not None
    }
    if not split:
        return rows
    if len(data) == 1:
        data, split = [(data[0][0], [each]) for each in data[0][1] if each], {0}
    if all(map(_is_any_number, data[0][1])):
        data.insert(0, (0, [""] * len(data[0][1])))

    def parts(cell: str, is_name: bool) -> list[str]:
        if (value := to_complex(cell) if to_number(cell) is None else to_number(cell)) is None:
            is_name = is_name and not _SLIP.search(cell)
            return [f"{cell} re".strip(), f"{cell} im".strip()] if is_name else [cell, cell]
        return [repr(value.real), repr(value.imag)]

    first = next(at for at, (_, cells) in enumerate(data) if any(map(_is_any_number, cells)))
    return [
        (
            line,
            [
                part
                for at, each in enumerate(cells)
                for part in (parts(each, row < first) if at in split else [each])
            ],
        )
        for row, (line, cells) in enumerate(data)
    ]


def _is_any_number(cell: str) -> bool:
    return is_number(cell) or to_complex(cell) is not None


def _is_total(cells: list[str]) -> bool:
    first = next(each for each in cells if each)
    words = Header(first) if not is_number(first) else Header("")
    return words.means("total") and not words.beside("total") - {"grand"}


def _with_cell_unit(name: str, cells: list[str]) -> Header:
    """A unit in the cells counts for a column whose name states none."""
    header = Header(name)
    units = Counter(each[1] for each in map(to_measure, cells) if each and each[1])
    # A `v` may be the polarisation.
    return Header(name, units.most_common(1)[0][0]) if units and header.units <= {"v"} else header


def _usual_numeric_columns(rows: Rows) -> frozenset[int]:
    """Finds the numeric columns from the last rows, so a long preamble cannot outvote them."""
    data = [cells for _, cells in rows if not COMMENT.match(cells[0])][-_SAMPLED_ROWS:]
    shapes = Counter(
        frozenset(index for index, cell in enumerate(cells) if is_number(cell)) for cells in data
    )
    return max(shapes, key=lambda shape: shapes[shape] * len(shape) ** 1.5, default=frozenset())


def _is_data(cells: list[str], numeric: frozenset[int]) -> bool:
    own = [cells[column] if column < len(cells) else "" for column in sorted(numeric)]
    known = [cell for cell in own if not is_missing(cell) and cell.lower() != "-inf"]
    is_comment = COMMENT.match(cells[0])
    return bool(known) and not is_comment and is_number(own[0]) and all(map(is_number, known))


def _with_slips(rows: Rows, start: int, numeric: frozenset[int]) -> int:
    """First rows with a slip in them are data too, so that it is reported, not read as a name."""
    for index in reversed(range(start)):
        cells = rows[index][1]
        own = [cells[column] for column in sorted(numeric) if column < len(cells)]
        if len(cells) != len(rows[start][1]) or COMMENT.match(cells[0]):
            break
        if not any(_SLIP.search(cell) for cell in own if not Header(cell).frequency_hz):
            return index + 1
        # A corner cell such as `deg`, then frequencies or angles, is a header.
        if not (_SLIP.search(own[0]) or is_missing(own[0])):
            return index + 1 if to_number(own[-1]) is None else start
    return start


def _header(above: Rows, numeric: frozenset[int]) -> tuple[list[str], int]:
    """The column names, with any row of units joined on; and how many rows up they are."""
    units: list[str] = []
    for distance, (_, cells) in enumerate(reversed(above[-20:]), 1):
        first = COMMENT.sub("", cells[0], count=1) if COMMENT.match(cells[0]) else cells[0]
        names = [first, *cells[1:]] if first or not cells[0] else cells[1:]
        names = [name if name.strip("-") else "" for name in names]
        filled = [Header(name) for name in names if name]
        if (
            not units
            and filled
            and all(
                each.words and not each.beside("linear") and not each.frequency_hz
                for each in filled
            )
            and distance < len(above)
        ):
            units = names
        elif len(filled) >= min(2, len(numeric)) and len(names) > max(numeric) - 1:
            return [
                f"{name} {unit}".strip()
                for name, unit in itertools.zip_longest(names, units, fillvalue="")
            ], distance
    return units, int(bool(units))
