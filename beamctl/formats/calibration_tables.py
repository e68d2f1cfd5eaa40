"""Calibration data in files: a lab's logs and S21 files, and our own calibrations as tables."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.code_columns import code_columns, codes_in
from beamctl.formats.frequencies import frequency_column, frequency_groups
from beamctl.formats.levels import is_level, read_levels
from beamctl.formats.networks import network_format, read_network
from beamctl.formats.quantities import UNITS
from beamctl.formats.state_files import read_folder
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.formats.table_output import from_text
from beamctl.model.controls import Codes
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Complexes, Document, Floats

_STEADY_DEG = 0.5
_CALIBRATION_TEXTS = ("created_at", "bench", "source", "array_fingerprint")
_CALIBRATION_FLAGS = ("trusted", "simulated", "deep")
_CALIBRATION_NUMBERS = (
    "format_version",
    "uncertainty",
    "readings",
    "gain_error_db",
    "phase_error_deg",
    "check_error_db",
)
# The columns that place a row within its table, after the frequency. They are -1 where unused.
_PLACES = ("channel", "bit", "phase_state", "attenuator_state")
_STATE_PLACES = _PLACES[2:]
# Each `quantity`: where its table lies in the JSON, and the columns of the table's axes.
_QUANTITIES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "gain": (("gains",), ("channel",)),
    "phase": (("bit_errors", "phase"), ("channel", "bit")),
    "attenuator": (("bit_errors", "attenuator"), ("channel", "bit")),
    "phase_states": (("state_errors", "phase"), ("channel", "phase_state")),
    "attenuator_states": (("state_errors", "attenuator"), ("channel", "attenuator_state")),
    "interaction": (("interaction",), _STATE_PLACES),
    "phase_elements": (("element_errors", "phase"), ("channel", "phase_state")),
    "attenuator_elements": (("element_errors", "attenuator"), ("channel", "attenuator_state")),
}


def calibration_columns(calibration: Document) -> tuple[dict[str, list[Any]], Document]:
    """A row for each element's gain, and one for each logarithm in the chips' tables."""
    rows = []
    for quantity, (keys, axes) in _QUANTITIES.items():
        values: Any = calibration
        for key in keys:
            values = (values or {}).get(key)
        if values is None:
            continue
        pairs = np.array(values)
        for at, *indices in np.ndindex(pairs.shape[:-1]):
            place = dict.fromkeys(_PLACES, -1) | dict(zip(axes, indices, strict=True))
            dead = quantity == "gain" and place["channel"] in calibration["dead_elements"]
            hertz, parts = calibration["frequencies_hz"][at], pairs[at, *indices].tolist()
            rows.append((quantity, hertz, *place.values(), *parts, int(dead)))
    names = ("quantity", "frequency_hz", *_PLACES, "re", "im", "dead")
    columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    for name in _STATE_PLACES:
        if max(columns[name]) < 0:
            del columns[name]
    facts = {
        key: calibration.get(key)
        for key in (*_CALIBRATION_TEXTS, *_CALIBRATION_FLAGS, *_CALIBRATION_NUMBERS)
    }
    facts["identity"] = json.dumps(calibration.get("identity"))
    return columns, facts


def read_calibration_table(path: Path) -> Document:
    """Reads a table that a calibration was exported as, into the keys of its JSON."""
    table = read_table(path)
    place = {header.text.lower(): column for column, header in enumerate(table.header)}
    numeric = ("frequency_hz", "channel", "bit", "re", "im", "dead")
    if (
        lacking := {
            "quantity",
            *numeric,
            *_CALIBRATION_TEXTS,
            *_CALIBRATION_FLAGS,
            *_CALIBRATION_NUMBERS,
        }
        - place.keys()
    ):
        raise InputError(
            f"{table.source} is no exported calibration: it lacks `{min(lacking)}`. To fit a log, "
            "use `calibrate --from`"
        )
    numbers = {key: table.numbers(place[key]) for key in (*numeric, *_STATE_PLACES) if key in place}
    tables = _tables_in(table.source, np.array(table.texts(place["quantity"])), numbers)
    figures = {key: table.numbers(place[key], gaps=True)[0] for key in _CALIBRATION_NUMBERS}
    try:
        # Tables of the first release have no such column.
        identity = "identity" in place and json.loads(from_text(table.texts(place["identity"])[0]))
    except ValueError:
        raise InputError(f"{path}: its `identity` was changed; export it again") from None
    return {
        "identity": identity or None,
        **{key: from_text(table.texts(place[key])[0]) for key in _CALIBRATION_TEXTS},
        **{key: table.texts(place[key])[0] == "1" for key in _CALIBRATION_FLAGS},
        **{
            key: None
            if np.isnan(value)
            else int(value)
            if key in ("format_version", "readings")
            else float(value)
            for key, value in figures.items()
        },
        "frequencies_hz": np.unique(numbers["frequency_hz"]).tolist(),
        **tables,
        "dead_elements": np.unique(numbers["channel"][numbers["dead"] == 1]).astype(int).tolist(),
    }


def _tables_in(source: str, quantities: NDArray[np.str_], numbers: dict[str, Floats]) -> Document:
    """The gains and the chips' tables under their JSON keys, from rows in any order."""
    tables: Document = {"gains": [], "bit_errors": {}}
    for quantity in dict.fromkeys(quantities.tolist()):
        if quantity not in _QUANTITIES:
            raise InputError(f"{source}: `{quantity}` is no quantity of ours; export it again")
        (key, *kind), axes = _QUANTITIES[quantity]
        if lacking := set(axes) - numbers.keys():
            raise InputError(f"{source} lacks the column `{min(lacking)}`; export it again")
        rows = np.flatnonzero(quantities == quantity)
        places = np.array([numbers[each][rows] for each in ("frequency_hz", *axes)])
        shape = [len(np.unique(each)) for each in places]
        if not np.prod(shape) == len(rows) == np.unique(places, axis=1).shape[1]:
            raise InputError(f"{source} lacks some `{quantity}` rows; export it again")
        rows = rows[np.lexsort(places[::-1])]
        pairs = np.column_stack([numbers["re"][rows], numbers["im"][rows]]).reshape(*shape, 2)
        tables[key] = tables.get(key, {}) | {kind[0]: pairs.tolist()} if kind else pairs.tolist()
    return tables


@dataclass(frozen=True, eq=False)
class Log:
    """Codes as [reading, channel]. A log that states no frequency or angle has None."""

    frequency_hz: float | None
    codes: Codes
    values: Complexes
    has_phase: bool
    angle_deg: float | None


def is_log(path: Path) -> bool:
    return not os.path.isdir(path) and not network_format(path)  # noqa: PTH112  (It never raises.)


def read_logs(path: Path, options: LevelOptions) -> list[Log]:
    """Reads a log for each frequency."""
    table = read_table(path, options)
    logs = logs_in(table, options)
    tell(path, [f"a log of {len(table.rows)} readings ({table.kind})", *table.account()])
    return logs


def read_channels(path: Path, options: LevelOptions) -> tuple[Floats, Complexes]:
    """Frequencies, and S21 as [frequency, element]: from a folder, or from port 1 of one file."""
    if path.is_dir():
        sweeps = read_folder(path, options)
        if not sweeps.has_phase:
            raise InputError(
                f"{path}: its sweeps have no phase, and calibrating needs it; save that too"
            )
        tell(path, [f"{len(sweeps.labels)} channels ({sweeps.format})", *sweeps.notes[1:]])
        assert sweeps.frequencies_hz is not None
        if np.any(np.diff(sweeps.labels) != 1):
            raise InputError(
                f"{path}: number the files from the first element on, leaving none out"
            )
        return sweeps.frequencies_hz, sweeps.transmissions[:, 0]
    frequencies, parameters = read_network(path)
    return frequencies, parameters[:, 1:, 0]


def logs_in(table: Table, options: LevelOptions) -> list[Log]:
    """Splits a table into a log for each frequency, noting any rows that have no reading."""
    codes, (frequency, frequencies) = codes_in(table), frequency_column(table, options)
    taken = {frequency, *(column for each in code_columns(table).values() for column in each)}
    angle_deg = _probe_angle(table, options)
    rest = [each for each in range(len(table.header)) if each not in {*taken, *table.used}]
    readings = read_levels(table, rest, options)
    known = np.flatnonzero(~np.isnan(readings.values + (0 if frequencies is None else frequencies)))
    if not known.size:
        raise InputError(f"{table.source} holds no readings; was the measurement cut short?")
    if len(known) < len(table.rows):
        table.notes.append(
            Doubt(f"{len(table.rows) - len(known)} rows with empty cells were left out")
        )
    return [
        Log(
            hertz,
            {kind: each[known[rows]] for kind, each in codes.items()},
            readings.values[known[rows]],
            readings.has_phase,
            angle_deg,
        )
        for hertz, rows in frequency_groups(
            None if frequencies is None else frequencies[known], len(known)
        )
    ]


def _probe_angle(table: Table, options: LevelOptions) -> float | None:
    """Where a log says that the probe stood. An angle is never taken for the phase unasked."""
    phases = table.named(options.phase_column) if options.phase_column else []
    found = [
        column
        for column, each in enumerate(table.header)
        if each.means("angle", "azimuth", "theta") and not is_level(each) and column not in phases
    ]
    angles = [np.median(_steady(table, each)) for each in found]
    if len(set(angles)) > 1:
        raise InputError(
            f"{table.source}: {table.names(found)} could each be the angle; rename all but one"
        )
    if found:
        table.notes.append(f"the probe stood at {angles[0]:g}°, by {table.name(found[0])}")
    return float(angles[0]) if found else None


def _steady(table: Table, column: int) -> Floats:
    values, name = table.numbers(column), table.header[column].text
    size = UNITS["angle"][table.header[column].unit("angle") or "deg"]
    if size * np.ptp(values) > _STEADY_DEG:
        raise InputError(
            f"{table.source}: {table.name(column)} varies, and a log is fitted at one angle; keep "
            f"one with {option('select', f'{name}={values[0]:g}')}, or if it is the reading's "
            f"phase, give {option('phase_column', name)}"
        )
    return size * values
