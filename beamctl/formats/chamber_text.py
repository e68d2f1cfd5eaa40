"""Chamber software's text: `key: value` lines, a row of frequencies, then a row for each angle."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cuts import CutSet
from beamctl.formats.table import to_number
from beamctl.model.pattern import Cut
from beamctl.model.units import from_db


def recognises(text: str) -> bool:
    return bool(re.search(r"^f_low ?\[GHz\]:", text[:2000], re.MULTILINE))


def read(text: str, source: str) -> CutSet:
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or (":" in line and not rows):
            continue
        cells = [to_number(cell) for cell in line.split()]
        values = [cell for cell in cells if cell is not None]
        if len(values) != len(rows[0] if rows else cells):
            raise InputError(
                f"{source}, line {number}: expected {len(rows[0] if rows else cells)} numbers and "
                f"found {len(values)}; correct the row or remove it"
            )
        rows.append(values)
    if len(rows) < 2:
        raise InputError(f"{source} has no rows of data; was the measurement cut short?")
    heading, data = np.array(rows[0]), np.array(rows[1:])
    axes = int(np.argmax(heading > 0))
    if axes == 0:
        raise InputError(f"{source}: the first row must hold zeros, then the frequencies in GHz")
    if np.ptp(data[:, 1:axes], axis=0).any():
        raise InputError(
            f"{source}: elevation, polarisation or offset varies; save one azimuth cut per file"
        )
    # Where phase was saved, each frequency heads two columns and the level comes first.
    gigahertz, columns = np.unique(heading[axes:], return_index=True)
    paired = 2 * len(gigahertz) == len(heading) - axes
    cuts = [
        Cut(
            data[:, 0],
            from_db(data[:, axes + column]),
            round(float(frequency) * 1e9, 3),
            0.0,
            data[:, axes + column + 1] if paired else None,
        )
        for frequency, column in zip(gigahertz, columns, strict=True)
    ]
    return CutSet(source, cuts)
