"""A pattern as a table: long, or wide with a column for each frequency, cut or angle."""

from typing import Any, Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt
from beamctl.formats.cells import to_measure
from beamctl.formats.frequencies import frequency_column, frequency_groups, in_hertz
from beamctl.formats.levels import (
    Readings,
    in_degrees,
    is_level,
    port_columns,
    read_levels,
    with_shared_unit,
)
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.formats.quantities import UNITS, Quantity, frequency_in
from beamctl.formats.table import Table
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Complexes, Floats

_DIRECTIONS: tuple[Quantity, ...] = ("angle", "azimuth", "elevation", "theta", "phi")
_BARE_ANGLES = {*UNITS["angle"], "position", "pos", "ang"}


def read(table: Table, options: ReadOptions) -> PatternFile:
    frequency, frequencies = frequency_column(table, options)
    numbered = _numbered(table)
    candidates = _angle_columns(table, options, frequency)
    if not candidates and frequencies is not None and len(numbered) > 2:
        return _angles_across(table, numbered, frequencies, options)
    angle, plane = _swept_and_fixed(table, candidates, options)
    angles = in_degrees(
        table, angle, table.numbers(angle, gaps=True), options.angle_unit, "angle_unit"
    )
    table.notes.append(f"the angle is {table.name(angle)}")
    planes = np.zeros(len(angles))
    kind: Literal["phi", "fixed", "none"] = "none"
    if plane is not None:
        planes = table.numbers(plane, gaps=True)
        kind = "phi" if table.header[plane].means("phi") else "fixed"
        planes = (
            np.degrees(planes)
            if table.header[plane].has("rad", "radians") or options.angle_unit == "rad"
            else planes
        )
    rest = [column for column in range(len(table.header)) if column not in (*candidates, frequency)]
    selectors = _selectors(table, rest)
    rest = [each for each in rest if each not in selectors or table.header[each].means("phase")]
    parts: dict[float | None, list[Samples]] = {}
    for (hertz, phi), columns in _column_groups(table, rest, numbered, options).items():
        readings, ports = _read_polarizations(table, columns, options)
        known = np.flatnonzero(
            np.isfinite(angles)
            & np.isfinite(planes)
            & ~np.isnan(readings.values)
            & (True if frequencies is None else ~np.isnan(frequencies))
        )
        if len(known) < len(angles):
            table.notes.append(
                Doubt(f"{len(angles) - len(known)} rows with empty cells were left out")
            )
        kind = kind if phi is None else "phi"
        for own, rows in (
            frequency_groups(
                None if frequencies is None or hertz else frequencies[known], len(known)
            )
            if known.size
            else ()
        ):
            rows = known[rows]
            at = planes[rows] if phi is None else np.full(len(rows), phi)
            parts.setdefault(hertz or own or _stated_frequency(table), []).append(
                Samples(
                    None,
                    angles[rows],
                    at,
                    readings.values[rows],
                    readings.has_phase,
                    None if ports is None else ports[rows],
                )
            )
    samples = [_joined(hertz, group) for hertz, group in parts.items()]
    facts = {"selectors": table.header[selectors[0]].text} if selectors else {}
    # A wide table has a note for each of its columns, and the first few speak for the rest.
    notes = [each for at, each in enumerate(table.account()) if at < 6 or isinstance(each, Doubt)]
    return PatternFile(table.source, table.kind, samples, kind, notes, facts)


def _numbered(table: Table) -> dict[int, float]:
    """The columns whose names are bare numbers or angles."""
    found = ((column, to_measure(header.text)) for column, header in enumerate(table.header))
    return {column: each[0] for column, each in found if each and each[1] in ("", "deg")}


def has_angles(table: Table, options: ReadOptions) -> bool:
    return len(_numbered(table)) > 2 or bool(_angle_columns(table, options, None))


def _stated_frequency(table: Table) -> float | None:
    """Finds the frequency in a table's title, if it names just one."""
    return (
        frequency_in(table.preamble)
        if table.preamble.lower().count("hz") == 1 and "freq" in table.preamble.lower()
        else None
    )


def _angle_columns(table: Table, options: ReadOptions, frequency: int | None) -> list[int]:
    header = table.header
    found = [
        column
        for column, each in enumerate(header)
        if each.means(*_DIRECTIONS)
        and not is_level(each)
        and not each.means("polarization", "offset")
        and not each.is_in("length")
        and not (options.phase_column and column in table.named(options.phase_column))
        and each.frequency_hz is None
        and each.phi_deg is None
    ]
    if options.angle_column is not None:
        return list(dict.fromkeys([table.named(options.angle_column)[0], *found]))
    # Without such a name, only the first column can be taken for the angle.
    first = next((column for column in range(len(header)) if any(table.texts(column))), 0)
    is_bare = header[first].words <= _BARE_ANGLES and first != frequency
    return found or [first] * is_bare


def _swept_and_fixed(
    table: Table, candidates: list[int], options: ReadOptions
) -> tuple[int, int | None]:
    if not candidates:
        raise InputError(
            f"{table.source}: none of {table.names()} is an angle; choose with "
            f"{option('angle_column')}"
        )
    header = table.header
    counts = {column: len(set(table.texts(column)) - {""}) for column in candidates}
    swept = (
        candidates[:1]
        if options.angle_column
        else [column for column in candidates if counts[column] > 1] or candidates[:1]
    )
    if len(swept) == 2:
        for first, second in (swept, swept[::-1]):
            if (header[first].means("theta") and header[second].means("phi")) or (
                header[first].means("azimuth") and header[second].means("elevation")
            ):
                return first, second
    if len(swept) > 1:
        raise InputError(
            f"{table.source}: {table.names(swept)} could each be the angle; choose with "
            f"{option('angle_column')}"
        )
    fixed = [
        column
        for column in candidates
        if column not in swept
        and header[column].means("phi", "theta", "elevation")
        and counts[column]
    ]
    return swept[0], fixed[0] if fixed else None


def _selectors(table: Table, columns: list[int]) -> list[int]:
    """Columns with a few values, which may tell stacked cuts apart. Some always do."""
    found = []
    for column in columns:
        held, header = list(dict.fromkeys(table.texts(column))), table.header[column]
        if (
            len(held) > 1
            and not is_level(header)
            and (header.means("polarization") or header.words == {"beam"})
        ):
            raise InputError(
                f"{table.source}: {table.name(column)} takes the values {', '.join(held[:8])}; "
                f"choose with {option('select', f'{header.text}={held[0]}')}"
            )
        if (
            1 < len(held) <= len(table.rows) / 5
            and header.text
            and not is_level(header)
            and to_measure(header.text) is None
            and not header.frequency_hz
            and len(columns) > 1
        ):
            found.append(column)
    return found


def _column_groups(
    table: Table, columns: list[int], numbered: dict[int, float], options: ReadOptions
) -> dict[tuple[float | None, float | None], list[int]]:
    """Groups columns by the frequency and φ that their names hold."""
    groups: dict[tuple[float | None, float | None], list[int]] = {}
    chosen = table.named(options.column) if options.column else columns
    for column in columns:
        header, hertz = table.header[column], table.header[column].frequency_hz
        if column in numbered and len(chosen) > 1:
            where = (
                f"{table.source}: the column name {header.text}, if it is a frequency (or else "
                "choose one with --column),"
            )
            hertz = float(in_hertz(np.array([numbered[column]]), None, options, where)[0])
        groups.setdefault((hertz, header.phi_deg), []).append(column)
    labelled = {key: group for key, group in groups.items() if key != (None, None)} or groups
    wanted = {key: group for key, group in labelled.items() if set(group) & set(chosen)}
    return wanted or {(None, None): columns}


def _joined(hertz: float | None, group: list[Samples]) -> Samples:
    ports: list[Any] = [each.ports for each in group if each.ports is not None]
    return Samples(
        hertz,
        np.concatenate([each.angles_deg for each in group]),
        np.concatenate([each.planes_deg for each in group]),
        np.concatenate([each.values for each in group]),
        all(each.has_phase for each in group),
        np.concatenate(ports) if len(ports) == len(group) else None,
    )


def _read_polarizations(
    table: Table, columns: list[int], options: ReadOptions
) -> tuple[Readings, Complexes | Floats | None]:
    """The readings; and where they are the total of columns for `v` and `h`, those as [row, 2]."""
    own = port_columns(table, columns)
    if not all(own) or options.column or options.polarization not in (None, "total"):
        return read_levels(table, _of_polarization(table, columns, options), options), None
    both = [read_levels(table, each, options) for each in own]
    ports, has_phase = (
        np.column_stack([each.values for each in both]),
        all(each.has_phase for each in both),
    )
    stronger = ports[:, np.nansum(np.abs(ports) ** 2, axis=0).argmax()]
    total = np.linalg.norm(ports, axis=1) * np.exp(1j * np.angle(stronger))
    return Readings(total, has_phase), ports if has_phase else np.abs(ports)


def _of_polarization(table: Table, columns: list[int], options: ReadOptions) -> list[int]:
    if (wanted := options.polarization) is None:
        return columns
    if found := [
        column
        for column in columns
        if table.header[column].has(wanted, f"e{wanted}", f"{wanted}pol")
    ]:
        return found
    raise InputError(
        f"{table.source}: none of {table.names(columns)} is named {wanted}; choose with "
        f"{option('column')}"
    )


def _angles_across(
    table: Table, numbered: dict[int, float], frequencies: Floats, options: ReadOptions
) -> PatternFile:
    columns, angles = list(numbered), np.array(list(numbered.values()))
    angles = in_degrees(table, columns[0], angles, options.angle_unit, "angle_unit")
    options = with_shared_unit(table, columns, options)
    values = np.column_stack([read_levels(table, [column], options).values for column in columns])
    empty = int(np.isnan(values + frequencies[:, None]).sum())
    gaps = [Doubt(f"{empty} empty cells were left out")] * bool(empty)
    samples = [
        Samples(float(hertz), angles[known], 0 * angles[known], row[known], False)
        for hertz, row in zip(frequencies, values, strict=True)
        if (known := ~np.isnan(row)).any() and not np.isnan(hertz)
    ]
    return PatternFile(
        table.source,
        table.kind,
        samples,
        "none",
        ["each row is a frequency, and each column an angle", *table.notes[:1], *gaps],
    )
