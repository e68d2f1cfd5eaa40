"""CST's ASCII export: θ, φ, the total, and two components with their phases."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.formats.patterns.polarization import polarized, spherical_parts
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Complexes, Floats, from_db

_START = re.compile(
    r"^[ \t]*(Theta\s*\[deg\.?\s*\]\s*Phi\s*\[deg\.?\s*\]\s*Abs\(.*)\n\s*-{5,}[ \t]*$",
    re.MULTILINE | re.IGNORECASE,
)
_COLUMN = re.compile(r"([\w.]+)\s*(?:\(([^)]*)\))?\s*\[([^\]]*)\]")
_LINEAR = dict.fromkeys(("e", "h", "v", "a"), "field") | dict.fromkeys(
    ("dir.", "dir", "gain", "grlz", "rlzd", "p", "rcs"), "power"
)
_NAMES = {"left": "lhcp", "right": "rhcp", "horiz": "x", "verti": "y", "copol": "co"}


def recognises(text: str) -> bool:
    return bool(_START.search(text[:4000]))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    start = _START.search(text)
    assert start is not None
    columns = [
        (name.strip().lower(), unit.strip().lower()) for _, name, unit in _COLUMN.findall(start[1])
    ]
    if len(columns) < 7:
        raise InputError(f"{source}: expected CST's eight columns; export it again")
    values = numbers_in(text[start.end() :], source, text.count("\n", 0, start.end()) + 1)
    rows = rows_of(values, len(values) // len(columns), len(columns), source)
    quantity, unit = columns[2]
    scale = options.level_unit or ("db" if unit.startswith("db") else _LINEAR.get(quantity))
    if (
        scale is None
        and (scale := {"v": "field", "a": "field", "w": "power"}.get(unit.partition("/")[0]))
        is None
    ):
        raise InputError(
            f"{source}: `{quantity}` could be a linear field or a linear power; say which with "
            f"{option('level_unit', 'field or power')}"
        )

    def field(column: int) -> Floats:
        if np.abs(rows[:, column]).max() > 1000 if scale == "db" else rows[:, column].min() < 0:
            raise InputError(
                f"{source}: its levels do not fit their unit; correct {option('level_unit')}"
            )
        return (
            from_db(rows[:, column])
            if scale == "db"
            else rows[:, column] ** (0.5 if scale == "power" else 1)
        )

    parts: dict[str, Complexes] = {
        _NAMES.get(columns[at][0], columns[at][0]): field(at)
        * np.exp(1j * np.radians(rows[:, at + 1])).astype(complex)
        for at in (3, 5)
    }
    if list(parts) == ["theta", "phi"]:
        parts = spherical_parts(parts["theta"], parts["phi"], rows[:, 1])
    if options.polarization in (None, "total"):
        samples = Samples(None, rows[:, 0], rows[:, 1], field(2).astype(complex), False)
    else:
        samples = polarized(None, rows[:, 0], rows[:, 1], parts, options, source)
    return PatternFile(
        source,
        "CST ASCII export",
        [samples],
        "phi",
        [f"levels are {quantity} in {unit or 'linear ' + scale}"],
    )
