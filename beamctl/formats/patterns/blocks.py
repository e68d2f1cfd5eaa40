"""Blocks of numbers in a simulator's or a chamber's text."""

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import to_number
from beamctl.formats.grids import MAX_CELLS, check_size
from beamctl.model.units import Floats


def numbers_in(text: str, source: str, first_line: int) -> Floats:
    """All the numbers of a block of rows."""
    cells = text.split()
    check_size(len(cells), source)
    try:
        values = np.array(cells, float)
        if (np.abs(values) < 1e100).all() and "_" not in text:
            return values
    except ValueError:
        pass
    numbers = []
    for line, row in enumerate(text.split("\n"), first_line):
        for cell in row.split():
            if (number := to_number(cell)) is None or abs(number) > 1e100:
                raise InputError(
                    f"{source}, line {line}: {cell[:30]!r} is not a number; export the file again"
                )
            numbers.append(number)
    return np.array(numbers)


def rows_of(values: Floats, count: float, columns: int, source: str) -> Floats:
    if not 1 <= count <= MAX_CELLS or count != int(count) or len(values) != count * columns:
        raise InputError(
            f"{source} should have {count:g} rows of {columns} numbers, and has "
            f"{len(values) / columns:g}; export it again"
        )
    return values.reshape(-1, columns)
