"""A list of weights as a table, a row for each element."""

from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.table import parse_table
from beamctl.formats.text import read_text
from beamctl.model.units import Complexes


def read_weights(path: Path) -> Complexes:
    table = parse_table(read_text(path), str(path))
    index = table.find("element number", {"element", "index"})
    weights = table.complex_values()
    if index is None:
        return weights
    numbers = table.numbers(index)
    if numbers.min() not in (0, 1) or np.any(np.diff(np.sort(numbers)) != 1):
        raise InputError(f"{path}: `{table.header[index]}` must count every element once")
    return weights[np.argsort(numbers)]
