"""Columns of results as CSV, NumPy or MATLAB files, each with where it came from."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.formats.output import write_file

TABLE_SUFFIXES = (".csv", ".npz", ".mat")


def write_table(
    path: Path, columns: Mapping[str, Sequence[Any]], provenance: Mapping[str, Any]
) -> Path:
    """In a CSV the provenance repeats on every row, so that any program reads it as one table."""
    facts = {
        key: "" if value is None else int(value) if isinstance(value, bool) else value
        for key, value in provenance.items()
    }
    if path.suffix.lower() == ".csv":
        rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
        # Excel needs the byte-order mark to take a file as UTF-8.
        text = csv_text(dict(zip(columns, row, strict=True)) | facts for row in rows)
        return write_file(path, text if text.isascii() else "\ufeff" + text)
    arrays: dict[str, Any] = {key: np.asarray(value) for key, value in {**columns, **facts}.items()}
    buffer = io.BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez_compressed(buffer, **arrays)
    else:
        from scipy.io import savemat

        # Lists of text become cell arrays; a character matrix would pad them.
        cells = {
            key: each.astype(object)
            for key, each in arrays.items()
            if each.dtype.kind == "U" and each.ndim
        }
        savemat(buffer, arrays | cells, oned_as="column", do_compression=True)
    return write_file(path, buffer.getvalue())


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
