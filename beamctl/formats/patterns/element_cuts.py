"""Each element's own complex pattern: a folder with a file for each, or one table of them all."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, overhearing, tell
from beamctl.formats.networks import network_format
from beamctl.formats.patterns import tables
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.element_sets import is_index
from beamctl.formats.patterns.reading import checked, gated_file, read_pattern
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import read_bytes
from beamctl.measurement.traces import GateChoice
from beamctl.model.directions import frame_at
from beamctl.model.pattern import Cut, PatternMap
from beamctl.model.read_options import ReadOptions
from beamctl.model.units import Complexes, Floats, format_hz, from_polar
from beamctl.range.geometry import RangeGeometry

# One element's signal does not spread over the array, but it comes sooner or later with the angle.
_SPREAD_S = 3e-9
# The column that marks a table as one of our own.
FAR_FIELD = "far_field"


@dataclass(frozen=True, eq=False)
class ElementPatterns:
    """`values` is [direction, element, port], with the ports `v` and `h`, or one alone.

    Those that beamctl exported are of the far field, whatever range they were measured on.
    """

    frequency_hz: float | None
    directions: Floats
    values: Complexes
    notes: list[str]
    is_far_field: bool = False


def read_element_patterns(
    path: Path,
    options: ReadOptions,
    choice: GateChoice,
    frequency_hz: float,
    geometry: RangeGeometry,
) -> ElementPatterns:
    """The patterns nearest a frequency, in the order of the elements' numbers."""
    exported = _exported(path, options.sheet, frequency_hz) if path.is_file() else None
    if exported:
        if options == ReadOptions(sheet=options.sheet) and not choice.wants_gate(False):
            return exported
        u, v, _ = exported.directions.T
        if v.any() and np.linalg.matrix_rank([u, v], tol=1e-3) == 1:
            raise InputError(
                f"{path} is a tilted cut that beamctl exported, which is read only as it is; leave "
                "out the options for reading and gating"
            )
        # Options are followed as for any table, but its angles are still the array's own.
        geometry = RangeGeometry()
    patterns: list[Cut | PatternMap] = []
    notes = []
    for file in element_files(path, options):
        if choice.wants_gate(False):
            file, gating = gated_file(file, choice, frequency_hz, _SPREAD_S)
            notes += [each.message for each in gating.findings]
        samples = file.at(frequency_hz)
        own: Cut | PatternMap
        if file.is_raster(samples) and options.cut is None:
            own = file.whole(samples, options, geometry)
        else:
            own = file.cut(samples, options, geometry.cut_phi_deg)
        has_ports = own.parts is not None and np.iscomplexobj(own.parts)
        if own.phases_deg is None and not has_ports:
            raise InputError(
                f"{file.source} has no phase, and elements add as fields; measure it with phase"
            )
        if patterns and (
            own.directions.shape != patterns[0].directions.shape
            or not np.allclose(own.directions, patterns[0].directions, atol=2e-3)
        ):
            raise InputError(
                f"{file.source} has other angles than the first element's; measure all alike"
            )
        patterns.append(own)
    values = np.stack([_ports(each) for each in patterns], axis=1)
    first, notes = patterns[0], list(dict.fromkeys(notes))
    return ElementPatterns(first.frequency_hz, first.directions, values, notes, bool(exported))


def _exported(path: Path, sheet: str | None, frequency_hz: float) -> ElementPatterns | None:
    """A table that `export` wrote. Its directions are the array's own, and not a mount's axes."""
    if network_format(path) or is_index(data := read_bytes(path)):
        return None
    table = parse_table(data, str(path), ReadOptions(sheet=sheet))
    columns = {header.text: column for column, header in enumerate(table.header)}
    ports = ["v_", "h_"] if "v_re" in columns else [""]
    places = ["frequency_hz", "element", "azimuth_deg", "elevation_deg"]
    if {FAR_FIELD, *places, *(port + part for port in ports for part in ("re", "im"))} - {*columns}:
        return None
    hertz, elements, azimuth, elevation = (table.numbers(columns[name]) for name in places)
    if not (rows := np.flatnonzero(np.isclose(hertz, frequency_hz, rtol=1e-6))).size:
        raise InputError(f"{path} has no patterns at {format_hz(frequency_hz)}; export them again")
    rows, count = rows[np.argsort(elements[rows], kind="stable")], len(np.unique(elements))
    directions = frame_at(azimuth[rows], elevation[rows])[0]
    if len(rows) % count or np.ptp(directions.reshape(count, -1), axis=0).any():
        raise InputError(f"{path} lacks some of its rows; export it again")
    values = [
        table.numbers(columns[f"{port}re"]) + 1j * table.numbers(columns[f"{port}im"])
        for port in ports
    ]
    by_element = np.column_stack(values)[rows].reshape(count, -1, len(ports))
    first = directions[: by_element.shape[1]]
    return ElementPatterns(frequency_hz, first, by_element.swapaxes(0, 1), [], True)


def _ports(pattern: Cut | PatternMap) -> Complexes:
    if pattern.parts is not None and np.iscomplexobj(pattern.parts):
        return pattern.parts.astype(complex)
    assert pattern.phases_deg is not None
    return (pattern.magnitudes * from_polar(0, pattern.phases_deg))[:, None]


def element_files(path: Path, options: ReadOptions) -> list[PatternFile]:
    """Each element's pattern. They are alike, so the first one's notes speak for the rest."""
    with overhearing() as heard:
        files = _files(path, options)
    said = f"{len(files)} element patterns ({files[0].format})"
    doubts = heard.warnings or [n for each in files for n in each.notes if isinstance(n, Doubt)]
    plain = [each for each in files[0].notes if not isinstance(each, Doubt)]
    tell(path, [said, *plain, *map(Doubt, doubts)])
    return files


def _files(path: Path, options: ReadOptions) -> list[PatternFile]:
    if path.is_dir():
        return [read_pattern(each, options) for each in _numbered(path)]
    if network_format(path):
        raise InputError(f"{path} is an S matrix; name it as `s_matrix` in the bench's [array]")
    if is_index(data := read_bytes(path)):
        raise InputError(f"{path} is an HFSS set; name it as `file` in the bench's [element]")
    table = parse_table(data, str(path), options)
    if (column := table.find("element", lambda each: each.has("element", "channel"))) is None:
        raise InputError(
            f"{path} has no `element` column; add one, or give a folder with a file for each"
        )
    numbers, rows = table.numbers(column), table.rows
    header = table.header[:column] + table.header[column + 1 :]
    files = []
    for number in np.unique(numbers):
        own = [
            (line, cells[:column] + cells[column + 1 :])
            for (line, cells), each in zip(rows, numbers, strict=True)
            if each == number
        ]
        files.append(
            checked(
                tables.read(
                    replace(table, header=header, rows=own, notes=list(table.notes), used=set()),
                    options,
                )
            )
        )
    return files


def _numbered(folder: Path) -> list[Path]:
    """A folder's files, by the one number that differs between their names."""
    files = sorted(
        each for each in folder.iterdir() if each.is_file() and not each.name.startswith(".")
    )
    numbers = [list(map(int, re.findall(r"\d+", each.stem))) for each in files]
    columns = zip(*numbers, strict=True) if len(set(map(len, numbers))) == 1 else iter(())
    differing = [each for each in columns if len(set(each)) > 1]
    if len(differing) != 1 or len(set(differing[0])) < len(files):
        raise InputError(
            f"{folder} must hold one file for each element, named alike but for its number"
        )
    return [file for _, file in sorted(zip(differing[0], files, strict=True))]
