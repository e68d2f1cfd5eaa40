"""Any tabular file as rows of text cells, each with its line number."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.cells import is_number, to_complex
from beamctl.formats.text import MAX_FILE_BYTES, decode
from beamctl.formats.unread import refuse_known
from beamctl.model.read_options import option

Rows: TypeAlias = list[tuple[int, list[str]]]

MAX_CELLS = 10_000_000
COMMENT = re.compile(r"\s*(#(?![Nn]/[Aa])|!|%|//|\*\*)+\s*")
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SAMPLED_LINES = 100
_SPACED_COMPLEX = re.compile(r" ([-+]) (?=[\d.]+(?:e[-+]?\d+)?[ij]\b)")


def is_binary_table(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"MATLAB 5.0", b"\x93NUMPY"))


def read_grid(data: bytes, source: str, sheet: str | None) -> tuple[Rows, str]:
    """The rows, and a few words on what kind of file it is."""
    refuse_known(data, source)
    if not is_binary_table(data):
        return _delimited(decode(data, source), source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _binary(data, source, sheet)
    except InputError:
        raise
    except Exception as error:  # These libraries raise whatever a damaged file leads them to.
        raise InputError(f"{source} is damaged, or is no table ({error}); save it again") from None


def check_size(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{source} holds over {MAX_CELLS:,} values; export fewer frequencies or angles"
        )


def _delimited(text: str, source: str) -> tuple[Rows, str]:
    refuse_known(text, source)
    # MATLAB prints a complex number with spaces in it.
    lines = _SPACED_COMPLEX.sub(r"\1", text).split("\n")
    data = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = data[:: len(data) // _SAMPLED_LINES + 1]
    delimiter = max(_DELIMITERS, key=lambda each: _numeric_share(sample, each))
    if not _numeric_share(sample, delimiter):
        lines = [line.rstrip(",; ") for line in lines]
    if delimiter == " ":
        check_size(len(data) * max((len(line.split()) for line in sample), default=0), source)
    else:
        check_size(text.count(delimiter) + len(lines), source)
    rows = [
        (number, _split(line, delimiter)) for number, line in enumerate(lines, 1) if line.strip()
    ]
    if all(len(cells) == 1 for _, cells in rows):
        return rows, "table of one column"
    return rows, f"table, with {_DELIMITERS[delimiter]} between columns"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A unit in brackets, or padding inside them, belongs to the name before it.
        pattern = r'"[^"]*"|(?:[^\s\[(]|\s*\[[^\]\[]*\]|\s*\([^)(]*\)|[\[(])+'
        cells = re.findall(pattern, line) if re.search(r'[\[("]', line) else line.split()
        return [cell.strip().strip('"') for cell in cells]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _numeric_share(lines: list[str], delimiter: str) -> float:
    """The right delimiter leaves the most whole numbers, and more than one cell."""
    share = 0.0
    for line in lines:
        cells = [cell for cell in _split(line[:2000], delimiter) if cell]
        if len(cells) > 1:
            share += (
                sum(is_number(c) or to_complex(c) is not None for c in cells) / len(cells) + 1e-3
            )
    return share


def _binary(data: bytes, source: str, sheet: str | None) -> tuple[Rows, str]:
    if data.startswith(b"MATLAB"):
        from scipy.io import loadmat, whosmat

        check_size(sum(int(np.prod(shape)) for _, shape, _ in whosmat(io.BytesIO(data))), source)
        return _columns(loadmat(io.BytesIO(data), squeeze_me=True), source), "MATLAB file"
    if data.startswith(b"\x93NUMPY"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
        check_size(array.size, source)
        return _columns({"values": array}, source), "NumPy file"
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > 4 * MAX_FILE_BYTES:
            raise InputError(
                f"{source} unpacks to over {4 * MAX_FILE_BYTES >> 20} MiB; export less"
            )
        is_numpy = all(name.endswith(".npy") for name in archive.namelist())
    if is_numpy:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            loaded = dict(arrays)
        check_size(sum(each.size for each in loaded.values()), source)
        return _columns(loaded, source), "NumPy file"
    return _workbook(data, source, sheet)


def _columns(arrays: dict[str, object], source: str) -> Rows:
    """The longest vectors are the columns, and single values repeat down theirs."""
    named: dict[str, np.ndarray] = {}
    held = {
        name: np.atleast_1d(np.squeeze(np.asarray(values)))
        for name, values in arrays.items()
        if not name.startswith("__")
    }
    if held and all(each.ndim > 1 for each in held.values()):
        raise InputError(
            f"{source} holds only matrices, whose order could be meant in several ways; save each "
            "column as a named vector"
        )
    for name, array in held.items():
        if array.ndim == 1:
            named |= (
                {f"{name}_re": array.real, f"{name}_im": array.imag}
                if np.iscomplexobj(array)
                else {name: array}
            )
    length = max(map(len, named.values()), default=0)
    columns = {
        name: each.tolist() * (length // len(each))
        for name, each in named.items()
        if len(each) in (1, length)
    }
    if rest := [
        name for name in held if not {name, f"{name}_re"} & columns.keys() and held[name].size
    ]:
        tell(
            source,
            [Doubt(f"{', '.join(rest[:8])} are not as long as its columns, and were left out")],
        )
    cells = (
        [
            value if isinstance(value, str) else repr(value) if np.size(value) else ""
            for value in row
        ]
        for row in zip(*columns.values(), strict=True)
    )
    return list(enumerate([list(columns), *cells]))


def _workbook(data: bytes, source: str, sheet: str | None) -> tuple[Rows, str]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def rows_of(name: str) -> Iterator[tuple[int, list[str]]]:
        cells, page = 0, book[name]
        page.reset_dimensions()
        for number, row in enumerate(page.iter_rows(values_only=True), 1):
            check_size(cells := cells + len(row) + 1, source)
            yield number, ["" if value is None else str(value).strip() for value in row]

    names = [
        each.title
        for each in book.worksheets
        if sheet is None or each.title.lower() == sheet.lower()
    ]
    sheets = {name: list(rows_of(name)) for name in names}
    filled = [
        name
        for name, rows in sheets.items()
        if sum(sum(is_number(cell) for cell in row) > 1 for _, row in rows[:200]) > 2
    ]
    if len(filled) > 1 or not names:
        raise InputError(
            f"{source} has the sheets {', '.join(filled or book.sheetnames)}; choose with "
            f"{option('sheet')}"
        )
    chosen = (filled or names)[0]
    return sheets[chosen], f"Excel workbook, sheet {chosen}"
