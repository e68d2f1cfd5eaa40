"""A result as columns, and the facts of where it came from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.calibration_tables import calibration_columns
from beamctl.formats.codebook_tables import codebook_columns
from beamctl.model.units import Document, to_db
from beamctl.planning import Plan, basis_of


def plan_table(plan: Plan) -> tuple[dict[str, Any], Document]:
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
    return columns, facts | {"method": plan.beam.method, "array_fingerprint": array.fingerprint}


def stored_table(result: Document) -> tuple[dict[str, Any], Document]:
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
