"""A table of text cells under named columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import is_missing, to_number
from beamctl.formats.grids import Rows
from beamctl.formats.headers import Header
from beamctl.model.read_options import option
from beamctl.model.units import Floats


@dataclass
class Table:
    """`notes` gather what was assumed or left out. `preamble` is the text above the header."""

    source: str
    kind: str
    header: list[Header]
    rows: Rows
    preamble: str
    thousands: str
    notes: list[str] = field(default_factory=list)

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

    def find(self, what: str, *words: str) -> int | None:
        """The one column whose name holds any of `words`."""
        found = [column for column, header in enumerate(self.header) if header.has(*words)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: {self.names(found)} could each be the {what}; rename all but one"
            )
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """Reads a column. With `gaps`, an empty cell is NaN, and minus infinity is allowed."""
        values = np.empty(len(self.rows))
        for row, cell in enumerate(self.texts(column)):
            if (value := to_number(cell, self.thousands)) is None:
                if not (gaps and (is_missing(cell) or cell.lower() in ("-inf", "-infinity"))):
                    raise InputError(
                        f"{self.source}, line {self.rows[row][0]}: {self.name(column)} is "
                        f"{cell[:30]!r}, "
                        "which is not a number; correct it or remove the row"
                    )
                value = np.nan if is_missing(cell) else -np.inf
            values[row] = value
        return values

    def keep(self, wanted: Mapping[str, float | str]) -> None:
        for name, value in wanted.items():
            column = self.named(name)[0]
            cells = self.texts(column)
            target = to_number(str(value))
            self.rows = [
                row
                for row, cell in zip(self.rows, cells, strict=True)
                if cell.lower() == str(value).lower()
                or (target is not None and to_number(cell, self.thousands) == target)
            ]
            if not self.rows:
                held = ", ".join(list(dict.fromkeys(cells))[:12])
                raise InputError(
                    f"{self.source}: no row has {self.name(column)} = {value}; it holds {held}. "
                    f"Correct {option('select')}"
                )


def omissions(notes: Sequence[str]) -> list[str]:
    """The notes that users are warned of, even when they did not ask how a file was read."""
    return [note for note in notes if "left out" in note]
