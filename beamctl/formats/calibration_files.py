"""A lab's own calibration measurements: a log of codes and readings, or each channel's S21."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.code_columns import code_columns, codes_in
from beamctl.formats.frequencies import frequency_column, frequency_groups
from beamctl.formats.levels import read_levels
from beamctl.formats.state_files import read_folder
from beamctl.formats.table import Table
from beamctl.formats.touchstone import is_touchstone, read_network
from beamctl.model.controls import Codes
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Log:
    """Codes as [reading, channel]. A log that states no frequency has None."""

    frequency_hz: float | None
    codes: Codes
    values: Complexes
    has_phase: bool


def is_log(path: Path) -> bool:
    return not path.is_dir() and not is_touchstone(path)


def read_channels(path: Path, options: LevelOptions) -> tuple[Floats, Complexes]:
    """Frequencies, and S21 as [frequency, element]: from a folder, or from port 1 of one file."""
    if path.is_dir():
        sweeps = read_folder(path, options)
        assert sweeps.frequencies_hz is not None
        if np.any(np.diff(sweeps.labels) != 1):
            raise InputError(
                f"{path}: number the files from the first element on, leaving none out"
            )
        return sweeps.frequencies_hz, sweeps.transmissions[:, 0]
    frequencies, parameters = read_network(path)
    return frequencies, parameters[:, 1:, 0]


def logs_in(table: Table, options: LevelOptions) -> list[Log]:
    """One for each frequency. Rows without a reading are left out, with a note."""
    codes, (frequency, frequencies) = codes_in(table), frequency_column(table, options)
    taken = {frequency, *(column for each in code_columns(table).values() for column in each)}
    readings = read_levels(
        table, [each for each in range(len(table.header)) if each not in taken], options
    )
    known = np.flatnonzero(~np.isnan(readings.values + (0 if frequencies is None else frequencies)))
    if not known.size:
        raise InputError(f"{table.source} holds no readings; was the measurement cut short?")
    if len(known) < len(table.rows):
        table.notes.append(f"{len(table.rows) - len(known)} rows with empty cells were left out")
    return [
        Log(
            hertz,
            {kind: each[known[rows]] for kind, each in codes.items()},
            readings.values[known[rows]],
            readings.has_phase,
        )
        for hertz, rows in frequency_groups(
            None if frequencies is None else frequencies[known], len(known)
        )
    ]
