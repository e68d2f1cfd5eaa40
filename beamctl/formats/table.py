"""A table of text cells under named columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt
from beamctl.formats.cells import is_missing, to_measure, to_number
from beamctl.formats.grids import Rows
from beamctl.formats.quantities import DIMENSION_OF, UNITS, Header
from beamctl.model.read_options import option
from beamctl.model.units import Floats

_SAMPLED_CELLS = 20


@dataclass
class Table:
    """`notes` gather what was assumed or left out, and `used` the columns that were read.

    `preamble` is the text above the header.
    """

    source: str
    kind: str
    header: list[Header]
    rows: Rows
    preamble: str
    thousands: str
    notes: list[str] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    def name(self, column: int) -> str:
        return (
            f"`{self.header[column].text[:60]}`"
            if self.header[column].text
            else f"column {column + 1}"
        )

    def names(self, columns: Sequence[int] | None = None) -> str:
        listed = range(len(self.header)) if columns is None else columns
        return ", ".join(map(self.name, listed[:12])) + " …" * (len(listed) > 12)

    def named(self, name: str) -> list[int]:
        """Finds columns by name, or else by number from 1."""
        found = [column for column, header in enumerate(self.header) if header.is_named(name)]
        if not found and name.isdecimal() and 0 < int(name) <= len(self.header):
            return [int(name) - 1]
        found = found or [
            column
            for column, header in enumerate(self.header)
            if name.lower() in header.text.lower()
        ]
        if not found:
            raise InputError(f"{self.source} has no column `{name}`; it has {self.names()}")
        return found

    def find(self, what: str, fits: Callable[[Header], bool]) -> int | None:
        """The one column whose name `fits`."""
        found = [column for column, header in enumerate(self.header) if fits(header)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: {self.names(found)} could each be the {what}; rename all but one"
            )
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """Reads a column. With `gaps`, an empty cell is NaN, and minus infinity is allowed."""
        self.used.add(column)
        values = np.empty(len(self.rows))
        for row, cell in enumerate(self.texts(column)):
            if (value := self._value(column, cell)) is None:
                if not (gaps and (is_missing(cell) or cell.lower() in ("-inf", "-infinity"))):
                    fault = (
                        "in another unit than its column" if to_measure(cell) else "not a number"
                    )
                    raise InputError(
                        f"{self.source}, line {self.rows[row][0]}: {self.name(column)} is "
                        f"{cell[:30]!r}, which is {fault}; correct it or remove the row"
                    )
                value = np.nan if is_missing(cell) else -np.inf
            values[row] = value
        return values

    def numbers_or_none(self, column: int) -> Iterator[float | None]:
        """Looks at a column's filled cells, without taking it to be used."""
        cells = (each for each in self.texts(column) if not is_missing(each))
        return (self._value(column, each) for each in cells)

    def has_numbers(self, column: int) -> bool:
        """Whether most of its first cells are numbers."""
        first = list(islice(self.numbers_or_none(column), _SAMPLED_CELLS))
        return 2 * first.count(None) < len(first)

    def _value(self, column: int, cell: str) -> float | None:
        """A cell's number in its column's unit."""
        if (measure := to_measure(cell, self.thousands)) is None:
            return None
        number, unit = measure
        if not unit:
            return number
        sizes, own = UNITS[DIMENSION_OF[unit]], self.header[column].unit(DIMENSION_OF[unit])
        is_another_reference = DIMENSION_OF[unit] == "decibels" and len({own, unit} - {"db"}) > 1
        return None if own is None or is_another_reference else number * sizes[unit] / sizes[own]

    def account(self, every_number_counts: bool = False) -> list[str]:
        """The notes, and the columns that were not used. One that could matter is a doubt."""
        unused = [
            at for at in range(len(self.header)) if at not in self.used and self.has_numbers(at)
        ]
        doubted = [at for at in unused if every_number_counts or self._could_matter(at)]
        rest = [at for at in unused if at not in doubted]
        notes = list(dict.fromkeys(self.notes))
        notes += [f"not used: {self.names(rest)}"] * bool(rest)
        said = f"{self.names(doubted)} could change the answer, but went unused"
        return notes + [Doubt(said)] * bool(doubted)

    def _could_matter(self, column: int) -> bool:
        """A place, an angle or an offset that is not zero. Another trace's phase is no such one."""
        header = self.header[column]
        traces = (
            each for at, each in enumerate(self.header) if at != column and at not in self.used
        )
        subject = header.beside("phase", "angle")
        if header.means("reflection") or any(subject and subject <= each.words for each in traces):
            return False
        is_geometric = header.is_in("angle", "length") or header.means(
            "angle", "azimuth", "elevation", "theta", "phi", "place", "offset", "phase"
        )
        is_reading = header.is_in("decibels") and not header.means("offset")
        return is_geometric and not is_reading and any(self.numbers_or_none(column))

    def keep(self, wanted: Mapping[str, float | str]) -> None:
        for name, value in wanted.items():
            column = self.named(name)[0]
            cells = self.texts(column)
            self.used.add(column)
            target = to_number(str(value))
            self.rows = [
                row
                for row, cell in zip(self.rows, cells, strict=True)
                if cell.lower() == str(value).lower()
                or (target is not None and self._value(column, cell) == target)
            ]
            if not self.rows:
                held = ", ".join(list(dict.fromkeys(cells))[:12])
                raise InputError(
                    f"{self.source}: no row has {self.name(column)} = {value}; it holds {held}. "
                    f"Correct {option('select')}"
                )
