"""GRASP `.cut`: for each cut a line of text, a line of seven numbers, and complex fields."""

import re
from dataclasses import replace

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.polarization import polarized, spherical_parts
from beamctl.model.read_options import ReadOptions, option

_REAL = r"[-+]?[\d.,]+(?:[eEdD][-+]?\d+)?[ \t]+"
_HEADER = re.compile(
    rf"^[ \t]*{_REAL}{_REAL}\d+[ \t]+{_REAL}-?\d[ \t]+[12][ \t]+[23][ \t]*$", re.MULTILINE
)
_COMPONENTS = {1: ("theta", "phi"), 2: ("rhcp", "lhcp"), 3: ("co", "cross")}


def recognises(text: str) -> bool:
    header = _HEADER.search(text[:1000])
    return header is not None and len(
        text[header.end() : header.end() + 300].strip().split("\n")[0].split()
    ) in (4, 6)


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    sets: list[dict[float, np.ndarray]] = [{}]
    headers, kinds, line = list(_HEADER.finditer(text)), set(), 1
    for index, header in enumerate(headers):
        line += text.count("\n", headers[index - 1].start() if index else 0, header.start())
        start, step, count, fixed, code, kind, components = numbers_in(header[0], source, line)
        if components == 3:
            raise InputError(
                f"{source} has three components, so it is a GRASP near field, whose steps may be "
                "lengths. beamctl reads only far-field cuts; export one"
            )
        body = text[header.end() : headers[index + 1].start() if index + 1 < len(headers) else None]
        lines = [row for row in body.split("\n") if row.strip()][: int(count)]
        rows = rows_of(
            numbers_in("\n".join(lines), source, line + 1), count, 2 * int(components), source
        )
        if fixed in sets[-1]:
            sets.append({})
        sets[-1][fixed] = np.column_stack(
            [start + step * np.arange(count), np.full(int(count), fixed), rows[:, :4]]
        )
        kinds.add((abs(int(code)), int(kind)))
    (code, kind), *others = kinds
    if others or code not in _COMPONENTS:
        raise InputError(f"{source}: export one kind of cut, with θ-φ, circular or co-cross fields")
    chosen = (options.select or {}).get("set", 1 if len(sets) == 1 else None)
    if chosen not in range(1, len(sets) + 1):
        raise InputError(
            f"{source} holds {len(sets)} sets of cuts, one for each frequency; choose with "
            f"{option('select', 'set=1')}"
        )
    rows = np.vstack(list(sets[int(chosen or 1) - 1].values()))
    parts = dict(zip(_COMPONENTS[code], (rows[:, 2::2] + 1j * rows[:, 3::2]).T, strict=True))
    if code == 1:
        parts = spherical_parts(parts["theta"], parts["phi"], rows[:, 1 if kind == 1 else 0])
    samples = polarized(None, rows[:, 0], rows[:, 1], parts, options, source)
    if kind == 2:
        samples = replace(samples, ports=None, ludwig=None)
    return PatternFile(
        source,
        "GRASP cuts (.cut)",
        [samples],
        "phi" if kind == 1 else "theta",
        ["these are conical cuts, along φ"] * (kind == 2),
    )
