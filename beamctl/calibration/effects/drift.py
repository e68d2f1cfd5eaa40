"""Slow changes in the gain of the whole path, from one visit to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.calibration.readings import Readings
from beamctl.model.units import DB_PER_NEPER, Batch, Complexes, Ints

# In nepers and radians: a steady drift over a whole survey, and a step at an interruption.
_DRIFT_SPREAD, _STEP_SPREAD = 0.1, 1.0
_WORTH_A_WORD = 0.01


@dataclass(frozen=True, eq=False)
class PathChanges:
    """Its unknowns multiply `curves` [visit, k], which then add to the logarithm of every gain."""

    name: str
    curves: Batch
    prior: Prior
    describe: Callable[[Complexes], str | None] = lambda _: None
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, changes=model.changes + self.curves @ unknowns.T)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return FieldSlopes(at.fields, self.curves[:, None, None])

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        return self.describe(unknowns[0])


def drift(readings: Readings) -> PathChanges:
    """A steady drift, and a step wherever the readings were interrupted."""
    steps = readings.sessions[:, None] == np.unique(readings.sessions)[1:]
    curves = np.column_stack([np.linspace(-0.5, 0.5, len(steps)), steps])
    spreads = [_DRIFT_SPREAD] + [_STEP_SPREAD] * steps.shape[1]
    return PathChanges("drift", curves, Prior(np.array([spreads])), _of_drift)


def level(readings: Readings) -> PathChanges:
    """The path's own gain, for a fit in which no channel's gain is free to carry it."""
    return PathChanges("level", np.ones((len(readings.values), 1)), Prior(np.ones((1, 1))))


def stop_phases(stops: Ints) -> PathChanges:
    """Any phase at all at each stop, where `stops` [visit] numbers them."""
    curves = 1j * np.eye(stops.max() + 1)[stops]
    return PathChanges("phases", curves, Prior(np.full((1, stops.max() + 1), 100.0), is_real=True))


def _of_drift(unknowns: Complexes) -> str | None:
    if abs(change := unknowns[0]) < _WORTH_A_WORD:
        return None
    return (
        f"the path drifted by {DB_PER_NEPER * change.real:+.2f} dB and "
        f"{np.degrees(change.imag):+.1f}° while it was read"
    )
