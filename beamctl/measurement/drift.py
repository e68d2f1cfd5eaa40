"""How far the level and phase moved during a run, by the reference sample that it repeated."""

from dataclasses import dataclass

import numpy as np

from beamctl.measurement.runs import MeasuredRun
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.findings import Finding
from beamctl.model.units import from_db, to_db

_NOTABLE_DB, _FAILING_DB = 0.2, 1.0
# A beam may squint away from the probe, so frequencies this far under the strongest are left out.
_LEAST_FREQUENCY_DB = -10.0
# A reference this far under the run's strongest reading is in a null, or is cross-polar.
_MOST_UNDER_DB = 20.0


@dataclass(frozen=True)
class Drift:
    """The reference reading's largest change from its first. No sample is corrected for it."""

    level_db: float
    phase_deg: float | None


def drift_of(run: MeasuredRun) -> tuple[Drift | None, list[Finding]]:
    """The drift, if the run can show it, and what is to be said of it.

    With r[repeat, frequency, channel], the level is ‖r‖ / ‖r₀‖ and the phase is arg Σ r · r₀*, both
    over the channels. So a channel counts by its power, and a cross-polar one's noise does not.
    """
    if not run.references:
        return None, []
    readings = np.array([each.readings for each in run.references])
    sizes = np.linalg.norm(readings, axis=-1)
    tops = sizes.max(axis=0)
    samples = run.samples.readings[:, :, tops.argmax()][run.samples.taken]
    under_db = float(to_db(np.abs(samples).max(initial=0)) - to_db(tops.max()))
    if under_db > _MOST_UNDER_DB:
        message = (
            f"the reference reading is {under_db:.0f} dB under the run's strongest, so it cannot "
            "show drift; calibrate, so that the beam is where it is predicted"
        )
        return None, [Finding("weak_drift_reference", message)]
    strong = tops >= from_db(_LEAST_FREQUENCY_DB) * tops.max()
    levels = (to_db(sizes) - to_db(sizes[0]))[:, strong]
    phases = np.angle((readings * readings[0].conj()).sum(axis=-1), deg=True)[:, strong]
    level_db, phase_deg = (float(each.flat[np.abs(each).argmax()]) for each in (levels, phases))
    drift = Drift(level_db, phase_deg if run.setup.has_phase else None)
    if abs(level_db) <= _NOTABLE_DB:
        return drift, []
    moved = FIGURES["drift_db"].amount(level_db)
    message = f"the reference reading drifted by {moved} during the run"
    return drift, [Finding("drift", message, fails=abs(level_db) > _FAILING_DB)]
