"""A stored run against its stored prediction."""

from beamctl.analysis.comparison import Finding, Limits
from beamctl.analysis.evaluation import Evaluation, evaluate
from beamctl.errors import InputError
from beamctl.lab.record import measured_beams
from beamctl.lab.runs import RunStore
from beamctl.model.units import Document


def evaluate_run(store: RunStore, run: Document, limits: Limits) -> Evaluation:
    """`limits` override those that the run was made with."""
    setup, faults = run["setup"], []
    if run["samples_taken"] < run["samples_planned"]:
        message = (
            f"the run is {run['state']}, with {run['samples_taken']} of "
            f"{run['samples_planned']} samples, so it cannot pass"
        )
        faults.append(Finding("incomplete_run", message))
    beams = measured_beams(setup, store.readings(run["id"]))
    try:
        return evaluate(beams, Limits(**setup["limits"]).overridden_by(limits), faults)
    except InputError as error:
        raise InputError(f"run {run['id']}: {error}") from None
