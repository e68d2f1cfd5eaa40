"""Calibration data in files: a lab's logs and S21 files, and our own calibrations as tables."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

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


def calibration_columns(calibration: Document) -> tuple[dict[str, list[Any]], Document]:
    """A row for each element's gain, with `bit` -1, and one for each bit's logarithm."""
    rows = []
    for quantity, values in {
        "gain": np.array(calibration["gains"])[:, :, None],
        **calibration["bit_errors"],
    }.items():
        pairs = np.array(values)
        for at, channel, bit in np.ndindex(pairs.shape[:3]):
            dead = quantity == "gain" and channel in calibration["dead_elements"]
            place = (
                quantity,
                calibration["frequencies_hz"][at],
                channel,
                -1 if quantity == "gain" else bit,
            )
            rows.append((*place, *pairs[at, channel, bit].tolist(), int(dead)))
    names = ("quantity", "frequency_hz", "channel", "bit", "re", "im", "dead")
    facts = {
        key: calibration.get(key)
        for key in (*_CALIBRATION_TEXTS, *_CALIBRATION_FLAGS, *_CALIBRATION_NUMBERS)
    }
    facts["identity"] = json.dumps(calibration.get("identity"))
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)), facts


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
    hertz, channel, bit, real, imaginary, dead = (table.numbers(place[key]) for key in numeric)
    quantities, tables = np.array(table.texts(place["quantity"])), {}
    for quantity in dict.fromkeys(quantities.tolist()):
        rows = np.flatnonzero(quantities == quantity)
        rows = rows[np.lexsort((bit[rows], channel[rows], hertz[rows]))]
        shape = [len(np.unique(each[rows])) for each in (hertz, channel, bit)]
        if np.prod(shape) != len(rows):
            raise InputError(f"{table.source} lacks some `{quantity}` rows; export it again")
        tables[quantity] = np.column_stack([real[rows], imaginary[rows]]).reshape(*shape, 2)
    figures = {key: table.numbers(place[key], gaps=True)[0] for key in _CALIBRATION_NUMBERS}
    gains = tables.pop("gain", np.zeros((0, 0, 1, 2)))[:, :, 0].tolist()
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
        "frequencies_hz": np.unique(hertz).tolist(),
        "gains": gains,
        "bit_errors": {kind: each.tolist() for kind, each in tables.items()},
        "dead_elements": np.unique(channel[dead == 1]).astype(int).tolist(),
    }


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
