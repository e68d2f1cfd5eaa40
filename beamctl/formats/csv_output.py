"""Rows as CSV that a spreadsheet will not run."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping

# Where the locale splits on semicolons, a cell can also begin in the middle of ours.
_FORMULA = re.compile(r"""(^|[;\t])(?=[ '"]*[-=+@\t\r\n])""")
_ESCAPED = re.compile(r"""(^|[;\t])'(?=[ '"]*[-=+@\t\r\n])""")


def as_text(text: str) -> str:
    """A leading apostrophe makes a spreadsheet take the cell as text."""
    return _FORMULA.sub(r"\1'", text)


def from_text(cell: str) -> str:
    return _ESCAPED.sub(r"\1", cell)


def csv_text(rows: Iterable[Mapping[str, object]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for index, row in enumerate(rows):
        if not index:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    return json.dumps(value) if isinstance(value, list | tuple) else value
