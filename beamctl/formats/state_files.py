"""Measured states of a shifter or attenuator: a folder with a sweep for each, or a table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.frequencies import frequency_column
from beamctl.formats.levels import read_levels, require_whole
from beamctl.formats.sweeps import read_s21
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions
from beamctl.model.units import Complexes, Floats

STATE_WORDS = ("code", "state", "setting", "voltage", "volts")
_NUMBER = re.compile(r"0x[0-9a-f]+|(?:(?<![^\W_])-)?\d+(?:[.,p]\d+)?")
_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|thru|through)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class MeasuredStates:
    """`labels` ascend; `transmissions` is [frequency, channel, state]."""

    labels: Floats
    transmissions: Complexes
    frequencies_hz: Floats | None
    files: tuple[Path, ...]
    notes: tuple[str, ...]


def read_states(path: Path, options: LevelOptions) -> MeasuredStates:
    return (
        read_folder(path, options)
        if path.is_dir()
        else states_in(read_table(path, options), options)
    )


def read_folder(folder: Path, options: LevelOptions) -> MeasuredStates:
    everything = [
        file for file in sorted(folder.iterdir()) if not file.name.startswith((".", "~$"))
    ]
    sweeps = [file for file in everything if file.suffix.lower() == ".s2p"] or [
        file for file in everything if file.suffix.lower() == ".csv"
    ]
    files = [file for file in sweeps if not _REFERENCE.search(file.stem)]
    if len(files) < 2:
        raise InputError(
            f"{folder} needs a .s2p or .csv file for each state, named like 00.s2p, 01.s2p"
        )
    labels = _labels(files)
    order = np.argsort(labels)
    measured = [read_s21(files[index], options) for index in order]
    frequencies = measured[0][0]
    for index, (own, _) in zip(order, measured, strict=True):
        if own.shape != frequencies.shape or not np.allclose(own, frequencies, rtol=1e-7):
            raise InputError(
                f"{files[index]} has other frequencies than {files[order[0]].name}; measure every "
                "state with the same sweep"
            )
    notes = tuple(
        f"{file.name} is a reference, and was left out" for file in sweeps if file not in files
    )
    return MeasuredStates(
        labels[order],
        np.stack([s21 for _, s21 in measured], axis=-1)[:, None],
        frequencies,
        tuple(files),
        notes,
    )


def _labels(files: list[Path]) -> Floats:
    """The one number that differs between the names, so that part numbers do no harm."""
    found = [_NUMBER.findall(file.stem.lower()) for file in files]
    usual = np.bincount([len(numbers) for numbers in found]).argmax()
    for file, numbers in zip(files, found, strict=True):
        if not numbers or len(numbers) != usual:
            raise InputError(
                f"{file}: the name does not give a state as the others do; rename it, or put `ref` "
                "in the name of a reference file"
            )
    varying = [values for values in map(_values, zip(*found, strict=True)) if np.ptp(values)]
    if len(varying) != 1 or len(np.unique(varying)) != len(files):
        raise InputError(
            f"{files[0].parent}: the file names must differ in one number, the state, and no "
            "state may appear twice; name them like 00.s2p, 01.s2p"
        )
    return varying[0]


def _values(texts: tuple[str, ...]) -> Floats:
    is_binary = (
        len(texts) > 2 and len(set(map(len, texts))) == 1 and set("".join(texts)) <= {"0", "1"}
    )
    return np.array(
        [
            int(text, 2)
            if is_binary
            else int(text, 16)
            if "x" in text
            else float(re.sub("[,p]", ".", text))
            for text in texts
        ],
        float,
    )


def states_in(table: Table, options: LevelOptions) -> MeasuredStates:
    code = (
        table.find("code", "code")
        if any(each.has("code") for each in table.header)
        else table.find("state", *STATE_WORDS)
    )
    if code is None:
        raise InputError(f"{table.source}: none of {table.names()} is the code; name one `code`")
    channel, (frequency, frequencies) = (
        table.find("channel", "channel", "ch", "element"),
        frequency_column(table, options),
    )
    columns = [
        each
        for each, header in enumerate(table.header)
        if each not in (code, channel, frequency)
        and not header.has("nominal", "ideal", *STATE_WORDS)
    ]
    values = read_levels(table, columns, options, usual="field").values
    require_whole(table, values, frequencies)
    same = np.zeros(len(values))
    keys = [
        same if frequencies is None else frequencies,
        same if channel is None else table.numbers(channel),
        table.numbers(code),
    ]
    axes, places = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape) != len(values) or np.unique(places, axis=1).shape[1] != len(values):
        raise InputError(
            f"{table.source}: each code needs exactly one row for each channel and frequency"
        )
    transmissions = np.zeros(shape, complex)
    transmissions[places] = values
    return MeasuredStates(
        axes[2],
        transmissions,
        None if frequencies is None else axes[0],
        (Path(table.source),),
        tuple(table.notes),
    )
