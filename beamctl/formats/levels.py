"""A table's levels and phases. Where their units are in doubt, it says so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.headers import Header
from beamctl.formats.table import Table
from beamctl.model.read_options import LevelOptions, ReadOptions, option
from beamctl.model.units import Complexes, Floats, from_db

DECIBELS = ("db", "dbm", "dbi", "dbd", "dbc", "dbw", "dbv", "dbuv", "dbic", "dbfs", "logmag")
_REAL, _IMAGINARY = ("re", "real"), ("im", "imag", "imaginary")
_PHASE = ("phase", "pha", "ph", "arg", "ang")
_ANGULAR = ("deg", "degree", "degrees", "rad", "radian", "radians")
_LOWEST_LINEAR = -1.5
_POWER = ("power", "pwr", "gain", "directivity", "dir", "intensity")
_FIELD = ("field", "amp", "ampl", "amplitude", "mag", "magnitude", "abs", "voltage", "weight")
_LEVEL = (
    *DECIBELS,
    *_POWER,
    *_FIELD,
    "level",
    "signal",
    "rssi",
    "loss",
    "w",
    "mw",
    "s21",
    "linear",
    "lin",
)
# Words that tell the wanted trace from others beside it, in order of preference.
_PREFERRED = ("measured", "s21", "weight", "total")
# Columns of settings or bookkeeping, which are never the reading.
_NOT_LEVELS = ("ax", "tx", "source", "input", "time", "timestamp")


@dataclass(frozen=True, eq=False)
class Readings:
    """The fields read from a table, with NaN where a cell is empty."""

    values: Complexes
    has_phase: bool


def is_level(header: Header) -> bool:
    return header.has(*_LEVEL, *_REAL, *_IMAGINARY, "phase")


def read_levels(
    table: Table,
    columns: Sequence[int],
    options: LevelOptions,
    usual: Literal["field"] | None = None,
) -> Readings:
    """Reads fields from those `columns` that hold real and imaginary parts, or level and phase.

    `usual` is the unit of an amplitude that states none, where only one makes sense.
    """
    header = table.header
    if options.column is not None:
        named = [column for column in table.named(options.column) if column in columns]
        if len(named) == 1 and not header[named[0]].has(*_REAL, *_IMAGINARY):
            return _polar(table, named[0], _phase_of(table, named[0], columns), options, usual)
        columns = named
    for word in _PREFERRED:
        if any(header[column].has(word) and is_level(header[column]) for column in columns):
            columns = [
                column
                for column in columns
                if header[column].has(word) or header[column].words <= {*_PHASE, *_ANGULAR}
            ]
    real, imaginary = (
        [column for column in columns if header[column].has(*words)]
        for words in (_REAL, _IMAGINARY)
    )
    if len(real) == len(imaginary) == 1:
        table.notes.append(f"the level is from {table.names(real + imaginary)}")
        parts = [_bounded(table, column, 1e100) for column in real + imaginary]
        return Readings(parts[0] + 1j * parts[1], True)
    phases = [column for column in columns if _is_phase(header[column])]
    rest = [
        column
        for column in columns
        if column not in phases and not header[column].has(*_NOT_LEVELS)
    ]
    levels = [column for column in rest if is_level(header[column])] or [
        column for column in rest if _holds_numbers(table, column)
    ]
    in_db = [column for column in levels if header[column].has(*DECIBELS)]
    if len(in_db) == 1 and all(
        header[column].has("linear", "lin", "w", "mw") for column in levels if column not in in_db
    ):
        levels = in_db
    if not levels and usual and len(phases) == 1:
        return Readings(np.exp(1j * _radians(table, phases[0], options)), True)
    if len(levels) != 1:
        doubt = (
            f"{table.names(levels)} could each be the level"
            if levels
            else f"none of {table.names()} is a level"
        )
        raise InputError(f"{table.source}: {doubt}; choose with {option('column')}")
    return _polar(table, levels[0], _phase_of(table, levels[0], columns), options, usual)


def with_shared_unit(table: Table, columns: Sequence[int], options: ReadOptions) -> ReadOptions:
    """Columns of one kind share a unit, so one that is plainly in dB settles the rest."""
    in_db = any((table.numbers(column, gaps=True) < _LOWEST_LINEAR).any() for column in columns)
    unit = options.level_unit or ("db" if in_db else None)
    return options.model_copy(update={"level_unit": unit})


def require_whole(table: Table, *columns: Floats | Complexes | None) -> None:
    """Refuses empty cells, for tables in which every row counts."""
    for values in columns:
        if values is not None and np.isnan(values).any():
            line = table.rows[int(np.isnan(values).argmax())][0]
            raise InputError(f"{table.source}, line {line}: a value is missing; fill it in")


def _is_phase(header: Header) -> bool:
    return header.has(*_PHASE, *_ANGULAR) and not header.has(*DECIBELS)


def _holds_numbers(table: Table, column: int) -> bool:
    try:
        return not np.isnan(table.numbers(column, gaps=True)).all()
    except InputError:
        return False


def _phase_of(table: Table, level: int, columns: Sequence[int]) -> int | None:
    """The only phase column, or else the one that follows the level."""
    phases = [column for column in columns if column != level and _is_phase(table.header[column])]
    return phases[0] if len(phases) == 1 else level + 1 if level + 1 in phases else None


def _polar(
    table: Table, level: int, phase: int | None, options: LevelOptions, usual: str | None
) -> Readings:
    values = table.numbers(level, gaps=True)
    unit = options.level_unit or _level_unit(table, level, values[np.isfinite(values)], usual)
    if unit in ("db", "loss_db"):
        _bounded(table, level, 1000)
        sizes = from_db(values if unit == "db" else -np.where(np.isinf(values), np.inf, values))
    else:
        values = _bounded(table, level, 1e100)
        if (values < 0).any() and not (usual and unit == "field"):
            raise InputError(
                f"{table.source}: {table.name(level)} has negative values, so it is no linear "
                f"{unit}; correct {option('level_unit')}"
            )
        sizes = values if unit == "field" else np.sqrt(values)
    said = {"db": "in dB", "loss_db": "as a loss in dB"}.get(unit, f"as linear {unit}")
    table.notes.append(
        f"the level is {table.name(level)}, {said}"
        + ("" if phase is None else f", with the phase in {table.name(phase)}")
    )
    turn = 0.0 if phase is None else _radians(table, phase, options)
    return Readings(np.asarray(sizes * np.exp(1j * turn)), phase is not None)


def _bounded(table: Table, column: int, most: float) -> Floats:
    values = table.numbers(column, gaps=True)
    wrong = np.flatnonzero(
        np.abs(values) > most if most > 1000 else np.isfinite(values) & (np.abs(values) > most)
    )
    if wrong.size:
        raise InputError(
            f"{table.source}, line {table.rows[wrong[0]][0]}: {values[wrong[0]]:g} is no likely "
            f"{table.name(column)}; correct it or remove the row"
        )
    return values


def _level_unit(table: Table, column: int, values: Floats, usual: str | None) -> str:
    header = table.header[column]
    if header.has(*DECIBELS):
        is_loss = header.has("loss", "attenuation", "atten") and values.sum() > 0
        return "loss_db" if is_loss else "db"
    is_linear = header.has("linear", "lin", "ratio")
    if header.has("w", "mw", "watt", "watts", "uw") or (is_linear and header.has(*_POWER)):
        return "power"
    if header.has("v", "mv", "volt", "volts") or (is_linear and header.has(*_FIELD, "s21")):
        return "field"
    if values.min(initial=0) < _LOWEST_LINEAR:
        return "db"
    if usual and not header.has(*_POWER) and values.max(initial=0) > 0:
        return usual
    raise InputError(
        f"{table.source}: {table.name(column)} could be in dB, a linear field or a linear power; "
        f"say which with {option('level_unit', 'db, field or power')}"
    )


def _radians(table: Table, column: int, options: LevelOptions) -> Floats:
    values = _bounded(table, column, 1e9)
    return np.radians(in_degrees(table, column, values, options.phase_unit, "phase_unit"))


def in_degrees(table: Table, column: int, values: Floats, given: str | None, key: str) -> Floats:
    header, known = table.header[column], np.abs(values[np.isfinite(values)])
    unit = given or (
        "rad"
        if header.has("rad", "radian", "radians")
        else "deg"
        if header.has(*_ANGULAR)
        else None
    )
    if unit is None and 0 < known.max(initial=0) < 2 * np.pi + 0.1:
        raise InputError(
            f"{table.source}: {table.name(column)} stays within ±2π, so it could be radians or "
            f"degrees; say which with {option(key, 'deg or rad')}"
        )
    return np.degrees(values) if unit == "rad" else values


def port_columns(table: Table, columns: Sequence[int]) -> list[list[int]]:
    """Those of `columns` that are named for polarisation `v`, and those for `h`."""
    return [
        [
            column
            for column in columns
            if table.header[column].has(*words)
            and (is_level(table.header[column]) or _is_phase(table.header[column]))
        ]
        for words in (("v", "vertical", "vpol"), ("h", "horizontal", "hpol"))
    ]
