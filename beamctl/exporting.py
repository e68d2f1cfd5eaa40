"""Results in other programs' formats. The file's suffix says which."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamctl._version import __version__
from beamctl.analysis.comparison import dense_cut
from beamctl.analysis.cut_metrics import tidy_cut
from beamctl.config.documents import PathLike
from beamctl.errors import InputError
from beamctl.formats.output import write_file
from beamctl.formats.patterns.msi import msi_text
from beamctl.formats.result_tables import calibration_columns, codebook_columns
from beamctl.formats.table_output import TABLE_SUFFIXES, write_table
from beamctl.lab.results import measured_beams
from beamctl.model.geometry import is_line
from beamctl.model.metrics import scan_plane_rad
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.spec import suggest
from beamctl.model.units import Document, format_hz, is_full_turn, to_db, wrap_deg
from beamctl.planning import Plan

FIGURES = ("cut", "polar", "uv", "elements")
_MSI_SUFFIXES, _FIGURE_SUFFIXES = (".msi", ".pln"), (".png", ".svg", ".pdf")
_VERSION = {"beamctl_version": __version__}


@dataclass(frozen=True)
class _Shown:
    """One beam at one frequency. The last of `patterns` is the prediction."""

    name: str
    patterns: dict[str, Pattern]
    phi_deg: float
    measured: Cut | None = None
    gain_dbi: float | None = None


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
    allowed = (*TABLE_SUFFIXES, ".json", *(_MSI_SUFFIXES + _FIGURE_SUFFIXES) * has_pattern)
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
        columns, facts = _plan_table(result) if isinstance(result, Plan) else _table(result)
        return write_table(path, columns, facts | _VERSION)
    shown = (
        _shown_plan(result, frequency_hz)
        if isinstance(result, Plan)
        else _shown_run(result, beam, frequency_hz)
    )
    return (
        write_file(path, _msi(shown)) if suffix in _MSI_SUFFIXES else _figure(shown, figure, path)
    )


def _plan_table(plan: Plan) -> tuple[dict[str, Any], Document]:
    array, weights = plan._array, (plan.quantized or plan.ideal).weights
    columns: dict[str, Any] = {
        "element": np.arange(array.size),
        "x_m": array.positions_m[:, 0],
        "y_m": array.positions_m[:, 1],
    }
    for kind, control in array.controls.items():
        if not control.continuous:
            columns[f"{kind}_code"] = control.spread(plan._codes[kind], -1)
    for name, values in (("weight", weights), ("ideal", plan.ideal.weights)):
        columns |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    facts = {"name": plan.name, "frequency_hz": array.frequency_hz, "quantizer": plan.quantizer}
    return columns, facts | {"method": plan.beam.method, "array_fingerprint": array.fingerprint}


def _table(result: Document) -> tuple[dict[str, Any], Document]:
    if "entries" in result:
        facts = {"codebook": result["name"]} | {
            key: result[key] for key in ("bench", "created_at", "array_fingerprint")
        }
        return codebook_columns(result), facts
    if "gains" in result:
        return calibration_columns(result)
    if "setup" not in result:
        raise InputError("only a Plan, a run, a codebook or a calibration can be exported")
    setup, columns = result["setup"], dict(result["readings"])
    names: Sequence[str] = [beam["setting"]["plan"]["name"] for beam in setup["beams"]]
    for side in ("measured", "predicted"):
        columns[f"{side}_db"] = to_db(np.hypot(columns[f"{side}_re"], columns[f"{side}_im"]))
    if not setup["has_phase"]:
        del columns["measured_re"], columns["measured_im"]
    columns["beam_name"] = [names[index] for index in columns["beam"]]
    facts = {
        "phi_deg": setup["cut_phi_deg"],
        "run": result["id"],
        "run_name": result["name"],
        "state": result["state"],
        "bench": setup["bench_name"],
    }
    return columns, facts | {
        "simulated": result["simulated"],
        "calibration": (setup["calibration"] or {}).get("id"),
    }


def _shown_plan(plan: Plan, frequency_hz: float | None) -> _Shown:
    patterns = {"Ideal": plan.intended(frequency_hz)} if plan.quantized else {}
    if plan.rounded and frequency_hz is None:
        patterns["Rounded"] = plan.rounded.pattern
    patterns["Searched" if plan.rounded else "Predicted"] = plan.predicted(frequency_hz)
    phi = (
        0.0
        if is_line(plan.positions_wavelengths)
        else float(np.degrees(scan_plane_rad(plan._goal.aim)))
    )
    gain = (plan.quantized or plan.ideal).metrics.directivity_dbi if frequency_hz is None else None
    return _Shown(plan.name, patterns, phi, gain_dbi=gain)


def _shown_run(run: Document, beam: int | None, frequency_hz: float | None) -> _Shown:
    beams, frequencies = (
        measured_beams(run["setup"], run["readings"]),
        run["setup"]["frequencies_hz"],
    )
    if (beam is None and len(beams) > 1) or not 0 <= (beam or 0) < len(beams):
        raise InputError(f"run {run['id']} has beams 0 to {len(beams) - 1}; choose with --beam")
    wanted = frequency_hz or (
        frequencies[0] if len(frequencies) == 1 else run["setup"]["bench"]["frequency_hz"]
    )
    column = int(np.abs(np.array(frequencies) - wanted).argmin())
    if abs(frequencies[column] / wanted - 1) > 1e-6:
        raise InputError(
            f"run {run['id']} was not measured at {format_hz(wanted)}; choose one of its own with "
            "--frequency-hz"
        )
    trace = beams[beam or 0].traces[column]
    assert isinstance(trace.intended, Pattern) and isinstance(trace.predicted, Pattern)
    if len(trace.cut.angles_deg) < 3:
        raise InputError(f"run {run['id']} has too few angles for a pattern; export it as a table")
    patterns = {"Ideal": trace.intended, "Predicted": trace.predicted}
    return _Shown(beams[beam or 0].name, patterns, trace.cut.phi_deg, trace.cut)


def _figure(shown: _Shown, kind: str, path: Path) -> Path:
    from beamctl.report import pattern_figures
    from beamctl.report.figures import save

    *_, predicted = shown.patterns.values()
    if kind in ("uv", "elements"):
        return save(
            (pattern_figures.uv_figure if kind == "uv" else pattern_figures.element_figure)(
                predicted
            ),
            path,
        )
    cuts = {label: dense_cut(each, shown.phi_deg) for label, each in shown.patterns.items()}
    if shown.measured is not None:
        cuts["Measured"] = shown.measured.angles_deg, shown.measured.magnitudes
    curves = [
        (label, angles, to_db(levels) - to_db(levels.max()))
        for label, (angles, levels) in cuts.items()
    ]
    return save(pattern_figures.cut_figure(curves, polar=kind == "polar"), path)


def _msi(shown: _Shown) -> str:
    """The vertical cut is always the prediction's, through the horizontal one's peak."""
    *_, predicted = shown.patterns.values()
    turn = wrap_deg(np.arange(360))
    horizontal, comment = np.abs(predicted.cut(turn, shown.phi_deg)), "predicted"
    if shown.measured is not None:
        angles, levels = tidy_cut(shown.measured.angles_deg, shown.measured.magnitudes)
        covered = is_full_turn(angles) | ((turn >= angles[0]) & (turn <= angles[-1]))
        horizontal = np.where(covered, np.interp(turn, angles, levels, period=360), levels.min())
        comment = (
            f"horizontal measured from {angles[0]:g} to {angles[-1]:g} deg, and at its lowest "
            "level elsewhere; vertical predicted"
        )
    front = np.abs(turn) <= 90
    azimuth, down = np.radians(turn[front][horizontal[front].argmax()]), np.radians(turn)
    along, across, height = (
        np.cos(down) * np.sin(azimuth),
        -np.sin(down),
        np.cos(down) * np.cos(azimuth),
    )
    vertical = np.abs(
        predicted.cut(
            np.degrees(np.arccos(height)), shown.phi_deg + np.degrees(np.arctan2(across, along))
        )
    )
    keys: Document = {
        "NAME": shown.name,
        "MAKE": f"beamctl {__version__}",
        "FREQUENCY": f"{predicted.frequency_hz / 1e6:.9g}",
    }
    if shown.gain_dbi is not None:
        keys["GAIN"], comment = f"{shown.gain_dbi:.2f} dBi", f"{comment}; the gain is directivity"
    keys["COMMENT"] = f"{comment}; horizontal is the phi = {shown.phi_deg:g} deg cut"
    return msi_text(keys, *(to_db(each) - to_db(each.max()) for each in (horizontal, vertical)))
