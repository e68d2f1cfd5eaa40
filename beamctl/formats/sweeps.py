"""Values against frequency: S21 from a network's file or a table, and an antenna's gain."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import tell
from beamctl.formats.frequencies import frequency_column
from beamctl.formats.levels import read_levels, require_whole
from beamctl.formats.networks import Network, network_format, read_network
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import Complexes, Floats

DIPOLE_DBI = 2.15


@dataclass(frozen=True, eq=False)
class Sweep:
    frequencies_hz: Floats
    values: Complexes
    has_phase: bool = True
    notes: tuple[str, ...] = ()


def read_s21(path: Path, options: LevelOptions) -> Sweep:
    if network_format(path):
        return sweep_of(Network(*read_network(path), {}), path)
    return sweep_in(read_table(path, options), options)


def sweep_of(network: Network, path: Path) -> Sweep:
    if network.parameters.shape[1] < 2:
        raise InputError(f"{path} has one port, so no S21; save a two-port file")
    return Sweep(network.frequencies_hz, network.parameters[:, 1, 0])


def sweep_in(table: Table, options: LevelOptions) -> Sweep:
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
    if np.any(np.diff(frequencies[order]) <= 0):
        raise InputError(f"{table.source} repeats a frequency; save one sweep in each file")
    notes = tuple(table.account())
    return Sweep(frequencies[order], readings.values[order], readings.has_phase, notes)


def read_gains(path: Path, options: LevelOptions) -> list[tuple[float, float]]:
    """A standard antenna's table, as pairs of a frequency in hertz and a gain in dBi."""
    table = read_table(path, options)
    column, frequencies = frequency_column(table, options)
    gains = [
        at
        for at, each in enumerate(table.header)
        if (at != column and each.has("dbi", "dbd")) or (each.has("gain") and each.has("db"))
    ]
    if frequencies is None or len(gains) != 1:
        raise InputError(
            f"{path} needs one column of frequencies and one of gains, such as `frequency_ghz` and "
            f"`gain_dbi`; it has {table.names()}"
        )
    require_whole(table, frequencies)
    is_over_dipole = table.header[gains[0]].has("dbd")
    values = table.numbers(gains[0]) + DIPOLE_DBI * is_over_dipole
    said = f"the gain is {table.name(gains[0])}, in {'dBd' if is_over_dipole else 'dBi'}"
    tell(path, [table.kind, said, *table.account()])
    return list(zip(frequencies.tolist(), values.tolist(), strict=True))
