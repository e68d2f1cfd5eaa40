"""How a file is understood: what it is, what was assumed, and its figures."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.api.studies.keys import StudyKeys
from beamctl.api.studies.points import tasks_of
from beamctl.calibration.document import FORMAT_VERSION, from_document
from beamctl.config.beam import load_beam
from beamctl.config.bench import read_bench
from beamctl.config.calibration_file import read_calibration
from beamctl.config.design import load_design
from beamctl.config.documents import PathLike, read_keys
from beamctl.errors import InputError
from beamctl.formats.accounts import Account, Doubt, overhearing
from beamctl.formats.calibration_tables import logs_in
from beamctl.formats.code_columns import code_columns
from beamctl.formats.codebook_tables import read_beams
from beamctl.formats.frequencies import frequency_column
from beamctl.formats.isolation import read_apart
from beamctl.formats.levels import is_level, is_phase
from beamctl.formats.networks import network_format, read_networks
from beamctl.formats.patterns import tables
from beamctl.formats.patterns.data import PatternFile, is_one_sided
from beamctl.formats.patterns.element_cuts import element_files
from beamctl.formats.patterns.element_sets import is_index, read_index
from beamctl.formats.patterns.reading import (
    FLAT,
    checked,
    gated_file,
    gated_sweeps,
    is_flat,
    parse_known_format,
)
from beamctl.formats.quantities import Quantity
from beamctl.formats.scans import ScanFile, is_scan, robot_scan, scan_in
from beamctl.formats.state_files import MeasuredStates, read_folder, states_in, states_of_networks
from beamctl.formats.sweeps import sweep_in
from beamctl.formats.table import Table
from beamctl.formats.table_finding import parse_table
from beamctl.formats.text import read_bytes
from beamctl.formats.weight_files import weights_in
from beamctl.measurement.cut_metrics import cut_metrics
from beamctl.measurement.peak_figures import polarization_of
from beamctl.measurement.traces import GateChoice
from beamctl.model.interpolation import bracket
from beamctl.model.read_options import ReadOptions
from beamctl.model.spec import parse
from beamctl.model.units import Complexes, Document, Floats, format_hz, to_db, wrap_deg
from beamctl.range.gating import Gating
from beamctl.synthesis.design.methods import DESIGN_METHODS

# How far apart the signals of an antenna of unknown size are taken to arrive.
_SPREAD_S = 1e-9
_EXPORTS = {"setup": "run", "entries": "codebook", "quantized": "plan"}


class _Options(ReadOptions, GateChoice):
    pass


def inspect(file: PathLike, *, plot: PathLike | None = None, **options: Any) -> Document:
    """What `file` holds: its `kind`, its `notes` and `warnings`, and its data as lists.

    `plot` is a figure to write. `options` are those for reading files, such as `angle_unit`, and
    `gate`, with which the figure is of the delay profile.
    """
    path = Path(file)
    chosen = parse(_Options, options, "options")
    with overhearing() as heard:
        document: Document = {"file": str(path)} | read_apart(path, _understood, path, chosen)
    told = [note for each in heard.accounts for note in each.notes if each.source == str(path)]
    notes = list(dict.fromkeys([*told, *document["notes"]]))
    doubts = (
        Account(str(path), tuple(notes)).warnings + heard.warnings + document.get("warnings", [])
    )
    document |= {"notes": list(map(str, notes)), "warnings": list(dict.fromkeys(doubts))}
    gating: Gating | None = document.pop("gating", None)
    if gating is not None:
        document["gate"] = gating.to_dict()
        document["notes"] = [*document["notes"], *(each.message for each in gating.findings)]
    elif chosen.wants_gate(False):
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
        return _folder(path, options)
    if form := network_format(path):
        networks = read_networks(path)
        if len(networks) > 1:
            return _states(states_of_networks(networks, path, options), options)
        frequencies, parameters = networks[0].frequencies_hz, networks[0].parameters
        ports = parameters.shape[1]
        through = parameters[:, 1:, 0] if ports > 1 else parameters[:, 0]
        facts = {"format": f"{form}, {ports} ports", "notes": []}
        return facts | _network(frequencies, through, min(ports, 2), options, str(path))
    data = read_bytes(path)
    if is_index(data):
        files, positions, own = read_index(path)
        absent = sum(not os.path.exists(each) for each in files)  # noqa: PTH110  (It never raises.)
        notes = [Doubt(f"{absent} of its .ffd files are missing")] * bool(absent)
        return {
            "kind": "element set",
            "format": "HFSS index",
            "notes": notes + [f"it has {own.max()} ports at each position"] * int(own.max() > 1),
            "positions_m": positions[own == 1].tolist(),
        }
    if path.suffix.lower() in (".toml", ".json"):
        return _keys(path)
    if file := parse_known_format(data, str(path), options):
        return _pattern(checked(file), options)
    if scan := robot_scan(data, str(path), options, options.frequency_hz, any_frequency=True):
        return _scan(scan)
    return _table(parse_table(data, str(path), options), options)


def _folder(path: Path, options: _Options) -> Document:
    """A folder holds a sweep for each state, or a pattern for each element."""
    try:
        return _states(read_folder(path, options), options)
    except InputError as as_states:
        try:
            return _element_patterns(path, options)
        except InputError:
            raise as_states from None


def _element_patterns(path: Path, options: _Options) -> Document:
    first, *_ = element_files(path, options)
    own = _pattern(first, options)
    return own | {"notes": [*own["notes"], "the figures are the first element's"]}


def _keys(path: Path) -> Document:
    """Our own files are loaded just as the command that takes them would load them."""
    document = read_keys(path, "file", newest=FORMAT_VERSION)
    keys, warnings = document.values, []
    if "array" in keys and "setup" not in keys:
        bench = read_bench(path)
        controls = ", ".join(bench.array.controls) or "none"
        kind, warnings = "bench", bench.warnings
        said = (
            f"{bench.array.size} elements at {format_hz(bench.frequency_hz)}; controls: {controls}"
        )
    elif "gains" in keys:
        kind, said = "calibration", _calibration(path)
    elif "bench" in keys and "beam" in keys and "quantized" not in keys:
        tasks = tasks_of(parse(StudyKeys, keys, document.name), document)
        kind, said = "study", f"{len(tasks)} plans"
    elif keys.get("method") in DESIGN_METHODS:
        kind, said = "design", f"by the method `{load_design(path)[0].method}`"
    elif kinds := [each for key, each in _EXPORTS.items() if key in keys]:
        kind, said = kinds[0], "as beamctl exported it"
    else:
        kind, said = "beam", load_beam(path).describe()
    return {"kind": kind, "format": path.suffix[1:].upper(), "notes": [said], "warnings": warnings}


def _calibration(path: Path) -> str:
    keys = read_calibration(path)
    from_document(keys.values, keys.name)
    return f"{len(keys.values['gains'][0])} elements, made {keys.values['created_at']}"


def _table(table: Table, options: _Options) -> Document:
    def has(*quantities: Quantity) -> bool:
        return any(header.means(*quantities) for header in table.header)

    path, facts = Path(table.source), {"format": table.kind}
    named = {each.text.lower() for each in table.header}
    if {"quantity", "bit", "array_fingerprint"} <= named:
        return facts | {"kind": "calibration", "notes": [_calibration(path)]}
    codes = [column for each in code_columns(table).values() for column in each]
    if codes and not any(is_level(each) for at, each in enumerate(table.header) if at not in codes):
        read_beams(path)
        return facts | {"kind": "codebook", "notes": []}
    has_angles = tables.has_angles(table, options)
    if codes and not (has_angles and _is_swept(table, options)):
        log = logs_in(table, options)[0]
        own = {"kind": "log", "notes": table.account(), "frequency_hz": log.frequency_hz}
        return (
            facts | own | _listed("Reading", np.arange(len(log.values)), log.values, log.has_phase)
        )
    if has("code", "state") and not has("weight", "element") and not has_angles:
        return _states(states_in(table, options), options)
    if has_angles and _repeats_elements(table) and not options.select:
        return _element_patterns(path, options)
    if not has_angles and is_scan(table) and not has("element", "count", "weight"):
        return _scan(scan_in(table, options, options.frequency_hz))
    if not has_angles and has("code", "state") and _repeats_elements(table):
        return _states(states_in(table, options), options)
    if (
        not has_angles
        and not has("weight")
        and frequency_column(table, options)[0] is not None
        and not has("element")
    ):
        sweep = sweep_in(table, options)
        own = _network(sweep.frequencies_hz, sweep.values[:, None], 2, options, table.source)
        no_phase = {} if sweep.has_phase else {"phases_deg": None}
        return facts | {"notes": list(sweep.notes)} | own | no_phase
    if _is_weights(table, has_angles):
        weights, notes = weights_in(table, options)
        listed = _listed("Element", np.arange(len(weights)), weights)
        return facts | {"kind": "weights", "notes": notes} | listed
    return _pattern(checked(tables.read(table, options)), options)


def _is_swept(table: Table, options: _Options) -> bool:
    """Whether a table of codes is a cut: its angle moves, and no two rows share one."""
    angles = [at for at, each in enumerate(table.header) if each.means("angle", "azimuth", "theta")]
    return not options.phase_column and any(
        len(set(table.texts(at))) == len(table.rows) for at in angles
    )


def _repeats_elements(table: Table) -> bool:
    columns = [at for at, each in enumerate(table.header) if each.has("element")]
    return len(columns) == 1 and 1 < len(set(table.texts(columns[0]))) < len(table.rows)


def _is_weights(table: Table, has_angles: bool) -> bool:
    """Beside an element's number or name, `Angle` is the weight's phase."""
    header = [each for at, each in enumerate(table.header) if any(table.texts(at))]
    if not any(each.text for each in header):
        return len(header) == 1 or len(table.rows) == 1
    if has_angles:
        return (
            header[0].means("element", "source")
            and not any(each.means("azimuth", "elevation", "theta", "phi") for each in header)
            and len(set(table.texts(0))) == len(table.rows)
        )
    is_bare = all(is_level(each) or is_phase(each) or each.has("i", "q") for each in header)
    is_complex = any(each.means("imaginary") for each in header)
    return (
        is_bare
        or is_complex
        or len(header) == 1
        or any(each.means("element", "count", "source", "weight") for each in header)
    )


def _scan(scan: ScanFile) -> Document:
    ports = " and ".join("vh"[each] for each in scan.ports)
    width, height = 1000 * np.ptp(scan.points_m, axis=0)
    size = f"{len(scan.points_m)} points over {width:g} × {height:g} mm, polarised {ports}"
    band = {} if scan.frequencies_hz is None else {"frequencies_hz": scan.frequencies_hz.tolist()}
    return band | {
        "kind": "planar scan",
        "format": scan.format,
        "notes": [size, *scan.notes],
        "frequency_hz": scan.frequency_hz,
    }


def _pattern(file: PatternFile, options: _Options) -> Document:
    frequencies, gating = [each.frequency_hz for each in file.samples if each.frequency_hz], None
    if options.wants_gate(False):
        file, gating = gated_file(file, options, options.frequency_hz, _SPREAD_S)
    samples = file.at(options.frequency_hz)
    cut = file.cut(samples, options)
    angles, notes = wrap_deg(cut.angles_deg), list(file.notes)
    if cut.angles_deg.min() >= 0 and cut.angles_deg.max() == 180:
        angles = cut.angles_deg
    if is_one_sided(cut):
        notes.append("it has one side of the cut only")
    metrics, errors = _figures(angles, cut.magnitudes)
    notes += [Doubt(FLAT)] * is_flat(cut.magnitudes)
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
        "notes": notes,
        "frequencies_hz": frequencies,
        "gating": gating,
        "frequency_hz": cut.frequency_hz,
        "cuts_deg": []
        if file.planes in ("none", "named")
        else np.unique(samples.planes_deg).tolist(),
        "cut_phi_deg": cut.phi_deg if file.planes == "phi" else None,
        "metrics": metrics,
        "uncertainty": errors,
        "angles_deg": angles[order].tolist(),
        "levels_db": to_db(cut.magnitudes[order]).tolist(),
        "phases_deg": None if cut.phases_deg is None else cut.phases_deg[order].tolist(),
    }


def _figures(angles: Floats, magnitudes: Floats) -> tuple[Document, Document]:
    """A cut's figures, and their uncertainties. A flat one has none."""
    # Turned so that the lobe does not straddle the seam.
    turn = 0.0 if abs(angles[magnitudes.argmax()]) <= 120 or np.ptp(angles) < 300 else 180.0
    turn = -90.0 if angles.max() == 180 else turn
    flat = is_flat(magnitudes)
    levels = np.ones(len(angles)) if flat else magnitudes / magnitudes.max()
    figures, errors = cut_metrics(
        wrap_deg(angles + turn), levels, turn * (turn < 0), within_db=0.01
    )
    metrics = asdict(figures) | {
        "peak_deg": float(wrap_deg((figures.peak_deg or 0) - turn)),
        "peak_db": float(to_db(magnitudes.max())),
    }
    if flat:
        return dict.fromkeys(metrics), dict.fromkeys(asdict(errors))
    return metrics, asdict(errors)


def _nearest(frequencies: Floats | None, options: _Options, source: str) -> tuple[int, Document]:
    """The row nearest the wanted frequency, or else the middle one."""
    if frequencies is None:
        return 0, {"frequency_hz": None}
    row = len(frequencies) // 2
    if options.frequency_hz is not None:
        below, above, share = bracket(frequencies, options.frequency_hz, source)
        row = above if share > 0.5 else below
    return row, {"frequencies_hz": frequencies.tolist(), "frequency_hz": float(frequencies[row])}


def _states(states: MeasuredStates, options: _Options) -> Document:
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
        | {"kind": "states", "format": states.format, "notes": [*states.notes, *gaps]}
        | _listed("State", states.labels, states.transmissions[row, 0], states.has_phase)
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
