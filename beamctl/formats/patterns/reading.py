"""The register of pattern formats, which are told apart by their content and not their names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.grids import is_binary_table
from beamctl.formats.patterns import (
    chamber_text,
    cst_ascii,
    cst_ffs,
    feko_ffe,
    grasp_cut,
    hfss_ffd,
    msi,
    tables,
)
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.table import omissions
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import decode, read_bytes
from beamctl.model.pattern import Cut
from beamctl.model.read_options import ReadOptions, option

_FORMATS = [feko_ffe, cst_ffs, cst_ascii, chamber_text, msi, hfss_ffd, grasp_cut]
_TABLE_OPTIONS = ("column", "angle_column", "angle_unit", "phase_unit", "frequency_unit", "sheet")


def read_pattern(path: Path, options: ReadOptions) -> PatternFile:
    return parse_pattern(read_bytes(path), str(path), options)


def parse_pattern(data: bytes, source: str, options: ReadOptions) -> PatternFile:
    file = parse_known_format(data, source, options) or tables.read(
        parse_table(data, source, options), options
    )
    return checked(file)


def parse_known_format(data: bytes, source: str, options: ReadOptions) -> PatternFile | None:
    """Reads a simulator's or chamber's own format, or gives None if it can only be a table."""
    if is_binary_table(data) or data.startswith(b"\xd0\xcf"):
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
    return file


def measured_cut(
    file: PatternFile, options: ReadOptions, usual_hz: float | None, usual_phi_deg: float = 0.0
) -> Cut:
    cut = file.cut(file.at(options.frequency_hz or usual_hz), options, usual_phi_deg)
    if np.ptp(cut.magnitudes) <= 1e-12 * cut.magnitudes.max():
        raise InputError(f"{file.source}: the pattern is flat; was the receiver connected?")
    return cut


def cut_in(
    data: bytes, source: str, options: ReadOptions, usual_hz: float, usual_phi_deg: float
) -> tuple[Cut, list[str]]:
    """The measured cut in a file's bytes, and a warning of anything that was left out."""
    file = parse_pattern(data, source, options)
    cut = measured_cut(file, options, usual_hz, usual_phi_deg)
    # A file that states no frequency is taken to be at the one that the user gave.
    cut = replace(cut, frequency_hz=cut.frequency_hz or options.frequency_hz)
    return cut, [f"{source}: {note}" for note in omissions(file.notes)]
