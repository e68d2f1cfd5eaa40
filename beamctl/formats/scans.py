"""A planar scan as a table: x and y, and one polarisation or both, with their phase."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.cells import to_number
from beamctl.formats.frequencies import frequency_column, frequency_groups, in_hertz
from beamctl.formats.grids import Rows, is_binary_table
from beamctl.formats.levels import is_level, port_columns, read_levels, require_whole
from beamctl.formats.patterns.blocks import numbers_in
from beamctl.formats.quantities import UNITS, Header
from beamctl.formats.table import Table
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import decode, read_bytes
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Complexes, Floats, Ints, format_hz

_ROBOT_HEADING = re.compile(
    r"^[ \t]*Freq\w*[ \t]*([,;\t])\s*X\s*\1\s*Y\s*\1\s*Z\s*\1(\s*\d.*)$",
    re.MULTILINE | re.IGNORECASE,
)
_NEAR = 1e-3


@dataclass(frozen=True, eq=False)
class ScanFile:
    """`fields` is [point, (v, h)], and zero but for the `ports` that the file has.

    `distance_m` is from the antenna, where the file says so.
    """

    format: str
    points_m: Floats
    fields: Complexes
    ports: tuple[int, ...]
    frequency_hz: float | None
    notes: list[str]
    distance_m: float | None = None
    frequencies_hz: Floats | None = None


def read_scan(path: Path, options: LevelOptions, frequency_hz: float | None) -> ScanFile:
    data = read_bytes(path)
    scan = robot_scan(data, str(path), options, frequency_hz) or scan_in(
        parse_table(data, str(path), options), options, frequency_hz
    )
    tell(path, [f"a planar scan ({scan.format})", *scan.notes])
    return scan


def robot_scan(
    data: bytes,
    source: str,
    options: LevelOptions,
    frequency_hz: float | None,
    any_frequency: bool = False,
) -> ScanFile | None:
    """Reads rows of `Point n, x, y, z, re, im, re, im, …`, under a row of each frequency twice.

    It gives None for any other layout. With `any_frequency`, the middle one will do.
    """
    text = "" if is_binary_table(data) else decode(data, source)
    if not (headings := list(_ROBOT_HEADING.finditer(text[:400_000]))):
        return None
    heading = headings[-1]
    preamble, mark, first = (
        text[: heading.start()],
        heading[1],
        text.count("\n", 0, heading.start()) + 1,
    )
    stated = numbers_in(heading[2].replace(mark, " "), source, first)
    if not np.array_equal(stated[::2], stated[1::2]):
        raise InputError(
            f"{source}, line {first}: expected each frequency twice, for its two parts"
        )
    frequencies = in_hertz(stated[::2], None, options, f"{source}, line {first},")
    wanted_hz = frequency_hz or (frequencies[len(frequencies) // 2] if any_frequency else None)
    hertz, [at, *_] = _at_frequency(source, frequencies, len(frequencies), wanted_hz)
    rows: Rows = []
    for line, row in enumerate(text[heading.end() :].split("\n"), first):
        if len(cells := [each.strip() for each in row.strip(f"{mark} ").split(mark)]) > 1:
            if len(cells) != len(stated) + 4:
                raise InputError(
                    f"{source}, line {line}: expected {len(stated) + 4} values and found "
                    f"{len(cells)}; was the scan cut short?"
                )
            rows.append((line, cells[1:4] + cells[4 + 2 * at : 6 + 2 * at]))
    unit = re.search(r"\bX ?[(\[](\w+)", preamble, re.IGNORECASE)
    if not rows or not unit:
        raise InputError(f"{source} needs rows of points, and their unit above them, as in X(mm)")
    polarized = re.search(r"POLARI[SZ]ATION\W+([HV])", preamble, re.IGNORECASE)
    is_crossed = bool(re.search(r"\b(X|CROSS)[- ]?POL", preamble, re.IGNORECASE))
    port = "vh"[(polarized[1].lower() == "h") != is_crossed] + "_" if polarized else ""
    names = [*(f"{axis}_{unit[1]}" for axis in "xyz"), f"{port}re", f"{port}im"]
    table = Table(source, "a robot's points", list(map(Header, names)), rows, "", "")
    table.keep(options.select or {})
    scan = replace(scan_in(table, options, None), frequency_hz=hertz, frequencies_hz=frequencies)
    start = re.search(r"Distance AUT.*?\((\w+)\)\s*:\s*([\d.]+)", preamble, re.IGNORECASE)
    if start and start[1].lower() in UNITS["length"] and (size := to_number(start[2])):
        distance_m = size * UNITS["length"][start[1].lower()] + float(_metres(table, 2).mean())
        notes = [each for each in scan.notes if not each.startswith("`z_")]
        said = f"it gives {1000 * distance_m:g} mm from the antenna"
        return replace(scan, distance_m=distance_m, notes=[*notes, said])
    return scan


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
    stated_hz, rows = _at_frequency(table.source, frequencies, len(points), frequency_hz)
    for column in places["z"]:
        heights = table.numbers(column)[rows]
        if np.ptp(heights) > np.ptp(table.numbers(places["x"][0])) / 100:
            raise InputError(
                f"{table.source}: {table.name(column)} varies, so it holds several planes; choose "
                f"one with {option('select', f'{table.header[column].text}={heights[0]:g}')}"
            )
        if heights.any():
            said = f"{table.name(column)} is {heights[0]:g}, and was not taken for the distance"
            table.notes.append(
                Doubt(f"{said}; that comes from {option('distance_m')} or the bench")
            )
    ports = tuple(port for port, columns in named.items() if columns)
    return ScanFile(table.kind, points[rows], fields[rows], ports, stated_hz, table.account())


def _place_columns(table: Table, axis: str) -> list[int]:
    return [at for at, each in enumerate(table.header) if each.has(axis) and not is_level(each)]


def _metres(table: Table, column: int) -> Floats:
    if unit := table.header[column].unit("length"):
        return table.numbers(column) * UNITS["length"][unit]
    name = table.header[column].text
    raise InputError(f"{table.source}: {table.name(column)} has no unit; rename it, as `{name}_mm`")


def _at_frequency(
    source: str, frequencies: Floats | None, count: int, wanted_hz: float | None
) -> tuple[float | None, Ints]:
    groups = frequency_groups(frequencies, count)
    if frequencies is None or (wanted_hz is None and len(groups) == 1):
        return groups[0]
    hertz, rows = min(groups, key=lambda each: abs((each[0] or 0) - (wanted_hz or 0)))
    if wanted_hz is None or abs((hertz or 0) / wanted_hz - 1) > _NEAR:
        raise InputError(
            f"{source} has scans from {format_hz(frequencies.min())} to "
            f"{format_hz(frequencies.max())}; choose one of its own with "
            f"{option('frequency_hz', f'{hertz:.9g}')}"
        )
    return hertz, rows
