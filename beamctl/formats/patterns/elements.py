"""Pattern files as an array's element pattern: one for all, or an HFSS set with one for each."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.patterns.data import PatternFile, Samples, numbers_in
from beamctl.formats.patterns.reading import checked, parse_pattern, read_pattern
from beamctl.formats.text import decode, read_bytes
from beamctl.model.element import Element, MeasuredCut
from beamctl.model.element_grid import MeasuredGrid
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, format_hz, is_full_turn, wrap_deg

MAX_EMBEDDED_VALUES = 50_000_000
# An element's pattern changes slowly, so one frequency's may stand for this much around it.
_BAND = 0.1
_MAIN_SHARE = 0.8


def is_index(data: bytes) -> bool:
    return bool(
        re.match(
            r"\s*Source Name\s+File Name",
            data[:400].replace(b"\0", b"").decode("ascii", "ignore"),
            re.IGNORECASE,
        )
    )


def read_element(
    path: Path, options: ReadOptions, frequency_hz: float, positions_m: Floats | None
) -> tuple[Element, list[Path]]:
    """The pattern, and the files that it came from."""
    data = read_bytes(path)
    if is_index(data):
        return _embedded(path, options, frequency_hz, positions_m)
    file = parse_pattern(data, str(path), options)
    samples, frequencies = _frequencies(file, options, frequency_hz)
    planes = np.unique(samples[0].planes_deg.round(3) % 180)
    if (
        file.planes == "phi"
        and len(planes) > 1
        and not options.given("cut", "angle_offset_deg", "reverse_angles")
    ):
        thetas, phis, values = _on_grid(samples, file.source)
        return MeasuredGrid(
            thetas, phis, _normalised(np.abs(values), file.source), frequencies, source=file.source
        ), [path]
    return _from_cuts(file, samples, frequencies, options), [path]


def read_index(path: Path) -> tuple[list[Path], Floats]:
    """Each element's file, and its position in metres."""
    files, positions = [], []
    for number, line in list(enumerate(decode(read_bytes(path), str(path)).strip().split("\n"), 1))[
        1:
    ]:
        if cells := line.split():
            if len(cells) < 5:
                raise InputError(
                    f"{path}, line {number}: expected a source, a file name, and x, y, z"
                )
            files.append(path.parent / f"{cells[-4].removesuffix('.ffd')}.ffd")
            positions.append(numbers_in(" ".join(cells[-3:]), str(path), number))
    if not files:
        raise InputError(f"{path} lists no elements; export it again")
    return files, np.array(positions)


def _frequencies(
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


def _from_cuts(
    file: PatternFile, samples: list[Samples], frequencies: Floats | None, options: ReadOptions
) -> MeasuredCut:
    rows = []
    for cut in (file.cut(each, options) for each in samples):
        own, places = np.unique(wrap_deg(cut.angles_deg).round(9), return_inverse=True)
        # 180° wraps to -180°, so the ends alone do not show that the front is covered.
        farthest = max(np.abs(own - angle).min() for angle in (-90, 0, 90))
        if own[0] > -90 + 1e-6 or own[-1] < 90 - 1e-6 or farthest > 45:
            raise InputError(
                f"{file.source} covers {cut.angles_deg.min():g}° to {cut.angles_deg.max():g}°; an "
                "element pattern must cover -90° to 90°. If boresight is not at 0°, set "
                "`angle_offset_deg` in [element]"
            )
        rows.append((own, np.sqrt(np.bincount(places, cut.magnitudes**2) / np.bincount(places))))
    angles = rows[0][0]
    if is_full_turn(angles):
        angles = np.unique([-180, *angles, 180])
    amplitudes = np.array([np.interp(angles, own, row, period=360) for own, row in rows])
    return MeasuredCut(angles, _normalised(amplitudes, file.source), frequencies, file.source)


def _normalised(amplitudes: Floats, source: str) -> Floats:
    if not amplitudes.reshape(len(amplitudes), -1).max(axis=1).all():
        raise InputError(f"{source}: the element pattern is zero at every angle")
    return np.asarray(amplitudes / amplitudes.max())


def _on_grid(samples: list[Samples], source: str) -> tuple[Floats, Floats, Complexes]:
    """θ from 0, φ in [0, 360), and the values as [frequency, θ, φ]."""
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


def _embedded(
    path: Path, options: ReadOptions, frequency_hz: float, positions_m: Floats | None
) -> tuple[Element, list[Path]]:
    if positions_m is None or options.given("cut", "angle_offset_deg", "reverse_angles"):
        raise InputError(
            f"{path} has a whole pattern for each element of one array; here, name one .ffd file"
        )
    files, places = read_index(path)
    order = _matched(places[:, :2], positions_m, path)
    options = options.model_copy(update={"polarization": _main_polarization(files[0], options)})
    patterns: list[Complexes] = []
    for index in order:
        file = checked(read_pattern(files[index], options))
        samples, frequencies = _frequencies(file, options, frequency_hz)
        thetas, phis, values = _on_grid(samples, file.source)
        if values.size * len(files) > MAX_EMBEDDED_VALUES or (
            patterns and values.shape != patterns[0].shape
        ):
            raise InputError(
                f"{files[index]}: the set needs one grid, and {MAX_EMBEDDED_VALUES:,} samples at "
                "most in all"
            )
        patterns.append(values.astype(np.complex64))
    own = np.stack(patterns, axis=-1)
    theta, phi = np.meshgrid(np.radians(thetas), np.radians(phis), indexing="ij")
    sight = np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1
    )
    hertz = np.array([each.frequency_hz or frequency_hz for each in samples])
    moved = own * np.exp(
        -2j * np.pi * np.multiply.outer(hertz / SPEED_OF_LIGHT, sight @ places[order].T)
    ).astype(np.complex64)
    # Phase is measured from the origin or from each element. Taken from the element, they agree.
    own = max(own, moved, key=lambda each: float(np.linalg.norm(each.mean(axis=-1))))
    amplitudes = np.sqrt(np.mean(np.abs(own) ** 2, axis=-1, dtype=float))
    grid = MeasuredGrid(
        thetas, phis, _normalised(amplitudes, str(path)), frequencies, source=str(path)
    )
    return replace(
        grid, embedded=(own / np.maximum(amplitudes, 1e-30)[..., None]).astype(np.complex64)
    ), [path, *files]


def _matched(listed: Floats, positions_m: Floats, path: Path) -> list[int]:
    """For each of the bench's elements, the listed one in the same place about the centre."""
    from scipy.spatial import KDTree

    if len(listed) == len(positions_m):
        distances, order = KDTree(listed - listed.mean(axis=0)).query(
            positions_m - positions_m.mean(axis=0)
        )
        if len(set(order)) == len(order) and distances.max() <= 2e-3 * np.ptp(listed, axis=0).max():
            return list(order.tolist())
    width, height = np.ptp(listed, axis=0)
    raise InputError(
        f"{path} lists {len(listed)} elements over {width:.4g} × {height:.4g} m, which are not "
        "where [array] has them; correct it"
    )


def _main_polarization(path: Path, options: ReadOptions) -> str:
    """Elements add as fields, so the set needs one polarisation with a phase."""
    if options.polarization in ("x", "y", "rhcp", "lhcp"):
        return options.polarization
    powers = {}
    for name in ("x", "y", "rhcp", "lhcp"):
        samples = read_pattern(path, options.model_copy(update={"polarization": name})).samples[0]
        powers[name] = float(np.sum(np.abs(samples.values[np.abs(samples.angles_deg) <= 45]) ** 2))
    best = max(powers, key=lambda name: powers[name])
    if options.polarization is not None or powers[best] <= _MAIN_SHARE * (
        powers["x"] + powers["y"]
    ):
        raise InputError(
            f"{path}: a set of element patterns needs one polarisation; choose x, y, rhcp or lhcp "
            f"with {option('polarization')}"
        )
    return best
