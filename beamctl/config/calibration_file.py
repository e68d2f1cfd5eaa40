"""A calibration as a document: how it is stored, sent and saved."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from beamctl.calibration.result import Calibration, calibrated
from beamctl.config.documents import FORMAT_VERSION, Keys, Source, read_keys
from beamctl.errors import InputError
from beamctl.formats.calibration_tables import calibration_in
from beamctl.formats.table_finding import read_table
from beamctl.formats.table_output import TABLE_SUFFIXES
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.spec import Flag, Hertz, Index, NonNegative, Number, parse
from beamctl.model.units import Document, from_pairs, to_pairs

_Part = Annotated[Number, Field(ge=-1e6, le=1e6)]
_Logarithm = Annotated[Number, Field(ge=-20, le=20)]


class _Essentials(BaseModel):
    """The rest of the document only describes."""

    array_fingerprint: str
    trusted: Flag
    frequencies_hz: Annotated[list[Hertz], Field(min_length=1)]
    gains: list[list[tuple[_Part, _Part]]]
    bit_errors: dict[Kind, list[list[list[tuple[_Logarithm, _Logarithm]]]]]
    uncertainty: NonNegative | None
    dead_elements: list[Index]


def calibration_document(
    calibration: Calibration, array: PhasedArray, figures: Document, **facts: Any
) -> Document:
    """`channels` are the gains at the frequency nearest the bench's own."""
    nearest = np.abs(calibration.frequencies_hz - array.frequency_hz).argmin()
    return {
        "format_version": FORMAT_VERSION,
        **facts,
        **figures,
        "array_fingerprint": array.fingerprint,
        "channels": to_pairs(calibration.gains[nearest]),
        "frequencies_hz": calibration.frequencies_hz.tolist(),
        "gains": to_pairs(calibration.gains),
        "bit_errors": {kind: to_pairs(each) for kind, each in calibration.bit_errors.items()},
        "uncertainty": calibration.uncertainty,
        "dead_elements": list(calibration.dead_elements),
    }


def read_calibration(source: Source) -> Keys:
    """From its JSON, or from a table that it was exported as."""
    if not isinstance(source, Mapping) and Path(source).suffix.lower() in (
        *TABLE_SUFFIXES,
        ".xlsx",
    ):
        return read_keys(Keys(calibration_in(read_table(Path(source))), str(source), Path()), "")
    return read_keys(source, "calibration")


def with_calibration(
    array: PhasedArray, source: Source | None, name: str | None = None
) -> PhasedArray:
    """Refuses a calibration that is of another array, or was never to be trusted."""
    if source is None:
        return array
    document = read_calibration(source)
    name = name or document.name
    keys = parse(_Essentials, document.values, name)
    if keys.array_fingerprint != array.fingerprint:
        raise InputError(
            f"{name} is of another array, frequency or state table; calibrate this bench"
        )
    if not keys.trusted:
        raise InputError(f"{name} failed its own checks, so it cannot be used; calibrate again")
    count = len(keys.frequencies_hz)
    shapes: dict[Kind, tuple[int, ...]] = {
        kind: (count, each.channels, each.bits)
        for kind, each in array.controls.items()
        if kind != "delay"
    }
    try:
        errors = {kind: from_pairs(each) for kind, each in keys.bit_errors.items()}
        calibration = Calibration(
            np.array(keys.frequencies_hz),
            from_pairs(keys.gains),
            errors,
            keys.uncertainty,
            tuple(keys.dead_elements),
        )
        whole = calibration.gains.shape == (count, array.size) and all(
            each.shape == shapes.get(kind) for kind, each in errors.items()
        )
    except ValueError:
        whole = False
    if (
        not whole
        or np.any(np.diff(keys.frequencies_hz) <= 0)
        or not set(keys.dead_elements) < set(range(array.size))
    ):
        raise InputError(f"{name} is damaged: its lists do not fit the bench; export it again")
    result = calibrated(array, calibration, name)
    result.check_frequency(array.frequency_hz)
    return result
