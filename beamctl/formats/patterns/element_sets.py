"""An HFSS set of embedded patterns: an index, and a file for each element."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, overhearing, tell
from beamctl.formats.patterns.blocks import numbers_in
from beamctl.formats.patterns.element_samples import (
    components_on_grid,
    normalised,
    on_grid,
    samples_to_use,
)
from beamctl.formats.patterns.reading import read_pattern
from beamctl.formats.text import decode, read_bytes
from beamctl.model.elements.element import Element
from beamctl.model.elements.grid import MeasuredGrid
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, Ints, direction_cosines

MAX_EMBEDDED_VALUES = 50_000_000
_LONGEST_NAME_BYTES = 255
_MAIN_SHARE = 0.8


def is_index(data: bytes) -> bool:
    return bool(
        re.match(
            r"\s*Source Name\s+File Name",
            data[:400].replace(b"\0", b"").decode("ascii", "ignore"),
            re.IGNORECASE,
        )
    )


def read_index(path: Path) -> tuple[list[Path], Floats, Ints]:
    """Reads an index: each file, its position in metres, and which port it is there, from 1."""
    files, positions = [], []
    for number, line in list(enumerate(decode(read_bytes(path), str(path)).strip().split("\n"), 1))[
        1:
    ]:
        if cells := line.split():
            if len(cells) < 5:
                raise InputError(
                    f"{path}, line {number}: expected a source, a file name, and x, y, z"
                )
            name = f"{cells[-4].removesuffix('.ffd')}.ffd"
            if any(len(part.encode()) > _LONGEST_NAME_BYTES for part in name.split("/")):
                raise InputError(
                    f"{path}, line {number}: no file can be named {name[:30]}…, which is too long; "
                    "export the index again"
                )
            files.append(path.parent / name)
            positions.append(numbers_in(" ".join(cells[-3:]), str(path), number))
    if not files:
        raise InputError(f"{path} lists no elements; export it again")
    seen: Counter[tuple[float, ...]] = Counter()
    ports = []
    for place in map(tuple, np.round(positions, 9)):
        seen[place] += 1
        ports.append(seen[place])
    return files, np.array(positions), np.array(ports)


def read_element_set(
    path: Path, options: ReadOptions, frequency_hz: float, positions_m: Floats | None
) -> tuple[Element, list[Path]]:
    if positions_m is None or options.given("cut", "angle_offset_deg", "reverse_angles"):
        raise InputError(
            f"{path} has a whole pattern for each element of one array; here, name one .ffd file"
        )
    files, places, ports = read_index(path)
    port = (options.select or {}).get("port", 1 if ports.max() == 1 else None)
    if port not in ports.tolist():
        raise InputError(
            f"{path} has {ports.max()} ports at each position, as dual-polarised elements do. "
            f"Which port does the bench drive? Choose with {option('select', 'port=1')}, which in "
            "[element] is `select = { port = 1 }`"
        )
    files, places = [files[at] for at in np.flatnonzero(ports == port)], places[ports == port]
    order = _matched(places[:, :2], positions_m, path)
    with overhearing():
        polarization = _main_polarization(files[0], options)
    options = options.model_copy(update={"polarization": polarization})
    tell(
        path, [f"an HFSS set of {len(files)} patterns, of port {port:g}, polarised {polarization}"]
    )
    patterns: list[Complexes] = []
    both = []
    for index in order:
        with overhearing() as heard:
            file = read_pattern(files[index], options)
        tell(path, map(Doubt, heard.warnings))
        samples, frequencies = samples_to_use(file, options, frequency_hz)
        thetas, phis, values = on_grid(samples, file.source)
        if values.size * len(files) > MAX_EMBEDDED_VALUES or (
            patterns and values.shape != patterns[0].shape
        ):
            raise InputError(
                f"{files[index]}: the set needs one grid, and {MAX_EMBEDDED_VALUES:,} samples at "
                "most in all"
            )
        patterns.append(values.astype(np.complex64))
        has_room = 3 * values.size * len(files) <= MAX_EMBEDDED_VALUES
        if has_room and (parts := components_on_grid(samples, file.source)) is not None:
            both.append(parts)
    own = np.stack(patterns, axis=-1)
    sight = np.stack(direction_cosines(thetas[:, None], phis), axis=-1)
    hertz = np.array([each.frequency_hz or frequency_hz for each in samples])
    move = np.exp(
        -2j * np.pi * np.multiply.outer(hertz / SPEED_OF_LIGHT, sight @ places[order].T)
    ).astype(np.complex64)
    # Phase is measured from the origin or from each element. Taken from the element, they agree.
    if np.linalg.norm((own * move).mean(axis=-1)) <= np.linalg.norm(own.mean(axis=-1)):
        move = np.ones(1, np.complex64)
    amplitudes = np.sqrt(np.mean(np.abs(own) ** 2, axis=-1, dtype=float))
    factors = (move / np.maximum(amplitudes, 1e-30)[..., None]).astype(np.complex64)
    components = np.stack(both, axis=-2) * factors[..., None] if len(both) == len(files) else None
    grid = MeasuredGrid(
        thetas, phis, normalised(amplitudes, str(path)), frequencies, source=str(path)
    )
    return replace(grid, embedded=own * factors, components=components), [path, *files]


def _matched(listed: Floats, positions_m: Floats, path: Path) -> list[int]:
    """Matches each of the bench's elements to the listed one in its place about the centre."""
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
