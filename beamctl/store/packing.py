"""An array's description, and a whole run, as .npz files: NumPy arrays under a JSON header."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import IO, Any

import numpy as np

from beamctl.errors import DaemonError
from beamctl.measurement.runs import Event, MeasuredRun, ReferenceSample, RunSummary, Samples
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.elements.coupled import Board, CoupledElements
from beamctl.model.elements.element import Cosine, Isotropic, MeasuredCut, shared_pattern
from beamctl.model.elements.fitted import FittedElement, from_format_2
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.states import JointErrors, StateTable
from beamctl.store.run_json import setup_from_json, setup_keys

# Version 2 has fitted elements and joint errors. A run without them is sent as version 1, which
# every client reads. So the fields that came later are left out while they are empty.
RUN_FORMAT_VERSION = 2
_LATER_FIELDS = ("joint_errors", "board")
# The names of these classes and of their fields are part of the store's format.
_CLASSES: dict[str, Any] = {
    each.__name__: each
    for each in (
        PhasedArray,
        Control,
        StateTable,
        JointErrors,
        Isotropic,
        Cosine,
        MeasuredCut,
        MeasuredGrid,
        CoupledElements,
        Board,
        FittedElement,
    )
} | {"ShapedElement": from_format_2}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def pack_array(array: PhasedArray) -> bytes:
    """Equal arrays give equal bytes, so that the runs of one bench can share them."""
    tables: dict[str, Any] = {}

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            tables[name := f"table_{len(tables)}"] = value
            return {"table": name}
        if is_dataclass(value):
            members = {each.name: getattr(value, each.name) for each in fields(value)}
            members = {k: each for k, each in members.items() if k not in _LATER_FIELDS or each}
            return {"class": type(value).__name__} | describe(members)
        if isinstance(value, Mapping):
            return {"fields": {key: describe(each) for key, each in value.items()}}
        return value

    file = io.BytesIO()
    _save(file, describe(array), tables)
    return file.getvalue()


def unpack_array(content: bytes) -> PhasedArray:
    def build(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "table" in value:
            return tables[value["table"]]
        own = {key: build(each) for key, each in value["fields"].items()}
        return _CLASSES[value["class"]](**own) if "class" in value else own

    header, tables = _load(io.BytesIO(content))
    array: PhasedArray = build(header)
    return array


def pack_run(run: MeasuredRun, file: IO[bytes]) -> None:
    """Writes a run for `unpack_run`, which is how it crosses the network whole."""
    array = run.setup.array
    is_fitted = isinstance(shared_pattern(array.element), FittedElement) or array.joint_errors
    header = {
        "format_version": RUN_FORMAT_VERSION if is_fitted else 1,
        "summary": asdict(run.summary),
        "setup": setup_keys(run.setup),
        "beams": [each.to_dict() for each in run.setup.beams],
        "events": [asdict(each) for each in run.events],
        "references": [[each.after_samples, each.taken_ms] for each in run.references],
    }
    samples = run.samples
    tables = {
        "array": np.frombuffer(pack_array(array), np.uint8),
        "readings": samples.readings,
        "reached": samples.reached,
        "taken_ms": samples.taken_ms,
        "stored_prediction": samples.stored_prediction,
        "references": np.array([each.readings for each in run.references]),
    }
    _save(file, header, {name: each for name, each in tables.items() if each is not None})


def unpack_run(file: IO[bytes]) -> MeasuredRun:
    header, tables = _load(file)
    if header["format_version"] > RUN_FORMAT_VERSION:
        raise DaemonError("the daemon sends runs in a newer format; upgrade beamctl")
    beams = map(PlannedBeam.from_dict, header["beams"])
    return MeasuredRun(
        RunSummary(**header["summary"]),
        setup_from_json(header["setup"], beams, unpack_array(tables["array"].tobytes())),
        Samples(
            tables["readings"],
            tables["reached"],
            tables["taken_ms"],
            stored_prediction=tables.get("stored_prediction"),
        ),
        tuple(
            ReferenceSample(after, taken_ms, readings)
            for (after, taken_ms), readings in zip(
                header["references"], tables["references"], strict=True
            )
        ),
        tuple(Event(**each) for each in header["events"]),
    )


def _save(file: IO[bytes], header: Any, tables: Mapping[str, Any]) -> None:
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **tables)


def _load(file: IO[bytes]) -> tuple[Any, dict[str, Any]]:
    with np.load(file, allow_pickle=False) as archive:
        tables = dict(archive)
    return json.loads(tables.pop("header").tobytes()), tables
