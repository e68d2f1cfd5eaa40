"""The report: one HTML file that needs nothing else."""

import base64
import heapq
import itertools
import json
from collections.abc import Sequence

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from beamctl._version import __version__
from beamctl.measurement.comparison import Comparison
from beamctl.measurement.drawn import drawn_cuts, is_raster
from beamctl.measurement.evaluation import Evaluation, badness
from beamctl.measurement.runs import MeasuredRun
from beamctl.measurement.traces import Trace
from beamctl.model.controls import KINDS
from beamctl.model.figures.catalogue import FIGURES, GROUPS, figure_of_check, figures_in, formatted
from beamctl.model.units import Document, format_hz, from_pairs, to_db
from beamctl.report import figures, range_figures

# Beyond these many, only the worst beams are drawn and the worst comparisons listed.
_MOST_BEAMS_DRAWN, _MOST_ROWS = 24, 2000
_MOST_EVENTS = 50


def _typeset(text: str) -> str:
    """A figure's text with a true minus sign, or a dash if it has no value."""
    return "–" if text == "-" else text.replace("-", "−")


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figures.render(figure, "svg")).decode()


_TEMPLATES = Environment(
    loader=PackageLoader("beamctl.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(formatted=formatted, typeset=_typeset, hertz=format_hz, image=_image)
_TEMPLATES.globals.update(
    FIGURES=FIGURES, GROUPS=GROUPS, figures_in=figures_in, figure_of_check=figure_of_check
)


def report_page(title: str, chapters: Sequence[Document]) -> str:
    return _TEMPLATES.get_template("report.html").render(
        title=title, chapters=chapters, version=__version__
    )


def calibration_chapter(calibration: Document) -> Document:
    gains = from_pairs(calibration["channels"])
    text = (
        f"{calibration['readings']} coded readings at one angle give each channel's gain and phase"
        f"{', and the error of every bit,' * calibration['deep']} to "
        f"{calibration['gain_error_db']:.2f} dB and "
        f"{calibration['phase_error_deg']:.1f}°. Fresh readings are then predicted to "
        f"{calibration['check_error_db']:.0f} dB."
    )
    return {
        "title": "Calibration",
        "text": text,
        "words": "Each element's gain and phase",
        "figure": figures.values_figure(
            "Element", range(len(gains)), to_db(gains), np.angle(gains, deg=True).tolist()
        ),
    }


def chapter(
    evaluation: Evaluation, title: str, facts: dict[str, str], bench: Document, simulated: bool
) -> Document:
    """One measurement's part of a report. `facts` say where the measurement came from."""
    by_badness = sorted(
        range(len(evaluation.beams)),
        key=lambda index: max(map(badness, evaluation.comparisons[index])),
        reverse=True,
    )
    drawn, summary = sorted(by_badness[:_MOST_BEAMS_DRAWN]), evaluation.summary()
    checks = sorted(summary["checks"], key=lambda check: [False, None, True].index(check["met"]))
    return {
        "title": title,
        "simulated": simulated,
        "summary": summary,
        "checks": checks[:_MOST_ROWS],
        "gate_figure": evaluation.gating and range_figures.gate_figure(evaluation.gating),
        "rows": _rows(evaluation),
        "row_count": sum(map(len, evaluation.comparisons)),
        "sections": [_section(evaluation, index, bench["frequency_hz"]) for index in drawn],
        "beam_count": len(evaluation.beams),
        "facts": facts,
        "bench": json.dumps(bench, indent=1, ensure_ascii=False),
    }


def run_chapter(run: MeasuredRun, evaluation: Evaluation) -> Document:
    summary, origin, drift = run.summary, run.setup.provenance, evaluation.drift
    used, gain = origin.calibration, run.setup.gain_reference
    facts = {
        "Run": f"{summary.id}, {summary.state}",
        "Error": summary.error,
        "Notes": summary.notes,
        "Started": summary.started_at,
        "Samples": f"{summary.samples_taken} of {summary.samples_planned}",
        "Bench": origin.identity.name,
        "Serial number": origin.identity.serial_number,
        **{role.capitalize(): identity for role, identity in origin.instruments.items()},
        "Calibration": "{id}, of {created_at}".format(**used) if used else "none",
        "Gain reference": gain and f"{gain.id}, of {gain.created_at}",
        "Receiver's correction": origin.correction,
        "Codes acknowledged": origin.acknowledgement,
        "Drift": f"{FIGURES['drift_db'].amount(drift.level_db)} at most" if drift else None,
        "Events": "\n".join(f"{each.at} {each.message}" for each in run.events[-_MOST_EVENTS:]),
        "Measured by": f"beamctl {origin.software_version}",
    }
    known = {label: value for label, value in facts.items() if value}
    title = summary.name or f"Run {summary.id}"
    return chapter(evaluation, title, known, origin.bench_keys, summary.simulated)


def _rows(evaluation: Evaluation) -> list[Document]:
    """The table's rows in their own order: all of them, or else the worst."""
    comparisons = evaluation.comparisons
    places = itertools.product(range(len(comparisons)), range(len(comparisons[0])))
    worst = heapq.nlargest(_MOST_ROWS, places, key=lambda at: badness(comparisons[at[0]][at[1]]))
    return [evaluation.row(*at) for at in sorted(worst)]


def _pictures(trace: Trace, comparison: Comparison) -> list[tuple[str, Figure]]:
    """A trace's figures, each with the words that stand for it."""
    pictures = []
    if trace.far_field is not None:
        pictures.append(("The scan and the aperture", range_figures.scan_figure(trace.far_field)))
    if is_raster(trace):
        pictures.append(
            ("Maps of measured, predicted and difference", range_figures.map_figure(trace))
        )
    words = "Predicted and measured patterns, and the residual"
    return pictures + [
        (words, figures.overlay_figure(each, comparison)) for each in drawn_cuts(trace)
    ]


def _section(evaluation: Evaluation, index: int, design_hz: float) -> Document:
    beam, comparisons = evaluation.beams[index], evaluation.comparisons[index]
    places = range(len(comparisons))
    shown = [min(places, key=lambda place: abs(comparisons[place].frequency_hz - design_hz))]
    worst = max(places, key=lambda place: badness(comparisons[place]))
    if worst not in shown and comparisons[worst].verdict == "fail":
        shown.append(worst)
    planned, is_one = beam.planned[0], len(beam.planned) == 1
    quantized = planned.plan.get("quantized", {}) if is_one else {}
    keys = planned.beam_keys if is_one else [each.beam_keys for each in beam.planned]
    codes: Document = {kind: each for kind in KINDS if (each := quantized.get(f"{kind}_codes"))}
    sent = (quantized or planned.plan.get("ideal", {})) if is_one else {}
    return {
        "name": beam.name,
        "planned": sent.get("metrics", {}),
        "warnings": planned.warnings + planned.missed if is_one else [],
        "beam": json.dumps(keys, ensure_ascii=False),
        "overlays": [
            (comparisons[place], _pictures(beam.trace(place), comparisons[place]))
            for place in shown
        ],
        "band": figures.band_figure(comparisons) if len(comparisons) > 1 else None,
        "codes": codes,
        "codes_figure": figures.codes_figure(codes) if codes else None,
    }
