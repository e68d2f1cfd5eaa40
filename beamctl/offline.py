"""What needs no daemon: planning, designing, and comparing a measured file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beamctl.config.beam import BeamSource, load_beam
from beamctl.config.bench import BenchSource, load_bench
from beamctl.config.calibration import with_calibration
from beamctl.config.design import load_design, write_design
from beamctl.config.documents import PathLike, Source
from beamctl.errors import InputError
from beamctl.formats.output import write_file
from beamctl.formats.text import read_bytes
from beamctl.lab.file_results import FileOptions, cut_in, evaluate_cut
from beamctl.model.progress import Progress, silent
from beamctl.model.spec import parse
from beamctl.model.units import Document
from beamctl.planning import DEFAULT_QUANTIZER, Plan, plan_beam
from beamctl.synthesis.codes import code_keys
from beamctl.synthesis.design.base import Design


def plan(
    beam: BeamSource,
    bench: BenchSource,
    *,
    quantizer: str | None = None,
    calibration: Source | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Ideal weights, codes and their figures. Each argument is a path, a dict or a loaded value."""
    array, loaded = with_calibration(load_bench(bench)._array, calibration), load_beam(beam)
    with _naming(beam):
        return plan_beam(array, loaded, quantizer or DEFAULT_QUANTIZER, progress or silent)


def design(
    spec: Source, *, out: PathLike | None = None, progress: Progress | None = None
) -> Design:
    """An array's layout, from a design file or its keys. `out` is a folder for its files."""
    keys, element = load_design(spec)
    with _naming(spec):
        result = keys.design(element, progress or silent)
    if out is not None:
        write_design(result, Path(out))
    return result


def compare(
    file: PathLike,
    bench: BenchSource,
    *,
    beam: BeamSource | None = None,
    phase_codes: Sequence[int] | None = None,
    attenuator_codes: Sequence[int] | None = None,
    delay_codes: Sequence[int] | None = None,
    quantizer: str | None = None,
    calibration: Source | None = None,
    report: PathLike | None = None,
    **options: Any,
) -> Document:
    """A measured cut against the prediction for a beam, or for the codes that were applied.

    `options` are the limits, such as `max_stray_db`, and those for reading files, such as
    `frequency_hz`. `report` is a path to write the HTML report to.
    """
    codes = code_keys(phase_codes, attenuator_codes, delay_codes)
    if bool(codes) == (beam is not None):
        raise InputError("say what was measured: give either a beam or the codes, not both")
    loaded, chosen = load_bench(bench), parse(FileOptions, options, "options")
    cut, notes = cut_in(read_bytes(Path(file)), str(file), loaded, chosen)
    planned = plan(
        {"method": "codes", **codes} if beam is None else beam,
        loaded,
        quantizer=quantizer,
        calibration=calibration,
    )
    with _naming(file):
        evaluation = evaluate_cut(cut, planned._setting, planned._array, loaded, chosen)
    document = evaluation.to_dict() | {"warnings": [*notes, *planned.warnings, *planned.missed]}
    if report is not None:
        from beamctl.report.page import chapter, report_page

        facts = {"File": str(file), "Bench": loaded.name}
        page = report_page(
            Path(file).name, [chapter(evaluation, "", facts, loaded.to_dict(), simulated=False)]
        )
        document["report"] = str(write_file(Path(report), page))
    return document


@contextmanager
def _naming(source: object) -> Iterator[None]:
    """Puts the file's name before an error about its content."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | Path):
            raise InputError(f"{source}: {error}") from None
        raise
