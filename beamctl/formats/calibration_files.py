"""A lab's own calibration measurements: a log of codes and readings, or each channel's S21."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.state_files import read_sweeps
from beamctl.formats.table import Table, frequency_groups, read_table
from beamctl.formats.touchstone import read_network
from beamctl.model.controls import Codes, Kind
from beamctl.model.units import Complexes, Floats, Ints

CODE_COLUMNS: dict[Kind, str] = {"phase": "ph", "attenuator": "att", "delay": "delay"}


@dataclass(frozen=True, eq=False)
class Log:
    """Codes as [reading, channel]. A log that states no frequency has None."""

    frequency_hz: float | None
    codes: Codes
    values: Complexes
    has_phase: bool


def is_log(path: Path) -> bool:
    return not path.is_dir() and not re.fullmatch(r"\.s\d+p", path.suffix.lower())


def read_channels(path: Path) -> tuple[Floats, Complexes]:
    """Frequencies, and S21 as [frequency, element]: a file for each, or one whose port 1 feeds the
    rest."""
    if path.is_dir():
        sweeps = read_sweeps(path)
        assert sweeps.frequencies_hz is not None
        if np.any(np.diff(sweeps.labels) != 1):
            raise InputError(
                f"{path}: number the files from the first element on, leaving none out"
            )
        return sweeps.frequencies_hz, sweeps.transmissions[:, 0]
    frequencies, parameters = read_network(path)
    return frequencies, parameters[:, 1:, 0]


def read_logs(path: Path) -> list[Log]:
    """One for each frequency."""
    table = read_table(path)
    columns = {kind: _numbered(table, prefix) for kind, prefix in CODE_COLUMNS.items()}
    if not any(columns.values()):
        raise InputError(f"{path}: no column holds codes; name them ph1, ph2 and so on")
    skipped = [column for each in columns.values() for column in each]
    values, has_phase = table.readings(skip=skipped)
    codes = {
        kind: np.column_stack([_codes(table, column) for column in each])
        for kind, each in columns.items()
        if each
    }
    return [
        Log(hertz, {kind: each[rows] for kind, each in codes.items()}, values[rows], has_phase)
        for hertz, rows in frequency_groups(table.frequencies_hz(), len(values))
    ]


def _numbered(table: Table, prefix: str) -> list[int]:
    pattern = rf"(?:{prefix}|{prefix}ase|{prefix}en)[ _]?(\d{{1,6}})"
    found = sorted(
        (int(match[1]), column)
        for column, name in enumerate(table.header)
        if (match := re.fullmatch(pattern, name.lower()))
    )
    numbers = [number for number, _ in found]
    if found and (numbers[0] > 1 or np.any(np.diff(numbers) != 1)):
        raise InputError(
            f"{table.source}: the `{prefix}` columns must count every channel once, from 1"
        )
    return [column for _, column in found]


def _codes(table: Table, column: int) -> Ints:
    numbers = table.numbers(column)
    if (wrong := np.flatnonzero((numbers != numbers.round()) | (np.abs(numbers) > 2**31))).size:
        raise InputError(
            f"{table.source}, line {table.rows[wrong[0]][0]}: `{table.header[column]}` must be a "
            "whole code"
        )
    return numbers.astype(int)
