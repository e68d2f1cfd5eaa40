"""Leakage: a signal that gets from the source to each port without passing through the array."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import ConstantSlopes, Part, Prior
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.units import Complexes, to_db

# As a share of the readings' RMS level, which is 1.
_SPREAD = 1.0
_WORTH_A_WORD_DB = -60.0


@dataclass(frozen=True)
class Leakage:
    """Its unknowns are the leakage at each of the `ports`."""

    ports: int
    name: str = "leakage"
    part: Part = "range"

    @property
    def prior(self) -> Prior:
        return Prior(np.full((1, self.ports), _SPREAD))

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, leakage=model.leakage + unknowns[0])

    def slopes(self, at: Prediction, unknowns: Complexes) -> ConstantSlopes:
        return ConstantSlopes(np.eye(self.ports))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        peak = np.abs(fitted.fields * fitted.problem.array.feed).sum(axis=2).max()
        level_db = float(to_db(np.linalg.norm(unknowns) / peak))
        if level_db < _WORTH_A_WORD_DB:
            return None
        return f"leakage past the array is {-level_db:.0f} dB under its strongest beam"
