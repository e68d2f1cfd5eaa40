"""Delimited text with a header row."""

import csv
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.text import read_text
from beamctl.model.units import Complexes, Floats, Ints, from_db

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_DECIBELS = {"db", "dbm", "dbi"}


def to_number(cell: str) -> float | None:
    """A finite number, with a decimal point or comma; None for anything else."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in cell else None


@dataclass(frozen=True)
class Table:
    source: str
    header: list[str]
    rows: list[tuple[int, list[str]]]

    def words(self, column: int) -> set[str]:
        return set(re.findall(r"[a-z]+", self.header[column].lower().replace("°", " deg ")))

    def find(self, what: str, words: Collection[str], among: Collection[int] = ()) -> int | None:
        """The one column whose name holds any of `words`."""
        columns = among or range(len(self.header))
        found = [column for column in columns if self.words(column) & set(words)]
        if len(found) > 1:
            names = " and ".join(f"`{self.header[column]}`" for column in found)
            raise InputError(f"{self.source}: {names} could each be the {what}; keep only one")
        return found[0] if found else None

    def numbers(self, column: int) -> Floats:
        values = []
        for line, cells in self.rows:
            cell = cells[column] if column < len(cells) else ""
            if (value := to_number(cell)) is None:
                raise InputError(
                    f"{self.source}, line {line}: `{self.header[column]}` is {cell[:30]!r}, which "
                    "is not a number; correct it or remove the row"
                )
            values.append(value)
        return np.array(values)

    def degrees(self, column: int) -> Floats:
        values = self.numbers(column)
        return np.degrees(values) if self.words(column) & {"rad", "radians"} else values

    def frequencies_hz(self) -> Floats | None:
        column = self.find("frequency", {"freq", "frequency", *_HERTZ})
        if column is None:
            return None
        units = self.words(column) & set(_HERTZ)
        if not units:
            raise InputError(
                f"{self.source}: `{self.header[column]}` has no unit; name it `frequency_hz`, say"
            )
        return self.numbers(column) * _HERTZ[units.pop()]

    def complex_values(self) -> Complexes:
        return self.readings()[0]

    def readings(self, skip: Collection[int] = ()) -> tuple[Complexes, bool]:
        """From real and imaginary columns, or else a level in dB and any phase."""
        rest = [column for column in range(len(self.header)) if column not in skip]
        real = self.find("real part", {"re", "real"}, rest)
        imaginary = self.find("imaginary part", {"im", "imag", "imaginary"}, rest)
        if real is not None and imaginary is not None:
            return self.numbers(real) + 1j * self.numbers(imaginary), True
        level = self.find("level", _DECIBELS, rest)
        if level is None:
            raise InputError(
                f"{self.source}: no column of {', '.join(self.header)} holds a level; name one "
                "with its unit, like `level_db`, or give `re` and `im`"
            )
        levels = self.numbers(level)
        if np.abs(levels).max() > 1000:
            raise InputError(f"{self.source}: `{self.header[level]}` is too large to be in dB")
        phase = self.find("phase", {"phase", "deg", "rad"}, rest)
        turn = 0.0 if phase is None else np.radians(self.degrees(phase))
        return np.asarray(from_db(levels) * np.exp(1j * turn)), phase is not None


def parse_table(text: str, source: str) -> Table:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "!"))
    ]
    if len(lines) < 2:
        raise InputError(f"{source} has no rows of data; was the measurement cut short?")
    delimiter = next((each for each in "\t;," if each in lines[0][1]), None)
    try:
        rows = [
            (number, next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split())
            for number, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{source} is not a table: {error}") from None
    header = [cell.strip() for cell in rows[0][1]]
    for number, cells in rows[1:]:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(
                f"{source}, line {number}: {len(cells)} values stand under {len(header)} column "
                "names; with decimal commas, separate the columns by semicolons or tabs"
            )
    return Table(source, header, rows[1:])


def read_table(path: Path) -> Table:
    return parse_table(read_text(path), str(path))


def frequency_groups(frequencies_hz: Floats | None, count: int) -> list[tuple[float | None, Ints]]:
    """The rows of each frequency. A marker's reading of one frequency jitters a little."""
    if frequencies_hz is None:
        return [(None, np.arange(count))]
    order = np.argsort(frequencies_hz, kind="stable")
    breaks = np.flatnonzero(np.diff(frequencies_hz[order]) > 1e-6 * frequencies_hz[order][1:])
    groups = [np.sort(rows) for rows in np.split(order, breaks + 1)]
    return [(float(np.median(frequencies_hz[rows]).round()), rows) for rows in groups]
