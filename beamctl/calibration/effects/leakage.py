"""Leakage: a signal that gets from the source to each port without passing through the array."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import ConstantSlopes, Part, Prior, rms
from beamctl.calibration.fit import Fit
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.calibration.readings import Readings
from beamctl.model.units import Complexes, Floats, to_db

# As a share of the readings' RMS level, which is 1.
_SPREAD, _WANDERING_SPREAD = 1.0, 0.03
_WORTH_A_WORD_DB = -60.0
# Less than so many standard errors of it is taken to be none.
_WORTH_KEEPING = 4.0


@dataclass(frozen=True, eq=False)
class Leakage:
    """Its unknowns multiply `shapes` [visit, port, k], which then add to every reading."""

    shapes: Floats
    prior: Prior
    name: str = "leakage"
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, leakage=model.leakage + (self.shapes @ unknowns[0])[:, None])

    def slopes(self, at: Prediction, unknowns: Complexes) -> ConstantSlopes:
        return ConstantSlopes(self.shapes)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        peak = np.abs(fitted.fields * fitted.problem.array.feed).sum(axis=2).max()
        level_db = float(to_db(rms(np.linalg.norm(self.shapes @ unknowns[0], axis=1)) / peak))
        if level_db < _WORTH_A_WORD_DB:
            return None
        return f"leakage past the array is {-level_db:.0f} dB under its strongest beam"


def leakage(readings: Readings) -> Leakage:
    """One constant at each port.

    Power alone never shows the array's phase at a stop, so there the leakage's phase against it is
    unknown at each.
    """
    visits, _, ports = readings.values.shape
    if readings.has_phase:
        shapes = np.broadcast_to(np.eye(ports), (visits, ports, ports))
        return Leakage(shapes, Prior(np.full((1, ports), _SPREAD)))
    stops = readings.stops
    shapes = np.eye((stops.max() + 1) * ports).reshape(-1, ports, (stops.max() + 1) * ports)[stops]
    return Leakage(shapes, Prior(np.full((1, shapes.shape[2]), _WANDERING_SPREAD), 0, most=10))


def unphased_leakage_in(fitted: Fit) -> float:
    """Its RMS size over the stops, if power alone was read and shows more than noise would."""
    found = fitted.estimate.unknowns.get(Leakage.name)
    if found is None or fitted.prediction.problem.readings.has_phase:
        return 0.0
    return rms(found) if rms(found) > rms(fitted.standard_errors(Leakage.name)) else 0.0


def leakage_in(fitted: Fit) -> Complexes | None:
    """What each port reads with the array off, if the readings show that plainly."""
    found = fitted.estimate.unknowns.get(Leakage.name)
    if found is None or not fitted.prediction.problem.readings.has_phase:
        return None
    is_plain = np.abs(found) > _WORTH_KEEPING * fitted.standard_errors(Leakage.name)
    return np.asarray(found[0], complex) if is_plain.any() else None
