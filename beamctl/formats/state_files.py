"""Measured states of a shifter or attenuator: a folder of Touchstone files, or a table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.table import parse_table
from beamctl.formats.text import read_text
from beamctl.formats.touchstone import read_s21
from beamctl.model.units import Complexes, Floats

_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")
_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|thru|through)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class MeasuredStates:
    """`labels` ascend; `transmissions` is [frequency, channel, state]."""

    labels: Floats
    transmissions: Complexes
    frequencies_hz: Floats | None
    files: tuple[Path, ...]


def read_states(path: Path) -> MeasuredStates:
    return read_sweeps(path) if path.is_dir() else _read_table(path)


def read_sweeps(folder: Path) -> MeasuredStates:
    files = [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() == ".s2p"
        and not file.name.startswith(".")
        and not _REFERENCE.search(file.stem)
    ]
    if len(files) < 2:
        raise InputError(f"{folder} needs a .s2p file for each state, named like 00.s2p, 01.s2p")
    labels = _labels(files)
    order = np.argsort(labels)
    sweeps = [read_s21(files[index]) for index in order]
    frequencies = sweeps[0][0]
    for index, (own, _) in zip(order, sweeps, strict=True):
        if own.shape != frequencies.shape or not np.allclose(own, frequencies, rtol=1e-7):
            raise InputError(
                f"{files[index]} has other frequencies than {files[order[0]].name}; "
                "measure every state with the same sweep"
            )
    transmissions = np.stack([s21 for _, s21 in sweeps], axis=-1)[:, None]
    return MeasuredStates(labels[order], transmissions, frequencies, tuple(files))


def _labels(files: list[Path]) -> Floats:
    """The one number that differs between the names, so that part numbers do no harm."""
    found = [[float(each) for each in _NUMBER.findall(file.stem)] for file in files]
    usual = np.bincount([len(numbers) for numbers in found]).argmax()
    for file, numbers in zip(files, found, strict=True):
        if not numbers or len(numbers) != usual:
            raise InputError(
                f"{file}: the name does not give a state as the others do; rename it, or put "
                "`ref` in the name of a reference file"
            )
    table = np.array(found)
    varying = table[:, np.ptp(table, axis=0) > 0]
    if varying.shape[1] != 1 or len(np.unique(varying)) != len(files):
        raise InputError(
            f"{files[0].parent}: the file names must differ in one number, the state, and no "
            "state may appear twice; name them like 00.s2p, 01.s2p"
        )
    return varying[:, 0]


def _read_table(path: Path) -> MeasuredStates:
    table = parse_table(read_text(path), str(path))
    code = table.find("code", {"code", "state"})
    if code is None:
        raise InputError(f"{path}: no column holds the code; name one `code`")
    channel = table.find("channel", {"channel"})
    values, frequencies = table.readings(skip=[code])[0], table.frequencies_hz()
    same = np.zeros(len(values))
    keys = [
        same if frequencies is None else frequencies,
        same if channel is None else table.numbers(channel),
        table.numbers(code),
    ]
    axes, places = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape) != len(values) or np.unique(places, axis=1).shape[1] != len(values):
        raise InputError(f"{path}: each code needs exactly one row for each channel and frequency")
    transmissions = np.zeros(shape, complex)
    transmissions[places] = values
    return MeasuredStates(axes[2], transmissions, None if frequencies is None else axes[0], (path,))
