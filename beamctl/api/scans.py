"""A planar scan from a file, carried to the far field. It needs no daemon."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beamctl.api.offline import naming, plan_on, write_report
from beamctl.config.beam import BeamSource
from beamctl.config.bench import BenchSource, LoadedBench, read_bench
from beamctl.config.documents import Keys, PathLike, Source
from beamctl.config.layout import build_element
from beamctl.config.range_keys import Distance
from beamctl.errors import InputError
from beamctl.formats.accounts import listening
from beamctl.formats.isolation import read_apart
from beamctl.formats.scans import read_scan
from beamctl.formats.table_output import TABLE_SUFFIXES, write_table
from beamctl.measurement.comparison import Limits
from beamctl.measurement.evaluation import evaluate_trace
from beamctl.measurement.map_metrics import MapMetrics, Surface, area_metrics
from beamctl.measurement.noise import Noise
from beamctl.measurement.peak_figures import polarization_of
from beamctl.measurement.traces import scan_trace
from beamctl.model.directions import frame_at
from beamctl.model.elements.keys import ElementKeys
from beamctl.model.progress import silent
from beamctl.model.read_options import LevelOptions, option
from beamctl.model.spec import Flag, Hertz, Number, Positive, expecting, parse
from beamctl.model.units import Document, Floats, to_db
from beamctl.planning import basis_of, planned_beam
from beamctl.range.near_field import FarField, PlanarScan, transform
from beamctl.synthesis.codes import code_keys

_MOST_DIRECTIONS = 4_000_000
_USUAL_ANGLES_DEG = range(-60, 61)
_Angles = Annotated[tuple[Annotated[Number, Field(ge=-90, le=90)], ...], Field(min_length=1)]


class _Options(LevelOptions, Limits):
    distance_m: Distance | None
    frequency_hz: Hertz | None
    angles_deg: _Angles
    elevations_deg: _Angles
    aperture_m: (
        Annotated[Positive | tuple[Positive, Positive], expecting("a size, or [x, y]")] | None
    )
    conjugate: Flag


def nearfield(
    file: PathLike,
    *,
    distance_m: float | None = None,
    frequency_hz: float | None = None,
    angles_deg: Iterable[float] | None = None,
    elevations_deg: Iterable[float] | None = None,
    bench: BenchSource | None = None,
    beam: BeamSource | None = None,
    phase_codes: Sequence[int] | None = None,
    attenuator_codes: Sequence[int] | None = None,
    delay_codes: Sequence[int] | None = None,
    quantizer: str | None = None,
    calibration: Source | None = None,
    aperture_m: float | Sequence[float] | None = None,
    probe: PathLike | None = None,
    conjugate: bool = False,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    report: PathLike | None = None,
    **options: Any,
) -> Document:
    """The far field of a planar scan: its figures, `findings`, and columns under `pattern`.

    With a `bench`, sources are fitted at its elements; with a beam or codes too, the result is
    compared with their prediction. `out` is a table to write, and `plot` a picture.
    """
    given = {
        "distance_m": distance_m,
        "frequency_hz": frequency_hz,
        "angles_deg": list(_USUAL_ANGLES_DEG if angles_deg is None else angles_deg),
        "elevations_deg": list(_USUAL_ANGLES_DEG if elevations_deg is None else elevations_deg),
        "aperture_m": aperture_m,
        "conjugate": conjugate,
    }
    chosen, codes = (
        parse(_Options, options | given, "options"),
        code_keys(phase_codes, attenuator_codes, delay_codes),
    )
    limits = Limits(**chosen.model_dump(include=set(Limits.model_fields)))
    is_compared = bool(codes) or beam is not None
    if (codes and beam is not None) or (is_compared and bench is None):
        raise InputError("to compare the scan with a prediction, give a bench, and a beam or codes")
    if not is_compared and (report or calibration or limits.model_dump(exclude_none=True)):
        raise InputError("a report, limits or a calibration need a bench, and a beam or codes")
    if out is not None and Path(out).suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"{out}: the name must end in one of {', '.join(TABLE_SUFFIXES)}")
    if len(chosen.angles_deg) * len(chosen.elevations_deg) > _MOST_DIRECTIONS:
        raise InputError(f"that is over {_MOST_DIRECTIONS:,} directions; take larger steps")
    loaded = None if bench is None else read_bench(bench)
    with listening() as heard:
        scan, notes = _read(Path(file), chosen, loaded, probe)
    with naming(file):
        size = chosen.aperture_m
        size = (size, size) if isinstance(size, float) else size
        far = transform(scan, loaded.array.positions_m if loaded else None, size)
    columns = _columns(far, chosen)
    document: Document = {
        "file": str(file),
        "scan": far.to_dict(),
        "measured": _figures(far),
        "findings": [each.to_dict() for each in far.findings],
        "verdict": "fail" if any(each.fails for each in far.findings) else "pass",
    }
    warnings = heard.warnings
    if not columns["valid"].all():
        warnings.append(
            f"{np.sum(columns['valid'] == 0)} of the {len(columns['valid'])} directions lie beyond "
            "what this scan can show; their `valid` is 0"
        )
    if loaded and is_compared:
        wanted = {"method": "codes", **codes} if beam is None else beam
        planned = plan_on(wanted, loaded, quantizer, calibration, silent)
        own, array = planned_beam(planned), basis_of(planned).array
        with naming(file):
            trace = scan_trace(far, own, array)
            evaluation = evaluate_trace(trace, own, array, loaded.keys.limits.overridden_by(limits))
        document |= evaluation.to_dict()
        warnings += [*planned.warnings, *planned.missed]
        if report is not None:
            document["report"] = write_report(evaluation, file, loaded, report)
    if out is not None:
        document["out"] = str(write_table(Path(out), columns, {"frequency_hz": scan.frequency_hz}))
    if plot is not None:
        from beamctl.report.figures import save
        from beamctl.report.range_figures import scan_figure

        document["plot"] = str(save(scan_figure(far, with_far_field=True), Path(plot)))
    pattern = {name: values.tolist() for name, values in columns.items()}
    return document | {"notes": list(map(str, notes)), "warnings": warnings, "pattern": pattern}


def _read(
    path: Path, chosen: _Options, bench: LoadedBench | None, probe: PathLike | None
) -> tuple[PlanarScan, list[str]]:
    """A bench stands in for the distance, frequency and probe only where it has a scanner."""
    geometry = bench.geometry if bench and bench.geometry.mount.is_planar else None
    wanted_hz = chosen.frequency_hz or (bench and bench.frequency_hz)
    file = read_apart(path, read_scan, path, chosen, wanted_hz)
    hertz, distance_m, points = (
        file.frequency_hz or wanted_hz,
        chosen.distance_m or file.distance_m,
        file.points_m,
    )
    if geometry:
        distance_m = distance_m or geometry.height_m
    for key, value, words in (
        ("frequency_hz", hertz, "at what frequency it was scanned"),
        ("distance_m", distance_m, "how far the probe was from the antenna"),
    ):
        if value is None:
            raise InputError(f"{path} does not say {words}; give {option(key)}")
    assert hertz and distance_m
    pattern = geometry.probe if geometry else None
    if probe is not None:
        pattern, _ = build_element(ElementKeys(file=str(probe)), Keys({}, "probe", Path()), hertz)
    fields = file.fields.conj() if chosen.conjugate else file.fields
    scan = PlanarScan(points, fields, file.ports, distance_m, hertz, pattern)
    return scan.on(geometry) if geometry else scan, file.notes


def _columns(far: FarField, chosen: _Options) -> dict[str, Any]:
    """Levels count from the highest total in the directions that were asked for."""
    azimuth, elevation = (
        each.ravel() for each in np.meshgrid(chosen.angles_deg, chosen.elevations_deg)
    )
    directions = frame_at(azimuth, elevation)[0]
    fields, valid = far.at(directions), far.is_valid(directions)
    totals = np.linalg.norm(fields, axis=1)
    top = totals[valid].max() if valid.any() else totals.max()
    (v_db, h_db), (v_deg, h_deg) = to_db(fields.T / (top or 1.0)), np.angle(fields.T, deg=True)
    return {
        "azimuth_deg": azimuth,
        "elevation_deg": elevation,
        "v_db": v_db,
        "h_db": h_db,
        "v_phase_deg": v_deg,
        "h_phase_deg": h_deg,
        "valid": valid.astype(int),
    }


def _figures(far: FarField) -> Document:
    """The figures of the highest lobe, over the directions in which the scan holds."""
    directions = far.valid_raster()
    try:
        surface = Surface.of(directions)
    except InputError:
        return asdict(MapMetrics())
    levels: Floats = np.linalg.norm(far.at(surface.directions), axis=1)
    top = surface.directions[[levels.argmax()]]
    figures = area_metrics(surface, levels / levels.max(), top, Noise())[0]
    if len(far.scan.ports) < 2 or figures.azimuth_deg is None or figures.elevation_deg is None:
        return asdict(figures)
    [parts] = far.at(frame_at([figures.azimuth_deg], figures.elevation_deg)[0])
    return asdict(figures) | polarization_of(parts).to_dict()
