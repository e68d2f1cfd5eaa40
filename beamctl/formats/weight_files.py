"""A list of weights as a table, a row for each element."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.levels import is_level, read_levels, require_whole
from beamctl.formats.quantities import Header
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Complexes, Floats


def element_column(table: Table) -> int | None:
    """The column that says which element a row is of."""
    named = [
        column
        for column, each in enumerate(table.header)
        if not is_level(each) and not each.means("place")
    ]
    for quantity in ("element", "count", "source"):
        if found := [column for column in named if table.header[column].means(quantity)]:
            if len(found) > 1:
                raise InputError(
                    f"{table.source}: {table.names(found)} could each be the element number; "
                    "rename all but one"
                )
            return found[0]
    return None


def weights_in(table: Table, options: LevelOptions) -> tuple[Complexes, list[str]]:
    """The weights in the elements' order, and notes on how they were read."""
    if not any(each.text for each in table.header) and not options.column:
        if len(table.rows) == 1:
            line, cells = table.rows[0]
            table = replace(
                table, header=[Header("")], rows=[(line, [each]) for each in cells if each]
            )
        if len(table.header) > 1:
            raise InputError(
                f"{table.source} has no column names; add a first row such as "
                f"`amplitude,phase_deg` or `re,im`, or give {option('column', 1)} and "
                f"{option('phase_column', 2)}"
            )
    index = element_column(table)
    columns = [
        column
        for column, each in enumerate(table.header)
        if column != index
        and (is_level(each) or not each.means("place"))
        and not each.means("code")
    ]
    readings = read_levels(table, columns, options, usual="field")
    require_whole(table, readings.values)
    numbers = None if index is None else _numbers(table, index)
    if index is None or numbers is None:
        table.notes.append("the rows are taken in the order of the bench's elements")
        weights = readings.values
    elif numbers.min() not in (0, 1) or np.any(np.diff(np.sort(numbers)) != 1):
        raise InputError(f"{table.source}: {table.name(index)} must count every element once")
    else:
        weights = readings.values[np.argsort(numbers)]
    if not readings.has_phase:
        table.notes.append(
            Doubt(f"it has no phase, so all are 0°; name one with {option('phase_column')}")
        )
    return weights, table.account(every_number_counts=True)


def _numbers(table: Table, column: int) -> Floats | None:
    """Names such as `P10:1` are in order of the one number that differs between them, if any."""
    if table.has_numbers(column):
        return table.numbers(column)
    found = [[int(each) for each in re.findall(r"\d{1,9}", text)] for text in table.texts(column)]
    if len(set(map(len, found))) == 1:
        differing = [each for each in zip(*found, strict=True) if len(set(each)) > 1]
        if len(differing) == 1:
            table.used.add(column)
            return np.array(differing[0], float)
    table.notes.append(
        Doubt(f"the names in {table.name(column)} give no order; check the rows' own")
    )
    return None


def read_weights(path: Path, options: LevelOptions) -> Complexes:
    table = read_table(path, options)
    weights, notes = weights_in(table, options)
    tell(path, [f"{len(weights)} weights ({table.kind})", *notes])
    return weights
