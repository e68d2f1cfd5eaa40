"""MSI Planet: `KEY value` lines, then two cuts of angles with their loss in dB."""

import re
from collections.abc import Mapping

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import to_number
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.formats.quantities import frequency_in
from beamctl.formats.sweeps import DIPOLE_DBI
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Floats, from_db

_BLOCK = re.compile(
    r"^[ \t]*(HORIZONTAL|VERTICAL)[ \t]+(\d{1,6})[ \t]*$", re.MULTILINE | re.IGNORECASE
)


def recognises(text: str) -> bool:
    return bool(_BLOCK.search(text[:20_000]))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    preamble, *parts = _BLOCK.split(text)
    keys = {
        key.upper(): value.strip()
        for key, value in re.findall(r"^[ \t]*(\w+)[ \t]+(.*)$", preamble, re.MULTILINE)
    }
    wanted, names = options.cut or "horizontal", [name.lower() for name in parts[::3]]
    if wanted not in names or options.cut == 0:
        raise InputError(
            f"{source} has the cuts {' and '.join(names)}; choose with {option('cut')}"
        )
    at = 3 * names.index(str(wanted))
    line = 1 + "".join([preamble, *parts[:at]]).count("\n")
    body = re.split(r"^[ \t]*[A-Za-z#!]", parts[at + 2], maxsplit=1, flags=re.MULTILINE)[0]
    angles, losses = rows_of(numbers_in(body, source, line), int(parts[at + 1]), 2, source).T
    if not -3 <= losses.min() <= losses.max() <= 1000:
        raise InputError(
            f"{source}: MSI levels are losses, and these are not positive dB; correct them"
        )
    stated = keys.get("FREQUENCY", "")
    hertz = None if "-" in stated else frequency_in(stated) or frequency_in(f"{stated} MHz")
    samples = Samples(hertz, angles, 0 * angles, from_db(-losses).astype(complex), False)
    file = PatternFile(source, "MSI Planet", [samples], "named", [f"this is the {wanted} cut"])
    if wanted == "vertical":
        file.notes.append("its angles grow downwards from the horizon")
    gain = re.fullmatch(r"([-+\d.,]+)\s*(dB[id])?", keys.get("GAIN", ""), re.IGNORECASE)
    if gain and (level := to_number(gain[1])) is not None:
        file.facts["gain_dbi"] = level + DIPOLE_DBI * ((gain[2] or "dBd").lower() == "dbd")
    return file


def msi_text(keys: Mapping[str, object], horizontal_db: Floats, vertical_db: Floats) -> str:
    """Writes an MSI file from levels at 0° to 359°, relative to the peak."""
    lines = [f"{key} {' '.join(str(value).split())}" for key, value in keys.items()]
    for name, levels in (("HORIZONTAL", horizontal_db), ("VERTICAL", vertical_db)):
        lines += [
            f"{name} 360",
            *(f"{angle} {loss:.2f}" for angle, loss in enumerate(np.clip(-levels, 0, 99.99) + 0.0)),
        ]
    return "\r\n".join(lines) + "\r\n"
