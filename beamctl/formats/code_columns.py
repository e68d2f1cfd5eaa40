"""Codes as the columns ph1 … phN, att1 … and delay1 …, in logs and codebooks."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.labels import read_labels
from beamctl.formats.table import Table
from beamctl.model.controls import Codes, Kind
from beamctl.model.units import Ints

CODE_COLUMNS: dict[Kind, str] = {"phase": "ph", "attenuator": "att", "delay": "delay"}


def code_columns(table: Table) -> dict[Kind, list[int]]:
    found = {kind: _numbered(table, prefix) for kind, prefix in CODE_COLUMNS.items()}
    return {kind: columns for kind, columns in found.items() if columns}


def codes_in(table: Table) -> Codes:
    """Reads a table's codes, as [row, channel] for each kind of control."""
    if not (columns := code_columns(table)):
        raise InputError(f"{table.source}: no column holds codes; name them ph1, ph2 and so on")
    return {
        kind: np.column_stack([_codes(table, column) for column in each])
        for kind, each in columns.items()
    }


def _numbered(table: Table, prefix: str) -> list[int]:
    pattern = rf"{prefix}(?:ase|en)?[ _]?([0-9]{{1,6}})"
    matches = (re.fullmatch(pattern, header.text.lower()) for header in table.header)
    found = sorted((int(match[1]), column) for column, match in enumerate(matches) if match)
    numbers = [number for number, _ in found]
    if found and (numbers[0] > 1 or np.any(np.diff(numbers) != 1)):
        raise InputError(
            f"{table.source}: the `{prefix}` columns must count every channel once, from 1"
        )
    return [column for _, column in found]


def _codes(table: Table, column: int) -> Ints:
    texts = table.texts(column)
    if any(re.match("0[xb]|0[01]{2}", each.lower()) for each in texts) and (
        not all(map(str.isdecimal, texts)) or set("".join(texts)) <= {"0", "1"}
    ):
        table.used.add(column)
        base = "hex" if any("x" in each.lower() for each in texts) else "binary"
        table.notes.append(f"the codes are in {base}")
        numbers = read_labels(texts, table.header[column], base, table.source).values
    else:
        numbers = table.numbers(column)
    if (wrong := np.flatnonzero((numbers != numbers.round()) | (np.abs(numbers) > 2**31))).size:
        raise InputError(
            f"{table.source}, line {table.rows[wrong[0]][0]}: {table.name(column)} must be a whole "
            "code"
        )
    return numbers.astype(int)
