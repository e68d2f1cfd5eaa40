"""A calibration as JSON: its file, what the store keeps, and what clients are sent."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from beamctl.calibration.chips import Chips
from beamctl.calibration.result import (
    Calibration,
    Coverage,
    FitQuality,
    LearntDesign,
    LearntRange,
    LearntUnit,
    Origin,
    damaged,
)
from beamctl.errors import InputError
from beamctl.model.controls import Kind
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import element_from_dict
from beamctl.model.findings import Finding
from beamctl.model.identity import BenchIdentity
from beamctl.model.pattern import Pattern
from beamctl.model.spec import Flag, Hertz, Index, NonNegative, Number, parse
from beamctl.model.units import Document, from_pairs, to_db, to_pairs
from beamctl.range.geometry import RangeGeometry

# A calibration of gains and bits alone is still written as version 1, which every release reads.
FORMAT_VERSION = 3
SUMMARY_KEYS = (
    *("created_at", "bench", "simulated", "source", "deep", "trusted", "readings"),
    *("gain_error_db", "phase_error_deg", "check_error_db", "coverage", "floor_db"),
)

_Part = Annotated[Number, Field(ge=-1e6, le=1e6)]
_Logarithm = Annotated[Number, Field(ge=-20, le=20)]
_Logarithms = list[list[list[tuple[_Logarithm, _Logarithm]]]]


class _RadiationKeys(BaseModel):
    """The design's elements, and the range that they were measured on."""

    elements: Document
    positions_m: list[tuple[Number, Number]]
    error: NonNegative | None = None
    drives_at_zero: list[list[tuple[_Part, _Part]]] | None = None
    found: Document | None
    stated: Document | None


class _CalibrationKeys(BaseModel):
    """The keys that beamctl acts on. The rest only describe."""

    array_fingerprint: str
    identity: BenchIdentity | None = None
    trusted: Flag
    warnings: list[str] | None = None
    frequencies_hz: Annotated[list[Hertz], Field(min_length=1)]
    gains: list[list[tuple[_Part, _Part]]]
    bit_errors: dict[Kind, _Logarithms]
    state_errors: dict[Kind, _Logarithms] = {}
    interaction: _Logarithms | None = None
    element_errors: dict[Kind, _Logarithms] = {}
    uncertainty: NonNegative | None
    unseen_error: NonNegative = 0.0
    dead_elements: list[Index]
    radiation: _RadiationKeys | None = None
    coverage: Coverage | None = None
    findings: tuple[Finding, ...] = ()
    effects: dict[str, str] = {}


def to_document(calibration: Calibration, design_hz: float) -> Document:
    """Its `channels` are the gains nearest the frequency `design_hz`."""
    unit, identity, chips = calibration.unit, calibration.identity, calibration.unit.chips
    document = calibration.other_keys | {
        "format_version": FORMAT_VERSION if calibration.design else 1,
        "bench": identity.name,
        "simulated": identity.simulated,
        **asdict(calibration.origin),
        **asdict(calibration.quality),
        "warnings": list(calibration.quality.warnings),
        "findings": [each.to_dict() for each in calibration.findings],
        "effects": dict(calibration.effects),
        "identity": identity.to_dict(),
        "array_fingerprint": identity.array,
        "channels": to_pairs(unit.gains[np.abs(unit.frequencies_hz - design_hz).argmin()]),
        "frequencies_hz": unit.frequencies_hz.tolist(),
        "gains": to_pairs(unit.gains),
        "bit_errors": {kind: to_pairs(each) for kind, each in chips.bit_errors.items()},
        "uncertainty": unit.uncertainty,
        "dead_elements": list(unit.dead_elements),
    }
    if unit.unseen_error:
        document["unseen_error"] = unit.unseen_error
    if chips.is_beyond_bits:
        document |= {
            "format_version": FORMAT_VERSION,
            "state_errors": {kind: to_pairs(each) for kind, each in chips.state_errors.items()},
            "interaction": None if chips.interaction is None else to_pairs(chips.interaction),
            "element_errors": {kind: to_pairs(each) for kind, each in chips.element_errors.items()},
        }
    if (design := calibration.design) is None:
        return document
    learnt, drives = calibration.range, design.drives_at_zero
    sound = unit.gains.shape[1] - len(unit.dead_elements)
    return document | {
        "floor_db": float(to_db((unit.uncertainty or 0) / math.sqrt(sound))),
        "coverage": design.coverage
        and {
            key: list(each) if isinstance(each, tuple) else each
            for key, each in asdict(design.coverage).items()
        },
        "echoes": learnt.found.echoes_at(design_hz).listed() if learnt else [],
        "radiation": {
            "elements": design.elements.to_dict(),
            "positions_m": design.positions_m.tolist(),
            "error": design.error,
            "drives_at_zero": None if drives is None else to_pairs(drives),
            "found": learnt and learnt.found.to_dict(),
            "stated": learnt and learnt.stated.to_dict(),
        },
    }


def from_document(document: Mapping[str, Any], name: str) -> Calibration:
    """`name` is what errors call it."""
    keys = parse(_CalibrationKeys, document, name)
    try:
        unit = LearntUnit(
            np.array(keys.frequencies_hz),
            from_pairs(keys.gains),
            Chips(
                {kind: from_pairs(each) for kind, each in keys.bit_errors.items()},
                {kind: from_pairs(each) for kind, each in keys.state_errors.items()},
                None if keys.interaction is None else from_pairs(keys.interaction),
                {kind: from_pairs(each) for kind, each in keys.element_errors.items()},
            ),
            keys.uncertainty,
            tuple(keys.dead_elements),
            keys.unseen_error,
        )
        design, learnt = _radiation(keys, unit) if keys.radiation else (None, None)
    except (ValueError, TypeError, LookupError, zlib.error, InputError):
        raise damaged(name) from None
    identity = keys.identity or BenchIdentity(
        keys.array_fingerprint, str(document.get("bench") or "") or None
    )
    simulated = True if document.get("simulated") else identity.simulated
    quality, origin = (
        {each.name: document[each.name] for each in fields(kind) if each.name in document}
        for kind in (FitQuality, Origin)
    )
    return Calibration(
        unit,
        replace(FitQuality(**quality), warnings=tuple(keys.warnings or ())),
        Origin(**origin),
        replace(identity, array=keys.array_fingerprint, simulated=simulated),
        design,
        learnt,
        keys.findings,
        keys.effects,
        {key: each for key, each in document.items() if key not in _CalibrationKeys.model_fields},
    )


def _radiation(keys: _CalibrationKeys, unit: LearntUnit) -> tuple[LearntDesign, LearntRange | None]:
    stored = keys.radiation
    assert stored is not None
    positions = np.array(stored.positions_m)
    if not stored.elements["elements"] == len(positions) == unit.gains.shape[1]:
        raise ValueError("the tables are of other sizes")
    if not isinstance(elements := element_from_dict(stored.elements), CoupledElements):
        raise ValueError("no coupled elements")
    ones = np.ones(len(positions), complex)
    Pattern(positions, ones, elements, elements.frequencies_hz[0]).field(0.0)
    drives = stored.drives_at_zero and from_pairs(stored.drives_at_zero)
    design = LearntDesign(
        elements,
        positions,
        (unit.uncertainty or 0.0) if stored.error is None else stored.error,
        keys.coverage,
        None if drives is None else np.reshape(drives, (len(elements.frequencies_hz), -1)),
    )
    if stored.found is None or stored.stated is None:
        return design, None
    return design, LearntRange(*map(RangeGeometry.from_dict, (stored.found, stored.stated)))
