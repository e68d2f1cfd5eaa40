"""A cut as a table: an angle column, a level, and perhaps a frequency."""

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cuts import CutSet
from beamctl.formats.table import frequency_groups, parse_table
from beamctl.model.pattern import Cut

_ANGLE_WORDS = {"angle", "az", "azimuth", "theta", "pan"}
# A marker's reading of one frequency jitters by less than this share.
_JITTER = 1e-6


def read(text: str, source: str) -> CutSet:
    table = parse_table(text, source)
    column = table.find("angle", _ANGLE_WORDS)
    if column is None:
        raise InputError(f"{source}: no column holds an angle; name one `angle_deg`")
    angles, (values, has_phase) = table.degrees(column), table.readings(skip=[column])
    cuts = [
        Cut(
            angles[rows],
            np.abs(values[rows]),
            hertz,
            0.0,
            np.angle(values[rows], deg=True) if has_phase else None,
        )
        for hertz, rows in frequency_groups(table.frequencies_hz(), len(values))
    ]
    return CutSet(source, cuts)
