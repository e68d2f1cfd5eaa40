"""Calibration files: our own JSON, or a table that it was exported as."""

from collections.abc import Mapping
from pathlib import Path

from beamctl.calibration.document import FORMAT_VERSION, from_document
from beamctl.calibration.result import Calibration
from beamctl.config.bench import LoadedBench
from beamctl.config.documents import Keys, Source, read_keys
from beamctl.formats.calibration_tables import read_calibration_table
from beamctl.formats.isolation import read_apart
from beamctl.formats.table_output import TABLE_SUFFIXES
from beamctl.model.array import PhasedArray
from beamctl.range.geometry import RangeGeometry


def read_calibration(source: Source) -> Keys:
    if isinstance(source, Mapping) or Path(source).suffix.lower() not in (*TABLE_SUFFIXES, ".xlsx"):
        return read_keys(source, "calibration", FORMAT_VERSION)
    values = read_apart(source, read_calibration_table, Path(source))
    return read_keys(Keys(values, str(source), Path()), "", FORMAT_VERSION)


def load_calibration(bench: LoadedBench, source: Source) -> tuple[Calibration, str, list[str]]:
    """A calibration file, what to call it, and a warning if it may be another unit's."""
    keys = read_calibration(source)
    calibration = from_document(keys.values, keys.name)
    return calibration, keys.name, calibration.doubts_about(bench.described_identity, keys.name)


def calibrated_array(bench: LoadedBench, source: Source | None) -> tuple[PhasedArray, list[str]]:
    """The bench's array under a calibration file, and any doubts about that."""
    if source is None:
        return bench.array, []
    calibration, name, doubts = load_calibration(bench, source)
    return calibration.applied_to(bench.array, name), doubts


def learnt_geometry(bench: LoadedBench, source: Source | None) -> RangeGeometry | None:
    """The bench's range as a characterization found it, if one did."""
    return (
        None if source is None else load_calibration(bench, source)[0].geometry_for(bench.geometry)
    )
