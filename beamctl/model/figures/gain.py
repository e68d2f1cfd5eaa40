"""What a beam's weights cost in gain: attenuators burn power that a directivity leaves out."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.figures.metrics import Metrics
from beamctl.model.units import Floats, to_db


@dataclass(frozen=True)
class Gain:
    """Costs count from a uniform beam with every attenuator at its least loss.

    `lossless_gain_dbi` is the realised gain if nothing but the attenuators lost any power. EIRP is
    that plus the bench's `input_power_dbm`, so it falls by `gain_cost_db` too.
    """

    directivity_cost_db: float
    gain_cost_db: float
    lossless_gain_dbi: float
    lossless_eirp_dbm: float | None


def gain_of(array: PhasedArray, metrics: Metrics, attenuation: Floats) -> Gain:
    """`attenuation` is what the attenuators multiply each element's weight by."""
    most = np.ones(array.size)
    if control := array.controls.get("attenuator"):
        # Like devices share one row of the table.
        least_loss = np.abs(control.table.at(array.frequency_hz)).max(axis=1) * control.headroom
        most = control.spread(np.broadcast_to(least_loss, control.channels), 1.0)
    passed, offered = (np.linalg.norm(array.feed * each) for each in (attenuation, most))
    burnt_db = max(float(to_db(offered) - to_db(passed)), 0.0)
    taper_db, gain_dbi = (
        0.0 - float(to_db(metrics.efficiency**0.5)),
        metrics.directivity_dbi - burnt_db,
    )
    eirp_dbm = None if array.input_power_dbm is None else gain_dbi + array.input_power_dbm
    return Gain(taper_db, taper_db + burnt_db, gain_dbi, eirp_dbm)
