"""[range]: where the probe is, and how to keep the room's echoes out."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.config.documents import Keys
from beamctl.config.instruments import Instruments
from beamctl.config.layout import build_element
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.elements.keys import ElementKeys
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.spec import Number, Spec, expecting
from beamctl.range.gating import GateKeys, find_gate, spread_s
from beamctl.range.geometry import RangeGeometry

Distance = Annotated[Number, Field(gt=0, le=1e6)]
_Length = Annotated[Number, Field(ge=-1e3, le=1e3)]
Offset = Annotated[tuple[_Length, _Length, _Length], expecting("[x, y, z], in metres")]


class RangeKeys(Spec):
    distance_m: Distance | None = None
    offset_m: Offset = (0.0, 0.0, 0.0)
    gate: GateKeys | None = None
    probe: ElementKeys | None = None


def build_geometry(
    keys: RangeKeys | None, instruments: Instruments, array: PhasedArray, document: Keys
) -> tuple[RangeGeometry, list[Path]]:
    """The geometry, and any files that the probe's pattern came from."""
    mount, phi = instruments.mount, instruments.cut_phi_deg
    if mount.is_planar and (keys is None or keys.distance_m is None):
        raise InputError("range.distance_m: a scanner needs its distance from the array; add it")
    if keys is None:
        return RangeGeometry(mount, phi), []
    offset = np.array(keys.offset_m)
    reach_m = (
        offset[2] if mount.is_planar else np.linalg.norm(offset) + radius_of(array.positions_m)
    )
    if keys.distance_m is not None and keys.distance_m <= reach_m:
        raise InputError(
            f"range.distance_m: the array reaches {reach_m:.3g} m from the axes, so the probe "
            f"cannot be {keys.distance_m:g} m from them; check the units of this and `offset_m`"
        )
    if gate := keys.gate:
        if not instruments.has_phase:
            raise InputError("range.gate: gating needs a receiver with phase; remove it")
        try:
            find_gate(
                gate.swept_hz,
                np.zeros((0, gate.points), complex),
                spread_s(array),
                0.0,
                gate.span_ns,
            )
        except InputError as error:
            raise InputError(f"range.gate: {error}") from None
    probe, files = (
        build_element(keys.probe, document, array.frequency_hz) if keys.probe else (None, [])
    )
    x, y, z = (offset - np.append(centre_of(array.positions_m), 0)).round(12).tolist()
    return RangeGeometry(mount, phi, keys.distance_m, (x, y, z), probe), files
