"""The picture of the room that a characterization learnt."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from beamctl.calibration.document import from_document
from beamctl.errors import InputError
from beamctl.model.units import Document, format_hz

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_room(document: Document, path: Path, frequency_hz: float | None) -> Path:
    from beamctl.report.figures import save

    return save(picture_of_room(document, frequency_hz), path)


def picture_of_room(document: Document, frequency_hz: float | None = None) -> "Figure":
    """By default it is of the frequency whose echoes the calibration lists."""
    from beamctl.report.room_figure import room_figure

    calibration = from_document(document, "the calibration")
    if calibration.design is None or calibration.range is None:
        raise InputError(
            "this calibration knows nothing of the room; `beamctl characterize` learns its echoes"
        )
    geometry, known_hz = calibration.range.found, calibration.unit.frequencies_hz.tolist()
    if geometry.mount.is_planar:
        raise InputError("a scanner does not turn the array, so it learns no echoes to draw")
    if frequency_hz is None:
        listed = (
            hz for hz in known_hz if geometry.echoes_at(hz).listed() == document.get("echoes")
        )
        frequency_hz = next(listed, known_hz[len(known_hz) // 2])
    elif not np.isclose(known_hz, frequency_hz, rtol=1e-7).any():
        raise InputError(
            f"frequency_hz: the room was not learnt at {format_hz(frequency_hz)}; choose from "
            + ", ".join(map(format_hz, known_hz))
        )
    return room_figure(geometry, calibration.design.positions_m, frequency_hz)
