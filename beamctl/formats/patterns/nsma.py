"""NSMA (TIA/EIA-804-B): `KEY:,value` lines, with rows of angle and level under each cut."""

import re
from dataclasses import dataclass, field

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import to_number
from beamctl.formats.patterns.blocks import numbers_in
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.formats.sweeps import DIPOLE_DBI
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Floats, from_db, from_polar

_KEY = re.compile(r"\s*([A-Z][A-Z\d]{5}):\s*,?(.*)", re.IGNORECASE)
_NAMES = {"H": "horizontal", "AZ": "horizontal", "V": "vertical", "EL": "vertical"}


@dataclass
class _Cut:
    frequency_hz: float | None
    name: str | float
    polarization: str = ""
    count: float | None = None
    rows: list[Floats] = field(default_factory=list)


def recognises(text: str) -> bool:
    return bool(re.search(r"^\s*PATCUT:", text[:20_000], re.MULTILINE | re.IGNORECASE))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    keys, cuts = _parsed(text, source)
    names = list(dict.fromkeys(each.name for each in cuts))
    wanted = (
        options.cut
        if options.cut is not None
        else "horizontal"
        if "horizontal" in names
        else names[0]
    )
    if wanted not in names:
        raise InputError(
            f"{source} has the cuts {', '.join(map(str, names[:12]))}; choose with {option('cut')}"
        )
    cuts = _of_polarization([each for each in cuts if each.name == wanted], source, options)
    gain_unit, _, unit = keys.get("GUNITS", "").upper().replace(" ", "").partition("/")
    said = {"DBI": "in dBi", "DBD": "in dBi", "DBR": "in dB from the peak", "LIN": "a linear field"}
    if unit not in said:
        raise InputError(f"{source}: GUNITS must give its units, as DBI/DBR does; correct it")
    samples = [_samples(each, unit, source) for each in cuts]
    notes = [
        f"this is the {wanted} cut, polarised {cuts[0].polarization}",
        f"levels are {said[unit]}",
    ]
    file = PatternFile(source, "NSMA", samples, "named", notes)
    if (gain := to_number(keys.get("MDGAIN", ""))) is not None and gain_unit in ("DBI", "DBD"):
        file.facts["gain_dbi"] = gain + DIPOLE_DBI * (gain_unit == "DBD")
    return file


def _parsed(text: str, source: str) -> tuple[dict[str, str], list[_Cut]]:
    keys: dict[str, str] = {}
    cuts: list[_Cut] = []
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0]
        if found := _KEY.match(line):
            key, value = found[1].upper(), found[2].strip(", \t")
            keys[key] = value
            if key == "PATCUT":
                megahertz, angle = to_number(keys.get("PATFRE", "")), to_number(value)
                name = _NAMES.get(value.upper(), value) if angle is None else angle
                cuts.append(_Cut(megahertz * 1e6 if megahertz else None, name))
            elif cuts and key == "POLARI":
                cuts[-1].polarization = value.upper()
            elif cuts and key == "NUPOIN":
                cuts[-1].count = to_number(value)
        elif cuts and "ENDFIL" not in keys and line.strip(", \t"):
            cuts[-1].rows.append(numbers_in(line.replace(",", " "), source, number))
    return keys, cuts


def _of_polarization(cuts: list[_Cut], source: str, options: ReadOptions) -> list[_Cut]:
    """A polarisation is written as the antenna's and then the source's, such as V/H."""
    held = list(dict.fromkeys(each.polarization for each in cuts))
    wanted, chosen = options.polarization, (options.select or {}).get("polarization")
    kept = [each for each in held if (len(set(each.split("/"))) > 1) == (wanted == "cross")]
    if chosen is not None or wanted in ("v", "h"):
        kept = [each for each in held if each == str(chosen or f"{wanted}/{wanted}").upper()]
    elif wanted is None and len(held) == 1:
        kept = held
    if len(kept) != 1 or wanted not in (None, "v", "h", "co", "cross"):
        raise InputError(
            f"{source} has the polarisations {', '.join(held)}; choose with "
            f"{option('select', f'polarization={held[0]}')}"
        )
    return [each for each in cuts if each.polarization == kept[0]]


def _samples(cut: _Cut, unit: str, source: str) -> Samples:
    if cut.count not in (None, len(cut.rows)) or {len(each) for each in cut.rows} not in ({2}, {3}):
        raise InputError(
            f"{source}: its {cut.name} cut should have {cut.count or 'some'} rows of an angle and "
            f"a level, and has {len(cut.rows)} rows; get the file again"
        )
    angles, levels, *phases = np.array(cut.rows).T
    if levels.min() < 0 if unit == "LIN" else levels.max() > (3 if unit == "DBR" else 100):
        raise InputError(f"{source}: its levels do not fit GUNITS ({unit}); correct that")
    sizes = levels if unit == "LIN" else from_db(levels + DIPOLE_DBI * (unit == "DBD"))
    values = sizes * from_polar(0, phases[0] if phases else 0)
    return Samples(cut.frequency_hz, angles, 0 * angles, values, bool(phases))
