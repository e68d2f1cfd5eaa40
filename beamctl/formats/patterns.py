"""The register of pattern formats, which are told apart by their content."""

from pathlib import Path

from beamctl.formats import chamber_text, cut_table, msi
from beamctl.formats.cuts import CutSet
from beamctl.formats.text import read_text

_FORMATS = [chamber_text, msi]


def read_cuts(path: Path) -> CutSet:
    text = read_text(path)
    reader = next((each.read for each in _FORMATS if each.recognises(text)), cut_table.read)
    return reader(text, str(path))
