"""The register of pattern formats, which are told apart by their content and not their names."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, listening, tell
from beamctl.formats.grids import is_binary_table
from beamctl.formats.patterns import (
    chamber_text,
    cst_ascii,
    cst_ffs,
    feko_ffe,
    grasp_cut,
    hfss_ffd,
    msi,
    nec,
    nsma,
    satimo,
    tables,
)
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import decode, read_bytes
from beamctl.measurement.traces import GateChoice
from beamctl.model.array import PhasedArray
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Cut, PatternMap
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Complexes, Floats
from beamctl.range.gating import Gating, find_gate, review_gate, spread_s
from beamctl.range.geometry import RangeGeometry

_FORMATS = [feko_ffe, cst_ffs, cst_ascii, chamber_text, nec, nsma, satimo, msi, hfss_ffd, grasp_cut]
FLAT = "the pattern is flat; was the receiver connected?"
_TABLE_OPTIONS = (
    "column",
    "phase_column",
    "angle_column",
    "angle_unit",
    "phase_unit",
    "frequency_unit",
    "sheet",
)


def read_pattern(path: Path, options: ReadOptions) -> PatternFile:
    return parse_pattern(read_bytes(path), str(path), options)


def parse_pattern(data: bytes, source: str, options: ReadOptions) -> PatternFile:
    file = parse_known_format(data, source, options) or tables.read(
        parse_table(data, source, options), options
    )
    tell(source, [f"a pattern ({file.format})", *checked(file).notes])
    return file


def parse_known_format(data: bytes, source: str, options: ReadOptions) -> PatternFile | None:
    """Reads a simulator's or chamber's own format, or gives None if it can only be a table."""
    if is_binary_table(data):
        return None
    # A file that went through a word processor or a mail may have no-break spaces.
    text = decode(data, source).replace("\xa0", " ")
    for each in _FORMATS:
        if each.recognises(text):
            file: PatternFile = each.read(text, source, options)
            unused = options.given(
                *_TABLE_OPTIONS,
                *["level_unit"] * (each is not cst_ascii),
                *["polarization"] * (each in (msi, chamber_text)),
            )
            if unused:
                raise InputError(
                    f"{source} is {file.format}, which settles that itself; leave out "
                    f"{option(unused[0])}"
                )
            return file
    return None


def checked(file: PatternFile) -> PatternFile:
    """Refuses a file whose frequencies or angles cannot be right, and sorts it by frequency."""
    frequencies = [each.frequency_hz for each in file.samples]
    if not frequencies:
        raise InputError(f"{file.source} has no rows of data; was the measurement cut short?")
    if len(frequencies) > 1 and (None in frequencies or len(set(frequencies)) < len(frequencies)):
        raise InputError(f"{file.source} holds several patterns at one frequency; save them apart")
    if any(each is not None and not 1 <= each < 1e15 for each in frequencies):
        raise InputError(f"{file.source} states a frequency that cannot be; correct it")
    if max(np.abs([each.angles_deg, each.planes_deg]).max() for each in file.samples) > 3600:
        raise InputError(
            f"{file.source} has angles beyond ten turns; check {option('angle_column')}"
        )
    file.samples.sort(key=lambda each: each.frequency_hz or 0)
    if file.planes == "phi" and all(
        not np.ptp(each.angles_deg) and np.ptp(each.planes_deg) for each in file.samples
    ):
        file.planes, file.samples = (
            "theta",
            [
                replace(each, angles_deg=each.planes_deg, planes_deg=each.angles_deg)
                for each in file.samples
            ],
        )
        theta = file.samples[0].planes_deg[0]
        said = f"the angle is φ, at θ = {theta:g}°"
        is_plane = abs(abs(theta) - 90) < 1
        file.notes.append(said if is_plane else Doubt(f"{said}, so the cut is a cone and no plane"))
    return file


@dataclass(frozen=True, eq=False)
class Imported:
    """A measured pattern from a file, any gate that it went through, and what was left out."""

    measured: Cut | PatternMap
    gating: Gating | None
    warnings: list[str]


def pattern_in(
    data: bytes,
    source: str,
    options: ReadOptions,
    choice: GateChoice,
    array: PhasedArray,
    geometry: RangeGeometry,
) -> Imported:
    """The pattern in a file's bytes. A raster is taken whole, unless a `cut` is chosen.

    A line has its whole pattern in one plane, so of a grid of θ and φ that plane is taken.
    """
    with listening() as heard:
        file, gating = parse_pattern(data, source, options), None
    wanted_hz = options.frequency_hz or array.frequency_hz
    if choice.wants_gate(False):
        file, gating = gated_file(file, choice, wanted_hz, spread_s(array))
    samples = file.at(wanted_hz)
    is_whole = file.is_raster(samples) and (
        file.planes == "fixed" or not is_line(array.positions_m)
    )
    measured: Cut | PatternMap
    if options.cut == "all" or (is_whole and not options.given("cut", "angle_column")):
        measured = file.whole(samples, options, geometry)
    else:
        measured = file.cut(samples, options, geometry.cut_phi_deg)
    if is_flat(measured.magnitudes):
        raise InputError(f"{source}: {FLAT}")
    # A file that states no frequency is taken to be at the one that the user gave.
    measured = replace(measured, frequency_hz=measured.frequency_hz or options.frequency_hz)
    return Imported(measured, gating, heard.warnings)


def gated_file(
    file: PatternFile, choice: GateChoice, wanted_hz: float | None, spread_s: float
) -> tuple[PatternFile, Gating]:
    """The file's pattern at one frequency, with only the direct path left in it."""
    chosen, every = file.at(wanted_hz), file.samples
    if not all(each.has_phase and each.frequency_hz for each in every):
        raise InputError(f"{file.source}: gating needs the phase, at each of many frequencies")
    for each in every:
        if not (
            np.array_equal(each.angles_deg, chosen.angles_deg)
            and np.array_equal(each.planes_deg, chosen.planes_deg)
        ):
            raise InputError(f"{file.source}: gating needs the same angles at every frequency")
    swept = np.array([each.frequency_hz for each in every], float)
    sweeps = np.array(
        [each.values if each.ports is None else each.ports for each in every], complex
    )
    values, gating = gated_sweeps(
        swept,
        sweeps.reshape(len(swept), -1).T,
        swept[every.index(chosen)],
        choice,
        spread_s,
        file.source,
    )
    ports = values.reshape(len(chosen.values), -1)
    stronger = ports[:, np.linalg.norm(ports, axis=0).argmax()]
    total = np.linalg.norm(ports, axis=1) * np.exp(1j * np.angle(stronger))
    gated = replace(chosen, values=total, ports=None if chosen.ports is None else ports)
    return replace(file, samples=[gated]), gating


def gated_sweeps(
    swept_hz: Floats,
    sweeps: Complexes,
    at_hz: float,
    choice: GateChoice,
    spread_s: float,
    source: str,
) -> tuple[Complexes, Gating]:
    """A file's sweeps [sample, frequency], each gated at one frequency."""
    try:
        gate = find_gate(swept_hz, sweeps, spread_s, choice.gate_delay_ns, choice.gate_span_ns)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    wanted = np.array([at_hz])
    return gate.apply(sweeps, wanted)[:, 0], review_gate(gate, sweeps, wanted)


def is_flat(magnitudes: Floats) -> bool:
    return bool(np.ptp(magnitudes) <= 1e-12 * magnitudes.max())
