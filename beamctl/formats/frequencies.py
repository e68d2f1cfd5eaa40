"""A table's frequencies."""

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.levels import is_level
from beamctl.formats.quantities import UNITS
from beamctl.formats.table import Table
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Floats, Ints

_JITTER = 1e-6


def frequency_column(table: Table, options: LevelOptions) -> tuple[int | None, Floats | None]:
    found = [
        column
        for column, header in enumerate(table.header)
        if (header.means("frequency") or header.is_in("frequency") or header.words == {"f"})
        and not header.means("bandwidth")
        and not is_level(header)
    ]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {table.names(found)} could each be the frequency; rename all but one"
        )
    if not found:
        return None, None
    stated = table.header[found[0]].unit("frequency")
    return found[0], in_hertz(
        table.numbers(found[0], gaps=True),
        stated,
        options,
        f"{table.source}: {table.name(found[0])}",
    )


def in_hertz(values: Floats, stated: str | None, options: LevelOptions, where: str) -> Floats:
    known = values[~np.isnan(values)]
    unit = options.frequency_unit or stated or ("hz" if known.size and known.min() >= 1e6 else None)
    if unit is None:
        raise InputError(f"{where} has no unit; give it with {option('frequency_unit', 'ghz')}")
    if not known.size or not 0 < known.min() <= known.max() < 1e15 / UNITS["frequency"][unit]:
        raise InputError(f"{where} must hold frequencies above zero")
    return np.asarray(values * UNITS["frequency"][unit])


def frequency_groups(frequencies_hz: Floats | None, count: int) -> list[tuple[float | None, Ints]]:
    """The rows of each frequency. A marker's reading of one frequency jitters a little."""
    if frequencies_hz is None:
        return [(None, np.arange(count))]
    order = np.argsort(frequencies_hz, kind="stable")
    breaks = np.flatnonzero(np.diff(frequencies_hz[order]) > _JITTER * frequencies_hz[order][1:])
    groups = [np.sort(rows) for rows in np.split(order, breaks + 1)]
    return [(float(np.median(frequencies_hz[rows]).round()), rows) for rows in groups]
