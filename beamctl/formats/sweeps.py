"""Values against frequency: S21 from a Touchstone file or a CSV, and an antenna's gain."""

from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.frequencies import frequency_column
from beamctl.formats.levels import read_levels, require_whole
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.formats.touchstone import is_touchstone, read_network
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import Complexes, Floats


def read_s21(path: Path, options: LevelOptions) -> tuple[Floats, Complexes]:
    if not is_touchstone(path):
        return sweep_in(read_table(path, options), options)
    frequencies, parameters = read_network(path)
    if parameters.shape[1] < 2:
        raise InputError(f"{path} has one port, so no S21; save a two-port file")
    return frequencies, parameters[:, 1, 0]


def sweep_in(table: Table, options: LevelOptions) -> tuple[Floats, Complexes]:
    column, frequencies = frequency_column(table, options)
    if frequencies is None:
        raise InputError(f"{table.source}: none of {table.names()} is a frequency")
    traces = {word for each in table.header for word in each.words if word[1:].isdigit()}
    if traces and "s21" not in traces and not options.column:
        raise InputError(
            f"{table.source} holds {', '.join(sorted(traces)).upper()}, and no S21; measure that, "
            "or choose with --column"
        )
    readings = read_levels(
        table, [each for each in range(len(table.header)) if each != column], options
    )
    require_whole(table, frequencies, readings.values)
    order = np.argsort(frequencies)
    if not readings.has_phase or np.any(np.diff(frequencies[order]) <= 0):
        raise InputError(f"{table.source} must hold one sweep, with its phase; save it again")
    return frequencies[order], readings.values[order]


def read_gains(path: Path, options: LevelOptions) -> list[tuple[float, float]]:
    """A standard antenna's table, as pairs of a frequency in hertz and a gain in dBi."""
    table = read_table(path, options)
    column, frequencies = frequency_column(table, options)
    gains = [at for at, each in enumerate(table.header) if at != column and each.has("dbi", "db")]
    gains = [at for at in gains if table.header[at].has("gain", "dbi")]
    if frequencies is None or len(gains) != 1:
        raise InputError(
            f"{path} needs one column of frequencies and one of gains, such as `frequency_ghz` and "
            f"`gain_dbi`; it has {table.names()}"
        )
    require_whole(table, frequencies)
    return list(zip(frequencies.tolist(), table.numbers(gains[0]).tolist(), strict=True))
