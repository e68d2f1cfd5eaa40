"""CST `.ffs`: labelled blocks, then rows of φ, θ, Eθ and Eφ for each frequency."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.polarization import from_rows
from beamctl.model.read_options import ReadOptions


def recognises(text: str) -> bool:
    return "cst farfield source file" in text[:2000].lower()


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    preamble, *parts = re.split(r"^[ \t]*//(.*)$", text, flags=re.MULTILINE)
    found: dict[str, list[np.ndarray]] = {"radiated": [], "samples": [], "e_theta": []}
    line = preamble.count("\n") + 1
    for label, body in zip(parts[::2], parts[1::2], strict=True):
        for key in (each for each in found if each in label.lower()):
            found[key].append(numbers_in(body, source, line))
        line += body.count("\n")
    powers = rows_of(np.concatenate([[], *found["radiated"]]), len(found["e_theta"]), 4, source)
    if [len(each) for each in found["samples"]] != [2] * len(powers):
        raise InputError(
            f"{source}: each block of fields needs its φ and θ counts; export it again"
        )
    samples, in_dbi = [], bool((powers[:, 0] > 1e-30).all())
    for (radiated, _, _, hertz), counts, values in zip(
        powers, found["samples"], found["e_theta"], strict=True
    ):
        rows = rows_of(values, counts.prod(), 6, source)
        fields = rows[:, 2:] / (np.sqrt(60 * radiated) if in_dbi else 1)
        samples.append(from_rows(float(hertz), rows[:, 1], rows[:, 0], fields, options, source))
    note = "levels are directivity in dBi" if in_dbi else "levels are field in volts"
    return PatternFile(source, "CST far-field source (.ffs)", samples, "phi", [note])
