"""Chamber software's text: `key: value` lines, a row of frequencies, then a row for each angle."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import numbers_in
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import format_indices, from_polar

_AXES = ("azimuth", "elevation", "polarization", "offset")


def recognises(text: str) -> bool:
    return bool(re.search(r"^\W*f_low ?\[GHz\]:", text[:20_000], re.MULTILINE | re.IGNORECASE))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    rows: list[np.ndarray] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r'[;"]' if re.search(r"[\t;]|\d \S", line) else r'[,"]', " ", line).strip()
        if line and not line.startswith("#") and (rows or not re.search(r"[^-+\deE.,\s]", line)):
            rows.append(numbers_in(line, source, number))
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{source}, line {number}: expected {len(rows[0])} numbers and found "
                    f"{len(rows[-1])}; correct the row or remove it"
                )
    if len(rows) < 2:
        raise InputError(f"{source} has no rows of data; was the measurement cut short?")
    heading, data = rows[0], np.array(rows[1:])
    axes = int(np.argmax(heading > 0))
    if not 0 < axes <= len(_AXES) or np.abs(data[:, axes:]).max() > 1000:
        raise InputError(
            f"{source}: expected a first row of zeros and frequencies in GHz, and then levels in dB"
        )
    for name, column in zip(_AXES[2:], range(2, axes), strict=False):
        held, wanted = np.unique(data[:, column]), (options.select or {}).get(name)
        if wanted not in held.tolist() and (wanted is not None or len(held) > 1):
            raise InputError(
                f"{source}: its {name} is {format_indices(held)}; choose with "
                f"{option('select', f'{name}={held[0]:g}')}"
            )
        data = data if wanted is None else data[data[:, column] == wanted]
    # Where phase was saved, each frequency heads two columns and the level comes first.
    gigahertz, columns = np.unique(heading[axes:], return_index=True)
    paired = np.array_equal(heading[axes::2], heading[axes + 1 :: 2])
    angles, fixed = data[:, 0], data[:, 1] if axes > 1 else 0 * data[:, 0]
    if not np.ptp(angles):
        angles, fixed = fixed, angles
    samples = [
        Samples(
            round(float(each) * 1e9, 3),
            angles,
            fixed,
            from_polar(data[:, axes + at], data[:, axes + at + 1] if paired else 0),
            paired,
        )
        for each, at in zip(gigahertz, columns, strict=True)
    ]
    return PatternFile(
        source, "chamber text", samples, "fixed", ["levels are raw transmission in dB"]
    )
