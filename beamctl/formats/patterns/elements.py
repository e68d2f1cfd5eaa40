"""A pattern file as an array's element pattern."""

from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.patterns.data import PatternFile, Samples, is_one_sided
from beamctl.formats.patterns.element_samples import (
    components_on_grid,
    normalised,
    on_grid,
    samples_to_use,
)
from beamctl.formats.patterns.element_sets import is_index, read_element_set
from beamctl.formats.patterns.reading import parse_pattern
from beamctl.formats.text import read_bytes
from beamctl.measurement.cut_metrics import tidy_cut
from beamctl.model.elements.element import Element, MeasuredCut
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.read_options import ReadOptions
from beamctl.model.units import Floats, is_full_turn


def read_element(
    path: Path, options: ReadOptions, frequency_hz: float, positions_m: Floats | None
) -> tuple[Element, list[Path]]:
    """The pattern, and the files that it came from."""
    data = read_bytes(path)
    if is_index(data):
        return read_element_set(path, options, frequency_hz, positions_m)
    file = parse_pattern(data, str(path), options)
    samples, frequencies = samples_to_use(file, options, frequency_hz)
    planes = np.unique(samples[0].planes_deg.round(3) % 180)
    if (
        file.planes == "phi"
        and len(planes) > 1
        and not options.given("cut", "angle_offset_deg", "reverse_angles")
    ):
        thetas, phis, values = on_grid(samples, file.source)
        amplitudes, both = (
            normalised(np.abs(values), file.source),
            components_on_grid(samples, file.source),
        )
        if both is not None:
            both = (both / np.maximum(np.abs(values), 1e-12 * np.abs(values).max())[..., None])[
                ..., None, :
            ].astype(np.complex64)
        return MeasuredGrid(thetas, phis, amplitudes, frequencies, None, file.source, both), [path]
    return _from_cuts(file, samples, frequencies, options), [path]


def _from_cuts(
    file: PatternFile, samples: list[Samples], frequencies: Floats | None, options: ReadOptions
) -> MeasuredCut:
    rows = []
    for cut in (file.cut(each, options) for each in samples):
        angles, magnitudes = cut.angles_deg, cut.magnitudes
        if is_one_sided(cut):
            angles, magnitudes = np.append(angles, -angles), np.tile(magnitudes, 2)
            tell(
                file.source,
                [Doubt("it has one side of the cut only; the other is taken to mirror it")],
            )
        own, magnitudes = tidy_cut(angles, magnitudes)
        # 180° wraps to -180°, so the ends alone do not show that the front is covered.
        farthest = max(np.abs(own - angle).min() for angle in (-90, 0, 90))
        if own[0] > -90 + 1e-6 or own[-1] < 90 - 1e-6 or farthest > 45:
            raise InputError(
                f"{file.source} covers {cut.angles_deg.min():g}° to {cut.angles_deg.max():g}°; an "
                "element pattern must cover -90° to 90°. If boresight is not at 0°, set "
                "`angle_offset_deg` in [element]"
            )
        rows.append((own, magnitudes))
    angles = rows[0][0]
    if is_full_turn(angles):
        angles = np.unique([-180, *angles, 180])
    amplitudes = np.array([np.interp(angles, own, row, period=360) for own, row in rows])
    return MeasuredCut(angles, normalised(amplitudes, file.source), frequencies, file.source)
