"""Columns of results as CSV, NumPy or MATLAB files, each with where it came from."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.formats.csv_output import csv_text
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
