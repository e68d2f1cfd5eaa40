"""MSI Planet files: `KEY value` lines, then angles with their loss in dB."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cuts import CutSet
from beamctl.formats.table import to_number
from beamctl.model.pattern import Cut
from beamctl.model.units import from_db

_BLOCK = re.compile(r"^HORIZONTAL[ \t]+(\d+)[ \t]*\n", re.MULTILINE | re.IGNORECASE)


def recognises(text: str) -> bool:
    return bool(_BLOCK.search(text))


def read(text: str, source: str) -> CutSet:
    """The horizontal cut."""
    block = _BLOCK.search(text)
    assert block is not None
    count = int(block[1])
    cells = [to_number(cell) for cell in text[block.end() :].split()[: 2 * count]]
    if not cells or len(cells) < 2 * count or None in cells:
        raise InputError(f"{source}: HORIZONTAL must be followed by {count} rows of angle and loss")
    angles, losses = np.array(cells, float).reshape(-1, 2).T
    stated = re.search(r"^FREQUENCY[ \t]+([\d.]+)", text, re.MULTILINE | re.IGNORECASE)
    megahertz = to_number(stated[1]) if stated else None
    return CutSet(source, [Cut(angles, from_db(-losses), megahertz and megahertz * 1e6)])
