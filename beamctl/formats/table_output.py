"""Columns of results as CSV, NumPy or MATLAB files, each with where it came from."""

import csv
import io
import itertools
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamctl.formats.output import writing
from beamctl.model.units import Ints

TABLE_SUFFIXES = (".csv", ".npz", ".mat")
_BLOCK_ROWS = 1 << 15
# Where the locale splits on semicolons, a cell can also begin in the middle of ours.
_FORMULA = re.compile(r"""(^|[;\t])(?=[ '"]*[-=+@\t\r\n])""")
_ESCAPED = re.compile(r"""(^|[;\t])'(?=[ '"]*[-=+@\t\r\n])""")


@dataclass(frozen=True)
class Column:
    """A column that may be too long to hold. `at` gives its values at some row indices."""

    length: int
    at: Callable[[Ints], NDArray[Any]]

    @classmethod
    def of(cls, values: "Column | ArrayLike") -> "Column":
        if isinstance(values, Column):
            return values
        whole = np.asarray(values)
        return cls(len(whole), whole.__getitem__)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.at(np.arange(min(self.length, 1))).dtype

    def blocks(self) -> Iterator[NDArray[Any]]:
        for start in range(0, self.length, _BLOCK_ROWS):
            yield self.at(np.arange(start, min(start + _BLOCK_ROWS, self.length)))


def write_table(
    path: Path, columns: Mapping[str, Column | ArrayLike], provenance: Mapping[str, Any]
) -> Path:
    """Writes columns, and the facts of where they came from, in the format that `path` names."""
    facts = {
        key: "" if value is None else int(value) if isinstance(value, bool) else value
        for key, value in provenance.items()
    }
    write = {".csv": _write_csv, ".npz": _write_npz, ".mat": _write_mat}[path.suffix.lower()]
    with writing(path) as file:
        write(file, {name: Column.of(each) for name, each in columns.items()}, facts)
    return path.absolute()


def _write_csv(file: IO[bytes], columns: Mapping[str, Column], facts: Mapping[str, Any]) -> None:
    """The facts repeat on every row, so that any program reads the file as one table."""
    texts = [each for each in columns.values() if each.dtype.kind == "U"]
    is_ascii = "".join(map(str, facts.values())).isascii() and all(
        "".join(block.tolist()).isascii() for each in texts for block in each.blocks()
    )
    # Excel needs the byte-order mark to take a file as UTF-8.
    text = io.TextIOWrapper(file, "utf-8" if is_ascii else "utf-8-sig", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *facts])
    repeated = [itertools.repeat(_cell(each)) for each in facts.values()]
    for blocks in zip(*(each.blocks() for each in columns.values()), strict=True):
        cells = (
            map(cache(as_text), each.tolist()) if each.dtype.kind == "U" else each.tolist()
            for each in blocks
        )
        writer.writerows(zip(*cells, *repeated, strict=False))
    text.detach()


def _write_npz(file: IO[bytes], columns: Mapping[str, Column], facts: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, column in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": column.dtype.str, "fortran_order": False}
                np.lib.format.write_array_header_1_0(member, header | {"shape": (column.length,)})
                member.writelines(block.tobytes() for block in column.blocks())
        for name, value in facts.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(value))


def _write_mat(file: IO[bytes], columns: Mapping[str, Column], facts: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    # SciPy appends to an open file, so only one column is held at a time.
    whole = ((name, np.concatenate(list(each.blocks()))) for name, each in columns.items())
    for name, each in itertools.chain(whole, facts.items()):
        values = np.asarray(each)
        # Lists of text become cell arrays; a character matrix would pad them.
        if values.dtype.kind == "U" and values.ndim:
            values = values.astype(object)
        savemat(file, {name: values}, oned_as="column", do_compression=True)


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
