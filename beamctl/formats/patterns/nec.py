"""NEC-2's printed output: a RADIATION PATTERNS table for each frequency and each RP card."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.polarization import from_rows, scaled_to_gain
from beamctl.model.read_options import ReadOptions
from beamctl.model.units import Floats, from_polar

_MARK = re.compile(r"NUMERICAL ELECTROMAGNETICS CODE|- ?-+ RADIATION PATTERNS -")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*([\d.]+(?:E[-+]?\d\d?)?)\s*MHZ", re.IGNORECASE)
# Fortran's columns can run together, so numbers are found and not split.
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:E[-+]?\d\d)?")
_ROW = re.compile(r"\s*[-\d][-+\d.E\s]*(?:(?:LINEAR|RIGHT|LEFT)[-+\d.E\s]*)?")
_COLUMNS, _MOST_HEADING_LINES = 11, 12


def recognises(text: str) -> bool:
    return bool(_MARK.search(text))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    found: dict[float | None, list[list[float]]] = {}
    hertz, heading_lines, is_in_rows = None, 0, False
    for number, line in enumerate(text.split("\n"), 1):
        if (heading_lines or is_in_rows) and _ROW.fullmatch(line):
            row = [float(each) for each in _NUMBER.findall(line)]
            if len(row) != _COLUMNS:
                raise InputError(
                    f"{source}, line {number}: expected {_COLUMNS} numbers and found {len(row)}; "
                    "run NEC again"
                )
            found.setdefault(hertz, []).append(row)
            heading_lines, is_in_rows = 0, True
        elif line.strip():
            is_start, is_in_rows = "RADIATION PATTERNS" in line, False
            heading_lines = _MOST_HEADING_LINES if is_start else max(heading_lines - 1, 0)
            if stated := _FREQUENCY.search(line):
                hertz = round(float(stated[1]) * 1e6, 3)
    if not found:
        raise InputError(f"{source} is NEC output with no radiation pattern; add an RP card")
    samples = []
    for hertz, own in found.items():
        rows = np.array(own)
        fields = scaled_to_gain(_fields(rows), rows[:, 4])
        samples.append(from_rows(hertz, rows[:, 0], rows[:, 1], fields, options, source))
    quantity = "directivity" if "DIRECTIVE GAINS" in text else "gain"
    return PatternFile(source, "NEC-2 output", samples, "phi", [f"levels are {quantity} in dBi"])


def _fields(rows: Floats) -> Floats:
    parts = rows[:, 7::2] * from_polar(0, rows[:, 8::2])
    return np.ascontiguousarray(parts).view(float)
