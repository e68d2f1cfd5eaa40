"""How a file is understood: what it is, what was assumed, and its figures."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.config.documents import PathLike
from beamctl.errors import InputError
from beamctl.formats.calibration_tables import logs_in
from beamctl.formats.code_columns import code_columns
from beamctl.formats.isolation import read_apart
from beamctl.formats.patterns import tables
from beamctl.formats.patterns.data import PatternFile
from beamctl.formats.patterns.element_sets import is_index, read_index
from beamctl.formats.patterns.reading import (
    checked,
    gated_file,
    gated_sweeps,
    measured_cut,
    parse_known_format,
)
from beamctl.formats.scans import is_scan, scan_in
from beamctl.formats.state_files import STATE_WORDS, MeasuredStates, read_folder, states_in
from beamctl.formats.sweeps import sweep_in
from beamctl.formats.table import Table
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import read_bytes
from beamctl.formats.touchstone import is_touchstone, read_network
from beamctl.formats.weight_files import INDEX_WORDS, weights_in
from beamctl.measurement.cut_metrics import cut_metrics
from beamctl.measurement.gating import Gating
from beamctl.measurement.peak_figures import polarization_of
from beamctl.measurement.traces import GateChoice
from beamctl.model.interpolation import bracket
from beamctl.model.read_options import ReadOptions
from beamctl.model.spec import parse
from beamctl.model.units import Complexes, Document, Floats, to_db, wrap_deg

# How far apart the signals of an antenna of unknown size are taken to arrive.
_SPREAD_S = 1e-9


class _Options(ReadOptions, GateChoice):
    pass


def inspect(file: PathLike, *, plot: PathLike | None = None, **options: Any) -> Document:
    """What `file` holds: its `kind`, its `notes`, and its data as lists.

    `plot` is a figure to write. `options` are those for reading files, such as `angle_unit`, and
    `gate`, with which the figure is of the delay profile.
    """
    path = Path(file)
    document: Document = {"file": str(path)} | read_apart(
        path, _understood, path, parse(_Options, options, "options")
    )
    gating: Gating | None = document.pop("gating", None)
    if gating is not None:
        document["gate"] = gating.to_dict()
        document["notes"] = [*document["notes"], *(each.message for each in gating.findings)]
    elif parse(_Options, options, "options").wants_gate(False):
        raise InputError(f"{path} is no wideband pattern or sweep, so it cannot be gated")
    if plot is not None:
        from beamctl.report.figures import save, values_figure
        from beamctl.report.pattern_figures import cut_figure
        from beamctl.report.range_figures import gate_figure

        if "levels_db" not in document:
            raise InputError(f"{path} has no levels to plot; leave out --plot")
        levels = np.array(document["levels_db"])
        if gating is not None:
            figure = gate_figure(gating)
        elif document["kind"] == "pattern":
            figure = cut_figure(
                [("", np.array(document["angles_deg"]), levels)],
                document["cut_phi_deg"],
                polar=False,
            )
        else:
            figure = values_figure(
                document["label"], document["labels"], levels, document["phases_deg"]
            )
        document["plot"] = str(save(figure, Path(plot)))
    return document


def _understood(path: Path, options: _Options) -> Document:
    if path.is_dir():
        return _states(read_folder(path, options), "folder of sweeps", options)
    if is_touchstone(path):
        frequencies, parameters = read_network(path)
        ports = parameters.shape[1]
        through = parameters[:, 1:, 0] if ports > 1 else parameters[:, 0]
        facts = {"format": f"Touchstone, {ports} ports", "notes": []}
        return facts | _network(frequencies, through, min(ports, 2), options, str(path))
    data = read_bytes(path)
    if is_index(data):
        files, positions = read_index(path)
        absent = sum(not os.path.exists(each) for each in files)  # noqa: PTH110  (It never raises.)
        return {
            "kind": "element set",
            "format": "HFSS index",
            "notes": [f"{absent} of its .ffd files are missing"] if absent else [],
            "positions_m": positions.tolist(),
        }
    if file := parse_known_format(data, str(path), options):
        return _pattern(checked(file), options)
    return _table(parse_table(data, str(path), options), options)


def _table(table: Table, options: _Options) -> Document:
    def has(*words: str) -> bool:
        return any(header.has(*words) for header in table.header)

    if not tables.has_angles(table, options):
        if code_columns(table):
            log = logs_in(table, options)[0]
            facts: Document = {
                "kind": "log",
                "format": table.kind,
                "notes": table.notes,
                "frequency_hz": log.frequency_hz,
            }
            return facts | _listed("Reading", np.arange(len(log.values)), log.values, log.has_phase)
        if is_scan(table) and not has(*INDEX_WORDS, "weight"):
            scan = scan_in(table, options, options.frequency_hz)
            ports = " and ".join("vh"[each] for each in scan.ports)
            width, height = 1000 * np.ptp(scan.points_m, axis=0)
            size = f"{len(scan.points_m)} points over {width:g} × {height:g} mm, polarised {ports}"
            facts = {"format": scan.format, "notes": [size, *scan.notes]}
            return facts | {"kind": "planar scan", "frequency_hz": scan.frequency_hz}
        if has(*STATE_WORDS) and not has("weight"):
            return _states(states_in(table, options), table.kind, options)
        if has(*INDEX_WORDS, "weight"):
            weights = weights_in(table, options)
            return {"kind": "weights", "format": table.kind, "notes": table.notes} | _listed(
                "Element", np.arange(len(weights)), weights
            )
        if has("freq", "frequency", "stimulus"):
            frequencies, s21 = sweep_in(table, options)
            facts = {"format": table.kind, "notes": table.notes}
            return facts | _network(frequencies, s21[:, None], 2, options, table.source)
    return _pattern(checked(tables.read(table, options)), options)


def _pattern(file: PatternFile, options: _Options) -> Document:
    frequencies, gating = [each.frequency_hz for each in file.samples if each.frequency_hz], None
    if options.wants_gate(False):
        file, gating = gated_file(file, options, options.frequency_hz, _SPREAD_S)
    cut = measured_cut(file, options, None)
    samples, angles = file.at(cut.frequency_hz), wrap_deg(cut.angles_deg)
    # Turned so that the lobe does not straddle the seam.
    turn = 0.0 if abs(angles[cut.magnitudes.argmax()]) <= 120 or np.ptp(angles) < 300 else 180.0
    figures, errors = cut_metrics(
        wrap_deg(angles + turn), cut.magnitudes / cut.magnitudes.max(), within_db=0.01
    )
    metrics = asdict(figures) | {
        "peak_deg": float(wrap_deg((figures.peak_deg or 0) - turn)),
        "peak_db": float(to_db(cut.magnitudes.max())),
    }
    facts = {key: value for key, value in file.facts.items() if key != "selectors"}
    if file.planes == "phi":
        top = np.abs(samples.values).argmax()
        facts |= {
            "highest_db": float(to_db(samples.values[top])),
            "highest_theta_deg": float(samples.angles_deg[top]),
            "highest_phi_deg": float(samples.planes_deg[top]),
        }
    order = np.argsort(angles, kind="stable")
    if cut.parts is not None:
        facts["polarization"] = polarization_of(cut.parts[cut.magnitudes.argmax()]).to_dict()
        facts["v_db"], facts["h_db"] = to_db(cut.parts[order]).T.tolist()
    return facts | {
        "kind": "pattern",
        "format": file.format,
        "notes": file.notes,
        "frequencies_hz": frequencies,
        "gating": gating,
        "frequency_hz": cut.frequency_hz,
        "cuts_deg": [] if file.planes == "none" else np.unique(samples.planes_deg).tolist(),
        "cut_phi_deg": cut.phi_deg if file.planes == "phi" else None,
        "metrics": metrics,
        "uncertainty": asdict(errors),
        "angles_deg": angles[order].tolist(),
        "levels_db": to_db(cut.magnitudes[order]).tolist(),
        "phases_deg": None if cut.phases_deg is None else cut.phases_deg[order].tolist(),
    }


def _nearest(frequencies: Floats | None, options: _Options, source: str) -> tuple[int, Document]:
    """The row nearest the wanted frequency, or else the middle one."""
    if frequencies is None:
        return 0, {"frequency_hz": None}
    row = len(frequencies) // 2
    if options.frequency_hz is not None:
        below, above, share = bracket(frequencies, options.frequency_hz, source)
        row = above if share > 0.5 else below
    return row, {"frequencies_hz": frequencies.tolist(), "frequency_hz": float(frequencies[row])}


def _states(states: MeasuredStates, form: str, options: _Options) -> Document:
    row, facts = _nearest(states.frequencies_hz, options, str(states.files[0].parent))
    steps = np.diff(states.labels)
    gaps = (
        [
            f"there is a gap after state {label:g}"
            for label in states.labels[:-1][steps > 1.5 * np.median(steps)]
        ]
        if steps.size
        else []
    )
    return (
        facts
        | {"kind": "states", "format": form, "notes": [*states.notes, *gaps]}
        | _listed("State", states.labels, states.transmissions[row, 0])
    )


def _network(
    frequencies: Floats, through: Complexes, first_port: int, options: _Options, source: str
) -> Document:
    """`through` is [frequency, port], from port 1."""
    row, facts = _nearest(frequencies, options, source)
    ports = first_port + np.arange(through.shape[1])
    values = through[row]
    if options.wants_gate(False):
        values, facts["gating"] = gated_sweeps(
            frequencies, through.T, frequencies[row], options, _SPREAD_S, source
        )
    return facts | {"kind": "sweep"} | _listed("To port", ports, values)


def _listed(label: str, labels: np.ndarray, values: Complexes, has_phase: bool = True) -> Document:
    phases = np.angle(values, deg=True).tolist() if has_phase else None
    return {
        "label": label,
        "labels": labels.tolist(),
        "levels_db": to_db(values).tolist(),
        "phases_deg": phases,
    }
