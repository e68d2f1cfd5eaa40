"""Calibration files: our own JSON, or a table that it was exported as."""

from collections.abc import Mapping
from pathlib import Path

from beamctl.calibration.result import Calibration
from beamctl.config.bench import LoadedBench
from beamctl.config.documents import Keys, Source, read_keys
from beamctl.formats.calibration_tables import read_calibration_table
from beamctl.formats.isolation import read_apart
from beamctl.formats.table_output import TABLE_SUFFIXES
from beamctl.model.array import PhasedArray


def read_calibration(source: Source) -> Keys:
    if isinstance(source, Mapping) or Path(source).suffix.lower() not in (*TABLE_SUFFIXES, ".xlsx"):
        return read_keys(source, "calibration")
    values = read_apart(source, read_calibration_table, Path(source))
    return read_keys(Keys(values, str(source), Path()), "")


def calibrated_array(bench: LoadedBench, source: Source | None) -> tuple[PhasedArray, list[str]]:
    """The bench's array under a calibration file, and a warning if that may be another unit's."""
    if source is None:
        return bench.array, []
    keys = read_calibration(source)
    calibration = Calibration.from_dict(keys.values, keys.name)
    doubts = calibration.doubts_about(bench.described_identity, keys.name)
    return calibration.applied_to(bench.array, keys.name), doubts
