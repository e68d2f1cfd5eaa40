"""FEKO `.ffe`: a block of `#Key: value` lines and rows for each frequency."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import to_number
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.polarization import from_rows, scaled_to_gain
from beamctl.model.read_options import ReadOptions, option

_NEEDED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_BLOCK = re.compile(r"((?:^[ \t]*#.*\n\s*)+)([^#]*)", re.MULTILINE)


def recognises(text: str) -> bool:
    return bool(re.search(r"##\s*File Type:\s*Far Field", text[:2000], re.IGNORECASE))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    text = re.sub(r"^[ \t]*\*\*.*", "", text, flags=re.MULTILINE)
    samples, requests, notes, line, position = [], [], ["levels are field in volts"], 1, 0
    wanted = (options.select or {}).get("request")
    for block in _BLOCK.finditer(text):
        line, position = line + text.count("\n", position, block.start(2)), block.start(2)
        keys = {
            key.strip().lower(): value.strip()
            for key, value in re.findall(r"^#+([^:\n\"]+):(.*)$", block[1], re.MULTILINE)
        }
        names = [name.lower() for name in re.findall(r'"([^"\n]*)"', block[1])]
        if not block[2].strip() or wanted not in (None, keys.get("request name")):
            continue
        if not set(_NEEDED) <= set(names):
            raise InputError(f"{source}, line {line}: export the fields in spherical coordinates")
        requests.append(keys.get("request name", ""))
        counts = [
            to_number(keys.get(f"no. of {axis} samples", "")) or 0 for axis in ("theta", "phi")
        ]
        rows = rows_of(
            numbers_in(block[2], source, line), counts[0] * counts[1], len(names), source
        )
        theta, phi, *parts = (rows[:, names.index(name)] for name in _NEEDED)
        fields = np.column_stack(parts)
        if total := next((name for name in names if name.endswith("(total)")), None):
            fields = scaled_to_gain(fields, rows[:, names.index(total)])
            notes = [f"levels are {total} in dBi"]
        samples.append(
            from_rows(to_number(keys.get("frequency", "")), theta, phi, fields, options, source)
        )
    if len(set(requests)) > 1:
        raise InputError(
            f"{source} holds the requests {', '.join(dict.fromkeys(requests))}; choose with "
            f"{option('select', 'request=NAME')}"
        )
    return PatternFile(source, "FEKO far field (.ffe)", samples, "phi", notes)
