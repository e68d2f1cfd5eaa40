"""Rows as CSV that a spreadsheet will not run."""

import csv
import io
import json
from collections.abc import Mapping, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_text(text: str) -> str:
    """A leading apostrophe makes a spreadsheet take the cell as text."""
    return f"'{text}" if text.lstrip(" '").startswith(_FORMULA_STARTS) else text


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    return json.dumps(value) if isinstance(value, list | tuple) else value
