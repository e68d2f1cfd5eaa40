"""A list of weights as a table, a row for each element."""

from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.levels import read_levels, require_whole
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import Complexes

INDEX_WORDS = ("element", "index", "channel", "ch", "n", "port", "no")


def weights_in(table: Table, options: LevelOptions) -> Complexes:
    index = (
        table.find("element number", "element")
        if any(each.has("element") for each in table.header)
        else table.find("element number", *INDEX_WORDS)
    )
    if len(table.header) > 1 and not any(each.text for each in table.header) and not options.column:
        raise InputError(
            f"{table.source} has no column names; add a first row such as `amplitude,phase_deg` or "
            "`re,im`"
        )
    columns = [
        column
        for column, each in enumerate(table.header)
        if column != index and not each.has("x", "y", "code")
    ]
    weights = read_levels(table, columns, options, usual="field").values
    require_whole(table, weights)
    if index is None:
        return weights
    numbers = table.numbers(index)
    if numbers.min() not in (0, 1) or np.any(np.diff(np.sort(numbers)) != 1):
        raise InputError(f"{table.source}: {table.name(index)} must count every element once")
    return weights[np.argsort(numbers)]


def read_weights(path: Path, options: LevelOptions) -> Complexes:
    return weights_in(read_table(path, options), options)
