"""A cut as a table: an angle column, a level, and perhaps a frequency."""

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cuts import CutSet
from beamctl.formats.table import parse_table
from beamctl.model.pattern import Cut

_ANGLE_WORDS = {"angle", "az", "azimuth", "theta", "pan"}
# A marker's reading of one frequency jitters by less than this share.
_JITTER = 1e-6


def read(text: str, source: str) -> CutSet:
    table = parse_table(text, source)
    column = table.find("angle", _ANGLE_WORDS)
    if column is None:
        raise InputError(f"{source}: no column holds an angle; name one `angle_deg`")
    angles, magnitudes = table.degrees(column), np.abs(table.complex_values(skip=[column]))
    frequencies = table.frequencies_hz()
    if frequencies is None:
        return CutSet(source, [Cut(angles, magnitudes)])
    order = np.argsort(frequencies, kind="stable")
    breaks = np.flatnonzero(np.diff(frequencies[order]) > _JITTER * frequencies[order][1:])
    cuts = [
        Cut(angles[rows], magnitudes[rows], float(np.median(frequencies[rows]).round()))
        for rows in np.split(order, breaks + 1)
    ]
    return CutSet(source, cuts)
