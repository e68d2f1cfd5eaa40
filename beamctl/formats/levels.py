"""A table's levels and phases. Where they could mean two things, it asks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.quantities import UNITS, Header
from beamctl.formats.table import Table
from beamctl.model.read_options import LevelOptions, ReadOptions, option
from beamctl.model.units import Complexes, Floats, from_db

_LOWEST_LINEAR = -1.5
# Words that tell the wanted trace from others beside it, in order of preference.
_PREFERRED = ("measured", "s21", "weight", "total")


@dataclass(frozen=True, eq=False)
class Readings:
    """The fields read from a table, with NaN where a cell is empty."""

    values: Complexes
    has_phase: bool


def is_level(header: Header) -> bool:
    """Whether it is named for a part of a reading: its size, its phase, or a complex part."""
    return (
        header.means("level", "field", "power", "loss", "linear", "real", "imaginary")
        or header.is_in("decibels", "power")
        or header.has("phase")
    )


def is_phase(header: Header) -> bool:
    """Whether it could be some reading's phase."""
    is_angular = header.means("phase", "angle") or header.is_in("angle")
    return is_angular and not header.is_in("decibels") and not header.means("real", "imaginary")


def read_levels(
    table: Table,
    columns: Sequence[int],
    options: LevelOptions,
    usual: Literal["field"] | None = None,
) -> Readings:
    """Reads fields from those `columns` that hold real and imaginary parts, or level and phase.

    `usual` is the unit of an amplitude that states none, where only one makes sense.
    """
    header, sizes = table.header, _candidates(table, columns, options)
    for parts in _complex_pairs(table, sizes):
        table.notes.append(f"the level is from {table.names(parts)}")
        real, imaginary = (_bounded(table, column, 1e100) for column in parts)
        return Readings(real + 1j * imaginary, True)
    levels = [each for each in sizes if is_level(header[each])] or list(
        filter(table.has_numbers, sizes)
    )
    if len(levels) > 1:
        # Analysers pad a trace that has no phase with zeros.
        levels = [each for each in levels if set(table.numbers_or_none(each)) != {0}] or levels
    in_db = [each for each in levels if header[each].is_in("decibels")]
    others = [header[each] for each in levels if each not in in_db]
    if len(in_db) == 1 and all(each.has("linear", "lin") or each.is_in("power") for each in others):
        levels = in_db
    if not levels and usual and (phase := _phase_of(table, None, columns, options)) is not None:
        table.notes.append(f"the phase is {table.name(phase)}, and all the amplitudes are equal")
        return Readings(np.exp(1j * _radians(table, phase, options)), True)
    if len(levels) != 1:
        doubt = (
            f"{table.names(levels)} could each be the level"
            if levels
            else f"none of {table.names()} is a level"
        )
        raise InputError(f"{table.source}: {doubt}; choose with {option('column')}")
    return _polar(table, levels[0], _phase_of(table, levels[0], columns, options), options, usual)


def _candidates(table: Table, columns: Sequence[int], options: LevelOptions) -> list[int]:
    """The columns that may hold the reading's size or its complex parts."""
    header, phase = table.header, table.named(options.phase_column) if options.phase_column else []
    if options.column is not None:
        columns = [each for each in table.named(options.column) if each in columns]
        if len(columns) == 1:
            return columns
    found = [each for each in columns if not is_phase(header[each]) and each not in phase]
    found = [each for each in found if not header[each].means("bookkeeping")]
    levels = [each for each in found if is_level(header[each])]
    if any(not header[each].means("reflection") for each in levels):
        found = [each for each in found if not header[each].means("reflection")]
    for word in _PREFERRED:
        found = [each for each in found if each in levels and header[each].has(word)] or found
    return found


def _complex_pairs(table: Table, columns: Sequence[int]) -> list[list[int]]:
    """The one pair of a real and an imaginary part, or of I and Q, if there is just one."""
    header = table.header
    pairs = (
        [[each for each in columns if header[each].means(part)] for part in ("real", "imaginary")],
        [[each for each in columns if header[each].has(part)] for part in "iq"],
    )
    return [real + imaginary for real, imaginary in pairs if len(real) == len(imaginary) == 1]


def _phase_of(
    table: Table, level: int | None, columns: Sequence[int], options: LevelOptions
) -> int | None:
    """The column that holds this level's own phase, and not that of something beside it."""
    if options.phase_column is not None:
        return table.named(options.phase_column)[0]
    header = table.header
    own = frozenset() if level is None else header[level].words
    others = [each.words for at, each in enumerate(header) if at != level and not is_phase(each)]
    shared = {}
    for column in (each for each in columns if each != level and is_phase(header[each])):
        subject = header[column].beside("phase", "angle", "linear")
        foreign = subject - own
        is_anothers = any(foreign & words for words in others) or any(
            re.fullmatch(r"s\d\d", word) and word != "s21" for word in foreign
        )
        is_named = header[column].means("phase") and not Header(" ".join(foreign)).means(
            "reflection", "nominal", "bookkeeping"
        )
        if not foreign or (is_named and not is_anothers):
            shared[column] = len(subject & own), not foreign, header[column].means("phase")
    best = [column for column, each in shared.items() if each == max(shared.values())]
    if len(best) > 1 and level is not None and level + 1 in best:
        return level + 1
    if len(best) > 1:
        raise InputError(
            f"{table.source}: {table.names(best)} could each be the phase; choose with "
            f"{option('phase_column')}"
        )
    return best[0] if best else None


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
        f"the level is {table.name(level)}, {said}, with "
        + ("no phase" if phase is None else f"the phase in {table.name(phase)}")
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
    is_loss = header.means("loss") and values.sum() > 0
    if header.is_in("decibels"):
        return "loss_db" if is_loss else "db"
    is_linear = header.means("linear") and not is_loss
    if header.is_in("power") or (is_linear and header.means("power")):
        return "power"
    if header.is_in("field") or (is_linear and (header.means("field") or header.has("s21"))):
        return "field"
    if not is_loss and (
        values.min(initial=0) < _LOWEST_LINEAR or re.search(r"log ?mag", table.preamble.lower())
    ):
        return "db"
    if usual and not header.means("power", "loss") and values.max(initial=0) > 0:
        return usual
    units = "loss_db, if it is a loss in dB" if is_loss else "db, field or power"
    raise InputError(
        f"{table.source}: {table.name(column)} could be in dB, a linear field or a linear power; "
        f"say which with {option('level_unit', units)}"
    )


def _radians(table: Table, column: int, options: LevelOptions) -> Floats:
    values = _bounded(table, column, 1e9)
    return np.radians(in_degrees(table, column, values, options.phase_unit, "phase_unit"))


def in_degrees(table: Table, column: int, values: Floats, given: str | None, key: str) -> Floats:
    unit, known = given or table.header[column].unit("angle"), np.abs(values[np.isfinite(values)])
    if unit is None and 0 < known.max(initial=0) < 2 * np.pi + 0.1:
        raise InputError(
            f"{table.source}: {table.name(column)} stays within ±2π, so it could be radians or "
            f"degrees; say which with {option(key, 'deg or rad')}"
        )
    return values if UNITS["angle"][unit or "deg"] == 1 else np.degrees(values)


def port_columns(table: Table, columns: Sequence[int]) -> list[list[int]]:
    """Those of `columns` that are named for polarisation `v`, and those for `h`."""
    parts = [
        (column, header)
        for column in columns
        if is_level(header := table.header[column]) or is_phase(header) or header.has("i", "q")
    ]
    return [[at for at, each in parts if each.means(port)] for port in ("vertical", "horizontal")]
