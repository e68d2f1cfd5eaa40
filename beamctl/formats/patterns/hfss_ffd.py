"""HFSS `.ffd`: two lines of angle ranges, then rows of Eθ and Eφ with φ running fastest."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.polarization import from_rows
from beamctl.model.read_options import ReadOptions

_RANGE = r"\s*([-+\d.,e]+)[ \t]+([-+\d.,e]+)[ \t]+(\d+)[ \t]*\n"
_START = re.compile(
    _RANGE * 2 + r"(?=\s*(Frequenc|\S+[ \t]+\S+[ \t]+\S+[ \t]+\S+[ \t]*\n))", re.IGNORECASE
)
_BLOCK = re.compile(r"^[ \t]*Frequency[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)


def recognises(text: str) -> bool:
    return bool(_START.match(_spaced(text[:2000])))


def _spaced(text: str) -> str:
    """Commas may stand between the numbers, if the first line shows that they do."""
    listed = re.match(r"\s*[-+\d.e]+ *([,;]) *[-+\d.e]+ *\1 *\d+[ ,;]*\n", text, re.IGNORECASE)
    return text.replace(listed[1], " ") if listed else text


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    start = _START.match(text := _spaced(text))
    assert start is not None
    theta, phi = numbers_in(" ".join(start.groups()[:6]), source, 1).reshape(2, 3)
    preamble, *blocks = _BLOCK.split(text[start.end() :])
    stated = re.search(r"Frequencies\s+(\d+)", preamble[:200], re.IGNORECASE)
    if stated and stated[1] != str(len(blocks) // 2):
        raise InputError(
            f"{source} promises {stated[1]} frequencies and has {len(blocks) // 2}; export it again"
        )
    samples, line = [], 3 + (preamble.count("\n") if blocks else 0)
    for label, body in zip(blocks[::2] or [""], blocks[1::2] or [preamble], strict=True):
        fields = rows_of(numbers_in(body, source, line), theta[2] * phi[2], 4, source)
        thetas, phis = np.meshgrid(
            *(np.linspace(a, b, int(n)) for a, b, n in (theta, phi)), indexing="ij"
        )
        hertz = float(numbers_in(label, source, line)[0]) if label else None
        samples.append(from_rows(hertz, thetas.ravel(), phis.ravel(), fields, options, source))
        line += body.count("\n")
    return PatternFile(
        source, "HFSS far field (.ffd)", samples, "phi", ["levels are field in volts"]
    )
