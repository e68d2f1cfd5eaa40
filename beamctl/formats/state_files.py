"""Measured states of a shifter or attenuator: a folder of sweeps, a table, MDIF or CITI."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, overhearing, tell
from beamctl.formats.cells import to_number
from beamctl.formats.frequencies import frequency_column
from beamctl.formats.labels import Labels, LabelUnit, labels_of_files, read_labels
from beamctl.formats.levels import read_levels, require_whole
from beamctl.formats.networks import Network, network_format, read_networks
from beamctl.formats.quantities import Header
from beamctl.formats.sweeps import Sweep, read_s21, sweep_of
from beamctl.formats.table import Table
from beamctl.formats.table_finding import read_table
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.units import Complexes, Floats

_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|thru|through)(?![a-z])", re.IGNORECASE)
_SUFFIXES = ((".s2p",), (".cti", ".citi"), (".csv",))
_NO_PHASE = Doubt("it has no phase, so every state is taken to have the same")


@dataclass(frozen=True, eq=False)
class MeasuredStates:
    """`labels` ascend; `transmissions` is [frequency, channel, state]."""

    format: str
    labels: Floats
    label_unit: LabelUnit | None
    transmissions: Complexes
    has_phase: bool
    frequencies_hz: Floats | None
    files: tuple[Path, ...]
    notes: tuple[str, ...]


def read_states(path: Path, options: LevelOptions) -> MeasuredStates:
    if path.is_dir():
        states = read_folder(path, options)
    elif network_format(path):
        states = states_of_networks(read_networks(path), path, options)
    else:
        states = states_in(read_table(path, options), options)
    tell(path, [f"{len(states.labels)} states ({states.format})", *states.notes])
    return states


def read_folder(folder: Path, options: LevelOptions) -> MeasuredStates:
    everything = [
        each for each in sorted(folder.iterdir()) if not each.name.startswith((".", "~$"))
    ]
    kinds = ([each for each in everything if each.suffix.lower() in own] for own in _SUFFIXES)
    sweeps = next(filter(None, kinds), [])
    files = [file for file in sweeps if not _REFERENCE.search(file.stem)]
    if len(files) < 2:
        raise InputError(
            f"{folder} needs a .s2p or .csv file for each state, named like 00.s2p, 01.s2p"
        )
    labels = labels_of_files(files, options.label_unit)
    with overhearing() as heard:
        measured = [read_s21(file, options) for file in files]
    notes = [
        f"{file.name} is a reference, and was left out" for file in sweeps if file not in files
    ]
    # They are all alike, so the first file's notes speak for the rest.
    notes += [*measured[0].notes, *map(Doubt, heard.warnings[:3])]
    for file, own in zip(files[1:], measured[1:], strict=True):
        notes += [
            Doubt(f"{file.name}: {n}") for n in own.notes if isinstance(n, Doubt) and n not in notes
        ]
    return _stacked("folder of sweeps", labels, measured, files, notes)


def states_of_networks(
    networks: Sequence[Network], path: Path, options: LevelOptions
) -> MeasuredStates:
    """The state is the one variable that differs between the networks that `select` keeps."""
    for name, value in (options.select or {}).items():
        networks = [
            each
            for each in networks
            for key, own in each.variables.items()
            if key.lower() == name.lower() and value in (own, to_number(own))
        ]
        if not networks:
            raise InputError(
                f"{path} has no network with {name} = {value}; correct {option('select')}"
            )
    held = {
        key: [each.variables.get(key, "") for each in networks] for key in networks[0].variables
    }
    varying = [key for key, values in held.items() if len(set(values)) > 1]
    if len(varying) > 1:
        other = min(varying, key=lambda key: len(set(held[key])))
        raise InputError(
            f"{path}: {' and '.join(varying)} all vary, and only one can be the state; hold the "
            f"others with {option('select', f'{other}={held[other][0]}')}"
        )
    if not varying or len(set(held[varying[0]])) < len(networks):
        raise InputError(f"{path} needs a network for each state, told apart by a VAR")
    [key] = varying
    # Vendors write a state as 3, or as "state3".
    texts = [re.sub(r"^[A-Za-z]{3,}[ _]?(?=\d)", "", each) for each in held[key]]
    units = " ".join(re.findall(r"(?<=\d) ?([^\W\d_]+)$", texts[0]))
    labels = read_labels(texts, Header(f"{key} {units}"), options.label_unit, str(path))
    sweeps = [sweep_of(each, path) for each in networks]
    form = network_format(path) or ""
    return _stacked(form, labels, sweeps, [path] * len(sweeps), [f"the state is `{key}`"])


def _stacked(
    form: str, labels: Labels, sweeps: Sequence[Sweep], files: Sequence[Path], notes: list[str]
) -> MeasuredStates:
    order = np.argsort(labels.values)
    first = sweeps[order[0]].frequencies_hz
    for file, sweep in zip(files, sweeps, strict=True):
        own = sweep.frequencies_hz
        if own.shape != first.shape or not np.allclose(own, first, rtol=1e-7):
            raise InputError(
                f"{file} has other frequencies than the first state, in {files[order[0]].name}; "
                "measure every state with the same sweep"
            )
        if sweep.has_phase != sweeps[0].has_phase:
            raise InputError(f"{file}: only some of the states have phase; save them all alike")
    return MeasuredStates(
        form,
        labels.values[order],
        labels.unit,
        np.stack([sweeps[at].values for at in order], axis=-1)[:, None],
        sweeps[0].has_phase,
        first,
        tuple(dict.fromkeys(files)),
        (labels.note, *notes, *[_NO_PHASE] * (not sweeps[0].has_phase)),
    )


def states_in(table: Table, options: LevelOptions) -> MeasuredStates:
    named = [at for at, each in enumerate(table.header) if each.means("code", "state")]
    codes = [at for at in named if table.header[at].means("code")] or named
    # A code may be given twice, as a number and in another base.
    codes = [at for at in codes if not table.header[at].means("binary", "hex")] or codes[:1]
    if len(codes) != 1:
        raise InputError(
            f"{table.source}: {table.names(codes)} could each be the code; rename all but one"
            if codes
            else f"{table.source}: none of {table.names()} is the code; name one `code`"
        )
    [code] = codes
    channel = table.find("channel", lambda each: each.means("element") or each.has("channel", "ch"))
    frequency, frequencies = frequency_column(table, options)
    table.used |= {*named, *(at for at, each in enumerate(table.header) if each.means("nominal"))}
    columns = [each for each in range(len(table.header)) if each not in {*table.used, channel}]
    readings = read_levels(table, columns, options, usual="field")
    require_whole(table, readings.values, frequencies)
    labels = read_labels(table.texts(code), table.header[code], options.label_unit, table.source)
    same = np.zeros(len(table.rows))
    keys = [
        same if frequencies is None else frequencies,
        same if channel is None else table.numbers(channel),
        labels.values,
    ]
    axes, places = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape) != len(same) or np.unique(places, axis=1).shape[1] != len(same):
        raise InputError(
            f"{table.source}: each code needs exactly one row for each channel and frequency; if "
            f"it holds several tables, choose one with {option('select', 'COLUMN=VALUE')}"
        )
    transmissions = np.zeros(shape, complex)
    transmissions[places] = readings.values
    return MeasuredStates(
        table.kind,
        axes[2],
        labels.unit,
        transmissions,
        readings.has_phase,
        None if frequency is None else axes[0],
        (Path(table.source),),
        (labels.note, *table.account(), *[_NO_PHASE] * (not readings.has_phase)),
    )
