"""Writes a result in the format that the file's suffix names."""

from pathlib import Path

from beamctl._version import __version__
from beamctl.api.exporting.elements import embedded_columns, write_hfss_set
from beamctl.api.exporting.patterns import as_msi, shown_plan, shown_run, write_figure
from beamctl.api.exporting.room import write_room
from beamctl.api.exporting.tables import run_facts, table_of
from beamctl.api.run import Run, whole_run, whole_run_json
from beamctl.config.documents import PathLike
from beamctl.errors import InputError
from beamctl.formats.output import FIGURE_SUFFIXES, json_pieces, write_file, writing
from beamctl.formats.table_output import TABLE_SUFFIXES, write_table
from beamctl.measurement.drawn import pattern_columns
from beamctl.measurement.runs import MeasuredRun
from beamctl.measurement.traces import GateChoice, chosen_trace
from beamctl.model.spec import parse, suggest
from beamctl.model.units import Document
from beamctl.planning import Plan
from beamctl.store.run_json import run_from_json

FIGURES = ("cut", "polar", "uv", "elements", "map", "aperture", "gate")
_MSI_SUFFIXES = (".msi", ".pln")
_VERSION = {"beamctl_version": __version__}


def export(
    result: Plan | Run | Document,
    out: PathLike,
    *,
    figure: str = "cut",
    beam: int | None = None,
    frequency_hz: float | None = None,
    pattern: bool = False,
    **gating: float | None,
) -> Path:
    """Writes a plan, a run, a codebook or a calibration. A run's dict must hold its readings.

    `figure` is cut, polar, uv or elements; or of a run, map, aperture or gate. With `pattern`, a
    run's table is that of `Run.pattern`, and a characterization is written as element patterns.
    A characterization's picture is of its room's echoes. `beam` and `frequency_hz` choose among a
    run's, and `gate`, `gate_delay_ns` and `gate_span_ns` gate it.
    """
    path, value = Path(out), _typed(result)
    if pattern and isinstance(value, dict) and "gains" in value:
        return _write_embedded(value, path)
    if isinstance(value, dict) and "gains" in value and path.suffix.lower() in FIGURE_SUFFIXES:
        return write_room(value, path, frequency_hz)
    suffix, has_pattern = path.suffix.lower(), isinstance(value, Plan | MeasuredRun)
    allowed = (*TABLE_SUFFIXES, ".json", *(_MSI_SUFFIXES + FIGURE_SUFFIXES) * has_pattern)
    if suffix not in allowed:
        raise InputError(f"{path}: the name must end in one of {', '.join(allowed)}")
    if figure not in FIGURES:
        raise InputError(f"unknown figure `{figure}`; {suggest(figure, FIGURES)}")
    choice = parse(GateChoice, gating, "options")
    if pattern and not (isinstance(value, MeasuredRun) and suffix in TABLE_SUFFIXES):
        raise InputError(f"{path}: --pattern writes a run to {', '.join(TABLE_SUFFIXES)}")
    if isinstance(value, MeasuredRun) and pattern:
        chosen = chosen_trace(value, beam, frequency_hz, choice)
        facts = {"frequency_hz": chosen.trace.predicted.frequency_hz, "beam_name": chosen.name}
        return write_table(path, pattern_columns(chosen.trace), facts | run_facts(value) | _VERSION)
    is_chosen = beam is not None or frequency_hz is not None or choice != GateChoice()
    if suffix in (*TABLE_SUFFIXES, ".json") and is_chosen:
        raise InputError(
            f"{path}: a table holds every beam and frequency as it was read; leave those options "
            "out, or pass --pattern"
        )
    if suffix == ".json":
        with writing(path) as file:
            file.writelines(json_pieces(_as_json(result)))
        return path.absolute()
    if suffix in TABLE_SUFFIXES:
        columns, facts = table_of(value, suffix)
        return write_table(path, columns, facts | _VERSION)
    assert not isinstance(value, dict)
    shown = (
        shown_plan(value, frequency_hz)
        if isinstance(value, Plan)
        else shown_run(chosen_trace(value, beam, frequency_hz, choice), value.setup.array)
    )
    if suffix in _MSI_SUFFIXES:
        return write_file(path, as_msi(shown))
    return write_figure(shown, figure, path)


def _write_embedded(calibration: Document, path: Path) -> Path:
    if path.suffix.lower() == ".txt":
        return write_hfss_set(calibration, path)
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(TABLE_SUFFIXES)}, .txt")
    return write_table(path, embedded_columns(calibration), {"bench": calibration.get("bench")})


def _typed(result: Plan | Run | Document) -> Plan | MeasuredRun | Document:
    if isinstance(result, Run):
        if not (run := whole_run(result)).samples.taken.any():
            raise InputError(f"run {result.id} has no readings; `beamctl resume` measures them")
        return run
    if not (isinstance(result, dict) and "setup" in result):
        return result
    if not result.get("readings", {}).get("stop"):
        raise InputError("the run has no readings; in Python, fetch it with `readings=True`")
    return run_from_json(result)


def _as_json(result: Plan | Run | Document) -> Document:
    if isinstance(result, Run):
        return whole_run_json(whole_run(result))
    return result.to_dict() if isinstance(result, Plan) else result
