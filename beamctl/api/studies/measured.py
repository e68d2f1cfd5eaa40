"""A study's points on a real or simulated bench, measured beside their predictions."""

from collections.abc import Sequence

import numpy as np

from beamctl.api.client import Client
from beamctl.api.studies.points import Task, describe_point
from beamctl.errors import InputError
from beamctl.model.controls import KINDS
from beamctl.model.excitation import mismatch
from beamctl.model.progress import Progress
from beamctl.model.units import Document, from_pairs


def measure_points(
    client: Client,
    tasks: Sequence[Task],
    results: Sequence[Document],
    angles_deg: Sequence[float] | None,
    progress: Progress,
) -> None:
    """One turntable pass for them all. The rows of `results` gain the measured figures."""
    beams = [
        _as_beam(client, task, result["codes"]) for task, result in zip(tasks, results, strict=True)
    ]
    design_hz = tasks[0].array.frequency_hz
    frequencies = sorted({point.get("frequency_hz", design_hz) for point in tasks[0].points})
    run = client.measure(
        *beams, angles_deg=angles_deg, frequencies_hz=frequencies, name="Study", progress=progress
    )["run"]
    comparisons = client.comparison(run)["comparisons"]
    for index, result in enumerate(results):
        for row in result["rows"]:
            place = index * len(frequencies) + frequencies.index(row.get("frequency_hz", design_hz))
            found = comparisons[place]
            row |= {"run": run, "stray_signal_db": found["stray_signal_db"]}
            for figure in ("peak_deg", "beamwidth_deg", "sidelobe_db"):
                row |= {
                    f"{side}_{figure}": found[side][figure] for side in ("predicted", "measured")
                }


def _as_beam(client: Client, task: Task, codes: Document) -> Document:
    """The point's weights on the daemon's bench, whose devices may be finer than the point's."""
    array, name = task.array, describe_point(task.points[0])[:200] or "study"
    own = {kind: np.array(codes[f"{kind}_codes"]) for kind in KINDS if kind in array.controls}
    weights = array.weights(own)
    attempts = [{"method": "codes", **codes}, {"method": "weights", "weights": weights}]
    for beam in attempts:
        try:
            plan = client.plan(beam, quantizer="round")
        except InputError:
            continue
        made = from_pairs((plan.get("quantized") or plan["ideal"])["weights"])
        same_array = (
            np.allclose(plan["positions_wavelengths"], array.positions_wavelengths)
            if len(made) == array.size
            else False
        )
        if same_array and mismatch(weights, made) < 1e-3:
            return beam | {"name": name}
    raise InputError(
        f"at {name}: the daemon's bench cannot make this point's weights, so nothing was measured; "
        "sweep only its own size, and bits and steps no finer than its own"
    )
