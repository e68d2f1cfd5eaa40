"""A result as columns, and the facts of where it came from."""

from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.calibration_tables import calibration_columns
from beamctl.formats.codebook_tables import codebook_columns
from beamctl.formats.table_output import Column
from beamctl.measurement.runs import MeasuredRun
from beamctl.model.units import Document, to_db
from beamctl.planning import Plan, basis_of
from beamctl.store.run_json import reading_columns

# A MAT file holds each cell of text as an array of its own, and 2 GB in a variable.
_MOST_MAT_CELLS = 2_000_000


def table_of(result: Plan | MeasuredRun | Document, suffix: str) -> tuple[dict[str, Any], Document]:
    if isinstance(result, Plan):
        return _plan_table(result)
    if isinstance(result, MeasuredRun):
        return _run_table(result, suffix)
    if "entries" in result:
        facts = {key: result[key] for key in ("bench", "created_at", "array_fingerprint")}
        return codebook_columns(result), {"codebook": result["name"]} | facts
    if "radiation" in result:
        raise InputError(
            "a characterization is more than a table of gains; write it whole as .json, or pass "
            "--pattern for its element patterns"
        )
    if "gains" in result:
        return calibration_columns(result)
    raise InputError("only a Plan, a run, a codebook or a calibration can be exported")


def _plan_table(plan: Plan) -> tuple[dict[str, Any], Document]:
    array, weights = basis_of(plan).array, (plan.quantized or plan.ideal).weights
    columns: dict[str, Any] = {
        "element": np.arange(array.size),
        "x_m": array.positions_m[:, 0],
        "y_m": array.positions_m[:, 1],
    }
    for kind, control in array.controls.items():
        if not control.continuous:
            columns[f"{kind}_code"] = control.spread(basis_of(plan).codes[kind], -1)
    for name, values in (("weight", weights), ("ideal", plan.ideal.weights)):
        columns |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    facts = {"name": plan.name, "frequency_hz": array.frequency_hz, "quantizer": plan.quantizer}
    facts |= {"method": plan.beam.method, "array_fingerprint": array.fingerprint}
    if (expected_db := (plan.quantized or plan.ideal).metrics.expected_sidelobe_db) is not None:
        facts["expected_sidelobe_db"] = expected_db
    return columns, facts


def run_facts(run: MeasuredRun) -> Document:
    summary, origin = run.summary, run.setup.provenance
    return {
        "run": summary.id,
        "run_name": summary.name,
        "state": summary.state,
        "bench": origin.identity.name,
        "simulated": summary.simulated,
        "calibration": (origin.calibration or {}).get("id"),
    }


def _run_table(run: MeasuredRun, suffix: str) -> tuple[dict[str, Any], Document]:
    setup, columns = run.setup, reading_columns(run)
    names, beam = np.array([each.name for each in setup.beams]), columns["beam"]
    for side in ("measured", *["gated"] * bool(setup.gate), "predicted"):
        columns[f"{side}_db"] = _levels_db(columns[f"{side}_re"], columns[f"{side}_im"])
    if not setup.has_phase:
        del columns["measured_re"], columns["measured_im"]
    columns["beam_name"] = Column(beam.length, lambda rows: names[beam.at(rows)])
    facts = run_facts(run)
    if len(setup.axes) > 1:
        columns.pop("angle_deg", None)
    else:
        facts = {"phi_deg": setup.geometry.cut_phi_deg} | facts
    if suffix == ".mat" and beam.length > _MOST_MAT_CELLS:
        del columns["taken_at"], columns["beam_name"]
        seconds = run.samples.taken_ms[run.samples.taken] / 1000
        sweep = beam.length // len(seconds)
        columns["taken_at_s"] = Column(beam.length, lambda rows: seconds[rows // sweep])
        facts["beam_names"] = names
    return dict(columns), facts


def _levels_db(real: Column, imaginary: Column) -> Column:
    return Column(real.length, lambda rows: to_db(np.hypot(real.at(rows), imaginary.at(rows))))
