"""A planar scan as a table: x and y, and one polarisation or both, with their phase."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.frequencies import frequency_column, frequency_groups
from beamctl.formats.levels import is_level, port_columns, read_levels, require_whole
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Complexes, Floats, Ints, format_hz

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "inch": 0.0254}
_NEAR = 1e-3


@dataclass(frozen=True, eq=False)
class ScanFile:
    """`fields` is [point, (v, h)], and zero but for the `ports` that the file has."""

    format: str
    points_m: Floats
    fields: Complexes
    ports: tuple[int, ...]
    frequency_hz: float | None
    notes: list[str]


def read_scan(path: Path, options: LevelOptions, frequency_hz: float | None) -> ScanFile:
    return scan_in(read_table(path, options), options, frequency_hz)


def is_scan(table: Table) -> bool:
    return all(_place_columns(table, axis) for axis in "xy")


def scan_in(table: Table, options: LevelOptions, frequency_hz: float | None) -> ScanFile:
    places = {axis: _place_columns(table, axis) for axis in "xyz"}
    if len(places["x"]) != 1 or len(places["y"]) != 1:
        raise InputError(
            f"{table.source}: a scan needs one column for x and one for y, such as `x_mm` and "
            f"`y_mm`; it has {table.names()}"
        )
    points = np.column_stack([_metres(table, places[axis][0]) for axis in "xy"])
    frequency, frequencies = frequency_column(table, options)
    used = {frequency, *(column for own in places.values() for column in own)}
    rest = [column for column in range(len(table.header)) if column not in used]
    named = dict(enumerate(port_columns(table, rest)))
    if options.column or not any(named.values()):
        named = {0: rest}
        table.notes.append("the one polarisation is taken to be v, along y")
    fields = np.zeros((len(points), 2), complex)
    for port, columns in named.items():
        if columns:
            readings = read_levels(table, columns, options)
            if not readings.has_phase:
                raise InputError(
                    f"{table.source}: {table.names(columns)} has no phase, and a scan needs it; "
                    "save real and imaginary parts, such as `v_re` and `v_im`"
                )
            fields[:, port] = readings.values
    require_whole(table, frequencies, *fields.T)
    stated_hz, rows = _at_frequency(table, frequencies, frequency_hz)
    for column in places["z"]:
        heights = table.numbers(column)[rows]
        if np.ptp(heights) > np.ptp(table.numbers(places["x"][0])) / 100:
            raise InputError(
                f"{table.source}: {table.name(column)} varies, so it holds several planes; choose "
                f"one with {option('select', f'{table.header[column].text}={heights[0]:g}')}"
            )
    ports = tuple(port for port, columns in named.items() if columns)
    return ScanFile(table.kind, points[rows], fields[rows], ports, stated_hz, table.notes)


def _place_columns(table: Table, axis: str) -> list[int]:
    return [at for at, each in enumerate(table.header) if each.has(axis) and not is_level(each)]


def _metres(table: Table, column: int) -> Floats:
    for unit, size in _METRES.items():
        if table.header[column].has(unit):
            return table.numbers(column) * size
    name = table.header[column].text
    raise InputError(f"{table.source}: {table.name(column)} has no unit; rename it, as `{name}_mm`")


def _at_frequency(
    table: Table, frequencies: Floats | None, wanted_hz: float | None
) -> tuple[float | None, Ints]:
    groups = frequency_groups(frequencies, len(table.rows))
    if frequencies is None or (wanted_hz is None and len(groups) == 1):
        return groups[0]
    hertz, rows = min(groups, key=lambda each: abs((each[0] or 0) - (wanted_hz or 0)))
    if wanted_hz is None or abs((hertz or 0) / wanted_hz - 1) > _NEAR:
        raise InputError(
            f"{table.source} has scans from {format_hz(frequencies.min())} to "
            f"{format_hz(frequencies.max())}; choose one of its own with "
            f"{option('frequency_hz', f'{hertz:.9g}')}"
        )
    return hertz, rows
