"""What needs no daemon: planning, designing, and comparing or calibrating from a lab's files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration import channels, characterization
from beamctl.calibration.document import to_document
from beamctl.calibration.measured_patterns import survey_of_patterns
from beamctl.calibration.readings import Readings, at_one_stop
from beamctl.calibration.result import Calibration, Origin
from beamctl.calibration.survey_fit import Characterizing
from beamctl.config.beam import BeamSource, load_beam
from beamctl.config.bench import BenchSource, LoadedBench, read_bench
from beamctl.config.calibration_file import calibrated_array, learnt_geometry
from beamctl.config.design import load_design, write_design
from beamctl.config.documents import PathLike, Source
from beamctl.errors import InputError
from beamctl.formats.accounts import listening
from beamctl.formats.calibration_tables import Log, is_log, read_channels, read_logs
from beamctl.formats.code_columns import CODE_COLUMNS
from beamctl.formats.isolation import read_apart
from beamctl.formats.output import write_file
from beamctl.formats.patterns.element_cuts import read_element_patterns
from beamctl.formats.patterns.reading import pattern_in
from beamctl.formats.text import read_bytes
from beamctl.lab.requests import CalibrateRequest, FileOptions
from beamctl.measurement.evaluation import Evaluation, evaluate_trace
from beamctl.measurement.traces import GateChoice, file_trace
from beamctl.model.array import PhasedArray
from beamctl.model.progress import Progress, silent
from beamctl.model.read_options import LevelOptions, ReadOptions
from beamctl.model.spec import parse
from beamctl.model.states import StateTable
from beamctl.model.units import Document, format_hz
from beamctl.planning import DEFAULT_QUANTIZER, Plan, basis_of, plan_beam, planned_beam
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import AZ_OVER_EL, Stop
from beamctl.range.response import check_in_sight
from beamctl.store.database import timestamp
from beamctl.synthesis.codes import code_keys
from beamctl.synthesis.design.base import Design
from beamctl.synthesis.methods import parse_beam
from beamctl.synthesis.sector import Sector, coverage_of, sector_beams


def plan(
    beam: BeamSource,
    bench: BenchSource,
    *,
    quantizer: str | None = None,
    calibration: Source | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Ideal weights, codes and their figures. Each argument is a path, a dict or a loaded value."""
    return plan_on(beam, read_bench(bench), quantizer, calibration, progress or silent)


def cover(
    bench: BenchSource,
    azimuth_deg: Sequence[float],
    elevation_deg: Sequence[float] = (0, 0),
    *,
    crossover_db: float = -3,
    beam: BeamSource | None = None,
    quantizer: str | None = None,
    calibration: Source | None = None,
    plot: PathLike | None = None,
    progress: Progress | None = None,
) -> Document:
    """Steers `beam` so as to cover a sector, given as [low, high], and says how well it does.

    Each of the result's `beams` has its `keys`, which `Client.create_codebook` takes.
    """
    keys = {
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "crossover_db": crossover_db,
    }
    loaded, sector = read_bench(bench), parse(Sector, keys, "the sector")
    array, doubts = calibrated_array(loaded, calibration)
    beams, planned = sector_beams(array, load_beam({} if beam is None else beam), sector), []
    for done, each in enumerate(beams):
        (progress or silent)("planning", done, len(beams))
        planned.append(planned_beam(plan_beam(array, each, quantizer or DEFAULT_QUANTIZER)))
    document = coverage_of(array, planned, sector)
    for row, each in zip(document["beams"], beams, strict=True):
        row["keys"] = each.to_dict()
    own = [f"{each.name}: {said}" for each in planned for said in each.warnings + each.missed]
    document["warnings"] = [*loaded.warnings, *doubts, *own]
    if plot is not None:
        from beamctl.report.figures import save
        from beamctl.report.pair_figures import coverage_figure

        document["plot"] = str(save(coverage_figure(document), Path(plot)))
    return document


def design(
    spec: Source, *, out: PathLike | None = None, progress: Progress | None = None
) -> Design:
    """An array's layout, from a design file or its keys. `out` is a folder for its files."""
    keys, element = load_design(spec)
    with naming(spec):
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
    """A measured pattern against the prediction for a beam, or for the codes that were applied.

    `options` are the limits, such as `max_stray_db`, those for reading files, such as
    `frequency_hz`, and `gate`. `report` is a path to write the HTML report to.
    """
    codes = code_keys(phase_codes, attenuator_codes, delay_codes)
    if bool(codes) == (beam is not None):
        raise InputError("say what was measured: give either a beam or the codes, not both")
    loaded, chosen = read_bench(bench), parse(FileOptions, options, "options")
    content = read_bytes(Path(file)), str(file), chosen.reading, chosen
    imported = read_apart(file, pattern_in, *content, loaded.array, loaded.geometry)
    planned = plan_on(
        {"method": "codes", **codes} if beam is None else beam,
        loaded,
        quantizer,
        calibration,
        silent,
    )
    limits = loaded.keys.limits.overridden_by(chosen.limits)
    with naming(file):
        own, array = planned_beam(planned), basis_of(planned).array
        learnt = learnt_geometry(loaded, calibration)
        trace, changes = file_trace(
            imported.measured, own, array, learnt, loaded.geometry, imported.gating is not None
        )
        evaluation = evaluate_trace(trace, own, array, limits, imported.gating)
    document = evaluation.to_dict() | {
        "warnings": [*imported.warnings, *changes, *planned.warnings, *planned.missed]
    }
    if report is not None:
        document["report"] = write_report(evaluation, file, loaded, report)
    return document


def write_report(evaluation: Evaluation, file: PathLike, bench: LoadedBench, out: PathLike) -> str:
    """Writes the report of a file's comparison, and returns its path."""
    from beamctl.report.page import chapter, report_page

    facts = {"File": str(file), "Bench": bench.name}
    own = chapter(evaluation, "", facts, bench.to_dict(), simulated=False)
    return str(write_file(Path(out), report_page(Path(file).name, [own])))


def plan_on(
    beam: BeamSource,
    bench: LoadedBench,
    quantizer: str | None,
    calibration: Source | None,
    progress: Progress,
) -> Plan:
    with listening() as heard:
        (array, doubts), loaded = calibrated_array(bench, calibration), load_beam(beam)
    with naming(beam):
        planned = plan_beam(array, loaded, quantizer or DEFAULT_QUANTIZER, progress)
    return replace(planned, warnings=(*bench.warnings, *heard.warnings, *doubts, *planned.warnings))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the file's name before an error about its content."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | Path):
            raise InputError(f"{source}: {error}") from None
        raise


_SAME_FREQUENCY = 1e-6


def calibrate(
    source: PathLike,
    bench: BenchSource,
    *,
    angle_deg: float | None = None,
    distance_m: float | None = None,
    deep: bool = False,
    phase_codes: Sequence[int] | None = None,
    attenuator_codes: Sequence[int] | None = None,
    delay_codes: Sequence[int] | None = None,
    progress: Progress | None = None,
    **read_options: Any,
) -> Document:
    """Channel gains from a log of codes and readings, or from each channel's S21.

    The S21 is a folder or a multi-port file, and the codes are those that it was measured at.
    """
    loaded, path = read_bench(bench), Path(source)
    options = parse(
        CalibrateRequest, {"angle_deg": angle_deg, "distance_m": distance_m, "deep": deep}, ""
    )
    codes = code_keys(phase_codes, attenuator_codes, delay_codes)
    if codes if is_log(path) else deep or options.given("angle_deg", "distance_m"):
        raise InputError(
            f"{path}: codes go with S21 files; an angle, a distance and --deep go with a log"
        )
    reading, origin = (
        parse(LevelOptions, read_options, "options"),
        Origin(timestamp(), path.name, deep),
    )
    if is_log(path):
        with listening() as heard:
            logs = read_apart(path, read_logs, path, reading)
        warnings, stated_deg = heard.warnings, logs[0].angle_deg
        if None not in (stated_deg, options.angle_deg) and stated_deg != options.angle_deg:
            warnings.append(
                f"{path}: it gives the angle {stated_deg:g}°, and yours was used instead"
            )
        geometry = replace(
            loaded.geometry, distance_m=options.distance_m or loaded.geometry.distance_m
        )
        stop: Stop = {
            "azimuth": (stated_deg or 0.0) if options.angle_deg is None else options.angle_deg
        }
        sets = [_readings(log, loaded.array, stop, path) for log in logs]
        for each in sets:
            check_in_sight(loaded.array, geometry, geometry.pose(stop), each.frequency_hz)
        job = channels.Calibrating(loaded.array, geometry, deep)
        result = channels.calibrate(
            job, sets, origin, loaded.described_identity, progress or silent
        )
        if not sets[0].frequency_hz <= loaded.frequency_hz <= sets[-1].frequency_hz:
            raise InputError(
                f"{path} is at {format_hz(sets[0].frequency_hz)}; set the bench's `frequency_hz` "
                "to match"
            )
    else:
        with listening() as heard:
            result = _from_transmissions(path, loaded, codes, reading, origin)
        warnings = heard.warnings
    return to_document(result.warned(*loaded.warnings, *warnings), loaded.frequency_hz)


class _PatternOptions(ReadOptions, GateChoice):
    pass


def characterize(
    source: PathLike, bench: BenchSource, *, progress: Progress | None = None, **options: Any
) -> Document:
    """A calibration from each element's own measured pattern, with its phase.

    `source` is a folder with a file for each element, or a table with an `element` column. All were
    measured about one centre of rotation, at codes of zero, on the bench's own range.
    """
    loaded, path, chosen = (
        read_bench(bench),
        Path(source),
        parse(_PatternOptions, options, "options"),
    )
    if chosen.frequency_hz is not None:
        raise InputError("frequency_hz: the bench's own frequencies are used; leave it out")
    array, surveys, notes = loaded.array, [], []
    reading = ReadOptions(**chosen.model_dump(include=set(ReadOptions.model_fields)))
    for hertz in loaded.frequencies_hz:
        with listening() as heard:
            own = read_apart(
                path, read_element_patterns, path, reading, chosen, hertz, loaded.geometry
            )
        if own.values.shape[1] != array.size:
            raise InputError(
                f"{path} has {own.values.shape[1]} elements, and the bench {array.size}"
            )
        with naming(path):
            survey, doubts = survey_of_patterns(array, hertz, own.directions, own.values)
        surveys.append(survey)
        notes += own.notes + heard.warnings + doubts
    geometry = RangeGeometry() if own.is_far_field else loaded.geometry
    geometry = replace(geometry, mount=AZ_OVER_EL, cut_phi_deg=0.0)
    origin, identity = (
        Origin(timestamp(), f"characterized from {path.name}"),
        loaded.described_identity,
    )
    job = Characterizing(array, geometry)
    result = characterization.characterize(job, surveys, origin, identity, progress or silent)
    return to_document(result.calibration.warned(*loaded.warnings, *notes), loaded.frequency_hz)


def _readings(log: Log, array: PhasedArray, stop: Stop, path: Path) -> Readings:
    codes = {}
    for kind in log.codes.keys() - array.controls.keys():
        if np.ptp(log.codes[kind]):
            raise InputError(
                f"{path}: its `{CODE_COLUMNS[kind]}` codes change, and the bench has no such "
                "control; add it"
            )
    for kind, control in array.controls.items():
        codes[kind] = log.codes.get(
            kind, np.full((len(log.values), control.channels), control.table.codes[0])
        )
        if codes[kind].shape[1] != control.channels:
            raise InputError(
                f"{path} has {codes[kind].shape[1]} `{CODE_COLUMNS[kind]}` columns, and the bench "
                f"{control.channels} channels"
            )
        if control.continuous and kind in log.codes:
            raise InputError(
                f"{path} holds {kind} codes, so the bench's control needs `bits` or `states`"
            )
        try:
            control.table.index_of(codes[kind])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    hertz = log.frequency_hz
    if hertz is None or abs(hertz / array.frequency_hz - 1) < _SAME_FREQUENCY:
        hertz = array.frequency_hz
    return at_one_stop(
        hertz, stop, None, codes, log.values[:, None], log.has_phase, len(log.values)
    )


def _from_transmissions(
    path: Path, bench: LoadedBench, codes: Document, reading: LevelOptions, origin: Origin
) -> Calibration:
    array, (frequencies, measured) = bench.array, read_apart(path, read_channels, path, reading)
    if measured.shape[1] != array.size:
        raise InputError(
            f"{path} has {measured.shape[1]} channels, and the bench {array.size} elements"
        )
    given = parse_beam({"method": "codes", **codes}, str(path)).synthesize(array, silent)
    assert given.codes is not None
    table = StateTable(np.zeros(1, int), measured[..., None], frequencies, source=str(path))
    wanted, identity = np.array(bench.frequencies_hz), bench.described_identity
    result = channels.from_transmissions(array, table, given.codes, wanted, origin, identity)
    return result.warned(*given.warnings)
