"""Changes in gain from visit to visit: a path that drifts, a cable that bends, and warming."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior, rms
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.calibration.readings import Readings
from beamctl.model.units import DB_PER_NEPER, Batch, Complexes, Floats, Ints

# In nepers and radians, before anything is learnt: each order of a smooth drift over all the
# readings, a step at an interruption, the phase at a stop, and each channel's own warming.
_DRIFT_SPREADS, _STEP_SPREAD, _FLEX_SPREAD, _WARMING_SPREAD = (
    (0.1, 0.05, 0.02, 0.01),
    1.0,
    0.03,
    0.02,
)
# Warming slows as it goes. These powers of the time that is left span the usual rates.
_WARMING_POWERS = np.array([1, 4])
_WORTH_A_WORD = 0.01


@dataclass(frozen=True, eq=False)
class PathChanges:
    """Its unknowns multiply `curves` [visit, k], which then add to the logarithm of every gain.

    `describe` is given their sum.
    """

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
        return self.describe(self.curves @ unknowns[0])


@dataclass(frozen=True, eq=False)
class Warming:
    """Its unknowns [element, k] multiply `curves` [visit, k], and add to each log gain."""

    curves: Floats
    prior: Prior
    name: str = "warming"
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, changes=model.changes + self.curves @ unknowns.T)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return FieldSlopes(at.fields, self.curves[:, None, None], np.arange(len(unknowns)))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        apart = unknowns @ (self.curves[0] - self.curves[-1])
        if rms(apart := apart - apart.mean()) < _WORTH_A_WORD:
            return None
        return (
            f"the channels drifted apart by {DB_PER_NEPER * rms(apart.real):.2f} dB and "
            f"{np.degrees(rms(apart.imag)):.1f}° RMS; their gains are those at the end"
        )


def drift(readings: Readings) -> PathChanges:
    """A smooth drift, as Legendre's polynomials of the time, and a step at any interruption."""
    times = np.linspace(-1, 1, len(readings.values))
    smooth = legendre.legvander(times, len(_DRIFT_SPREADS))[:, 1:]
    steps = readings.sessions[:, None] == np.unique(readings.sessions)[1:]
    curves = np.column_stack([smooth, steps])
    spreads = np.array([[*_DRIFT_SPREADS, *[_STEP_SPREAD] * steps.shape[1]]])
    groups = np.where(np.arange(curves.shape[1]) < smooth.shape[1], 0, -1)[None]
    return PathChanges("drift", curves - curves.mean(axis=0), Prior(spreads, groups), _of_drift)


def warming(readings: Readings, elements: int) -> Warming:
    curves = np.linspace(1, 0, len(readings.values))[:, None] ** _WARMING_POWERS
    spreads = np.full((elements, len(_WARMING_POWERS)), _WARMING_SPREAD)
    return Warming(
        curves - curves.mean(axis=0), Prior(spreads, np.arange(len(_WARMING_POWERS))[None])
    )


def flex(readings: Readings) -> PathChanges:
    """A phase of its own at each stop, as a cable that bends with the mount gives."""
    stops = readings.stops
    prior = Prior(np.full((1, stops.max() + 1), _FLEX_SPREAD), 0, is_real=True, most=30)
    return PathChanges("flex", 1j * np.eye(stops.max() + 1)[stops], prior, _of_flex)


def level(readings: Readings) -> PathChanges:
    """The path's own gain, for a fit in which no channel's gain is free to carry it."""
    return PathChanges("level", np.ones((len(readings.values), 1)), Prior(np.ones((1, 1))))


def stop_phases(stops: Ints) -> PathChanges:
    """Any phase at all at each stop, where `stops` [visit] numbers them."""
    curves = 1j * np.eye(stops.max() + 1)[stops]
    return PathChanges("phases", curves, Prior(np.full((1, stops.max() + 1), 100.0), is_real=True))


def _of_drift(changes: Complexes) -> str | None:
    if abs(change := changes[-1] - changes[0]) < _WORTH_A_WORD:
        return None
    return (
        f"the whole path drifted by {DB_PER_NEPER * change.real:+.2f} dB and "
        f"{np.degrees(change.imag):+.1f}° while it was read"
    )


def _of_flex(changes: Complexes) -> str | None:
    if rms(changes) < _WORTH_A_WORD:
        return None
    return (
        f"the phase jumps by {np.degrees(rms(changes)):.1f}° RMS from stop to stop, as from a "
        "cable that bends"
    )
