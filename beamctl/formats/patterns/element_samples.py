"""A pattern file's samples, as an element pattern needs them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beamctl.errors import InputError
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.model.read_options import ReadOptions
from beamctl.model.units import Complexes, Floats, format_hz, wrap_deg

# An element's pattern changes slowly, so one frequency's may stand for this much around it.
_BAND = 0.1


def samples_to_use(
    file: PatternFile, options: ReadOptions, frequency_hz: float
) -> tuple[list[Samples], Floats | None]:
    if options.frequency_hz is not None:
        return [file.at(options.frequency_hz)], None
    if len(file.samples) > 1:
        return file.samples, np.array([each.frequency_hz for each in file.samples])
    if abs((own := file.samples[0].frequency_hz or frequency_hz) / frequency_hz - 1) > _BAND:
        raise InputError(
            f"{file.source} is at {format_hz(own)}, far from {format_hz(frequency_hz)}; to use it "
            f"anyway, set `frequency_hz = {own:.9g}` in [element]"
        )
    return file.samples, None


def normalised(amplitudes: Floats, source: str) -> Floats:
    if not amplitudes.reshape(len(amplitudes), -1).max(axis=1).all():
        raise InputError(f"{source}: the element pattern is zero at every angle")
    return np.asarray(amplitudes / amplitudes.max())


def on_grid(samples: list[Samples], source: str) -> tuple[Floats, Floats, Complexes]:
    """Puts samples on a grid: θ from 0, φ in [0, 360), and values as [frequency, θ, φ]."""
    grids = []
    for each in samples:
        signed = wrap_deg(each.angles_deg).round(6)
        turned = ((each.planes_deg + 180 * (signed < 0)).round(6)) % 360
        (thetas, row), (phis, column) = (
            np.unique(axis, return_inverse=True) for axis in (np.abs(signed), turned)
        )
        if len(thetas) * len(phis) > 4 * len(signed) + 8:
            raise InputError(
                f"{source} is not on a grid of θ and φ; use one plane of it, with `cut` in "
                "[element]"
            )
        grid = np.full((len(thetas), len(phis)), np.nan, complex)
        grid[row, column] = each.values
        for pole in np.flatnonzero((thetas == 0) | (thetas == 180)):
            grid[pole, np.isnan(grid[pole])] = np.nanmean(grid[pole])
        grids.append(grid)
        if (
            np.isnan(grid).any()
            or grid.shape != grids[0].shape
            or thetas[0] > 5
            or thetas[-1] < 90
            or np.diff(phis, append=phis[0] + 360).max() > 180
        ):
            raise InputError(
                f"{source} must cover θ from 0° to 90° at every φ; or use one plane of it, with "
                "`cut` in [element]"
            )
    return thetas, phis, np.array(grids)


def components_on_grid(samples: list[Samples], source: str) -> NDArray[np.complex64] | None:
    """Both polarisations as [frequency, θ, φ, (x, y)], if the file has them."""
    parts = [
        [replace(each, values=each.ludwig[:, part]) for each in samples if each.ludwig is not None]
        for part in (0, 1)
    ]
    if not parts[0]:
        return None
    return np.stack([on_grid(each, source)[2] for each in parts], axis=-1).astype(np.complex64)
