"""Writes a result in the format that the file's suffix names."""

import json
from pathlib import Path

from beamctl._version import __version__
from beamctl.api.exporting.patterns import as_msi, shown_plan, shown_run, write_figure
from beamctl.api.exporting.tables import plan_table, stored_table
from beamctl.config.documents import PathLike
from beamctl.errors import InputError
from beamctl.formats.output import FIGURE_SUFFIXES, write_file
from beamctl.formats.table_output import TABLE_SUFFIXES, write_table
from beamctl.model.spec import suggest
from beamctl.model.units import Document
from beamctl.planning import Plan

FIGURES = ("cut", "polar", "uv", "elements")
_MSI_SUFFIXES = (".msi", ".pln")
_VERSION = {"beamctl_version": __version__}


def export(
    result: Plan | Document,
    out: PathLike,
    *,
    figure: str = "cut",
    beam: int | None = None,
    frequency_hz: float | None = None,
) -> Path:
    """Writes a plan, a codebook, a calibration, or a run that was fetched with its readings.

    `figure` is cut, polar, uv or elements. `beam` and `frequency_hz` choose among a run's.
    """
    path, is_run = Path(out), isinstance(result, dict) and "setup" in result
    suffix, has_pattern = path.suffix.lower(), is_run or isinstance(result, Plan)
    allowed = (*TABLE_SUFFIXES, ".json", *(_MSI_SUFFIXES + FIGURE_SUFFIXES) * has_pattern)
    if suffix not in allowed:
        raise InputError(f"{path}: the name must end in one of {', '.join(allowed)}")
    if figure not in FIGURES:
        raise InputError(f"unknown figure `{figure}`; {suggest(figure, FIGURES)}")
    if isinstance(result, dict) and is_run and not result.get("readings", {}).get("stop"):
        raise InputError("the run has no readings; in Python, fetch it with `readings=True`")
    if suffix in (*TABLE_SUFFIXES, ".json"):
        if beam is not None or frequency_hz is not None:
            raise InputError(
                f"{path}: a table holds every beam and frequency; leave those options out"
            )
        if suffix == ".json":
            return write_file(
                path, json.dumps(result.to_dict() if isinstance(result, Plan) else result)
            )
        columns, facts = plan_table(result) if isinstance(result, Plan) else stored_table(result)
        return write_table(path, columns, facts | _VERSION)
    shown = (
        shown_plan(result, frequency_hz)
        if isinstance(result, Plan)
        else shown_run(result, beam, frequency_hz)
    )
    return (
        write_file(path, as_msi(shown))
        if suffix in _MSI_SUFFIXES
        else write_figure(shown, figure, path)
    )
