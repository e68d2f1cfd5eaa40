"""A characterization as embedded element patterns: a table, or a set of HFSS files."""

from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.document import from_document
from beamctl.calibration.result import Calibration, LearntDesign
from beamctl.errors import InputError
from beamctl.formats.output import write_file
from beamctl.formats.patterns.element_cuts import FAR_FIELD
from beamctl.model.directions import azimuth_elevation, frame_at, units_across
from beamctl.model.interpolation import at_frequency
from beamctl.model.pattern import Pattern, field_towards, polarized_field
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Document, Floats, direction_cosines

_STEP_DEG, _CUT_STEP_DEG = 4, 1


def embedded_columns(document: Document) -> dict[str, Any]:
    """A row for each frequency, element and direction that was covered, as it would be read.

    That is through the feed and the channel, at codes of zero. Phases count from the origin of the
    elements' positions.
    """
    calibration, design = _characterized(document)
    covered = design.coverage
    # Format 2 did not say which cut it had, unless that was the level one.
    if covered and covered.is_one_cut and (covered.cut_phi_deg or not any(covered.elevation_deg)):
        phi = covered.cut_phi_deg
        directions = np.column_stack(direction_cosines(np.arange(-88, 89, _CUT_STEP_DEG), phi))
    else:
        angles = np.arange(-88, 89, _STEP_DEG)
        directions = frame_at(angles, angles[:, None])[0].reshape(-1, 3)
    directions = directions[design.elements.covers(directions[:, :2])]
    azimuth, elevation = np.round(azimuth_elevation(directions), 6) + 0.0
    fields = _fields(calibration, design, frame_at(azimuth, elevation)[0])
    if (drives := design.drives_at_zero) is not None:
        known = design.elements.frequencies_hz
        drives = np.array([at_frequency(drives, known, f) for f in calibration.unit.frequencies_hz])
        fields *= drives[..., None, None]
    frequency, element, direction = np.indices(fields.shape[:3]).reshape(3, -1)
    columns = {
        "frequency_hz": calibration.unit.frequencies_hz[frequency],
        "element": element,
        "azimuth_deg": azimuth[direction],
        "elevation_deg": elevation[direction],
    }
    for name, values in zip(
        ["v_", "h_"] if fields.shape[3] == 2 else [""], np.moveaxis(fields, 3, 0), strict=True
    ):
        columns |= {f"{name}re": values.real.ravel(), f"{name}im": values.imag.ravel()}
    return columns | {FAR_FIELD: np.ones(len(element), int)}


def write_hfss_set(document: Document, index: Path) -> Path:
    """Writes an index, and an .ffd file for each element. A lone polarisation is taken as `v`."""
    calibration, design = _characterized(document)
    if document["coverage"]["is_one_cut"]:
        raise InputError(
            f"{index}: an .ffd file holds every direction, and only one cut was characterized; "
            "write a table"
        )
    if any(each.isspace() for each in index.name):
        raise InputError(f"{index}: an index cannot hold names with spaces; choose another")
    theta, phi = (
        each.ravel()
        for each in np.meshgrid(np.arange(0, 91, 3), np.arange(0, 361, 5), indexing="ij")
    )
    directions, along_theta, along_phi = (
        np.column_stack(direction_cosines(*own))
        for own in ((theta, phi), (theta + 90, phi), (90 + 0 * theta, phi + 90))
    )
    fields = _fields(calibration, design, directions)
    turn = np.einsum(
        "dpc,qdc->dpq", units_across(directions)[:, : fields.shape[3]], [along_theta, along_phi]
    )
    spherical, frequencies = (
        np.einsum("fndp,dpq->nfdq", fields, turn),
        calibration.unit.frequencies_hz,
    )
    lines = ["Source Name\tFile Name\tX\tY\tZ"]
    for number, (own, (x, y)) in enumerate(
        zip(spherical, design.positions_m.tolist(), strict=True)
    ):
        text = ["0 90 31", "0 360 73", f"Frequencies {len(frequencies)}"]
        for hertz, rows in zip(
            frequencies.tolist(), np.ascontiguousarray(own).view(float), strict=True
        ):
            text += [
                f"Frequency {hertz!r}",
                *(" ".join(f"{each:.6e}" for each in row) for row in rows.tolist()),
            ]
        write_file(index.with_name(f"{index.stem}_{number}.ffd"), "\n".join(text) + "\n")
        lines.append(f"element_{number}\t{index.stem}_{number}\t{x!r}\t{y!r}\t0")
    return write_file(index, "\n".join(lines) + "\n")


def _characterized(document: Document) -> tuple[Calibration, LearntDesign]:
    calibration = from_document(document, "the calibration")
    if calibration.design is None:
        raise InputError(
            "this calibration has gains alone, and no patterns; `beamctl characterize` measures "
            "them"
        )
    return calibration, calibration.design


def _fields(calibration: Calibration, design: LearntDesign, directions: Floats) -> Complexes:
    """The far fields as [frequency, element, direction, port], with `v` and `h` if known."""
    channels, fields = calibration.unit, []
    for hertz, gains in zip(channels.frequencies_hz.tolist(), channels.gains, strict=True):
        for weights in np.diag(gains):
            alone = Pattern(
                design.positions_m * hertz / SPEED_OF_LIGHT, weights, design.elements, hertz
            )
            both = polarized_field(alone, directions)
            fields.append(field_towards(alone, directions)[:, None] if both is None else both)
    return np.reshape(fields, (*channels.gains.shape, len(directions), -1))
