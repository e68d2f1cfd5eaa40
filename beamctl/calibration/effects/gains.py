"""Each channel's complex gain, whatever its codes."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior, by_element
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.array import PhasedArray
from beamctl.model.units import Complexes, Ints, to_db


@dataclass(frozen=True, eq=False)
class Gains:
    """Each unknown, times an element's share, adds to the gains of the elements that it owns."""

    owners: Ints
    prior: Prior
    name: str = "gains"
    part: Part = "unit"
    shares: Complexes | float = 1.0

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        added = self.shares * by_element(unknowns, self.owners)[:, 0]
        return replace(model, gains=model.gains + added)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        scale = at.slow_factors * at.response * self.shares
        return FieldSlopes(scale, np.ones((1, 1, 1, 1)), self.owners)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        return _of_the_gains(fitted)


@dataclass(frozen=True, eq=False)
class GainChanges:
    """Its unknowns are the logarithm of a factor on each element's gain.

    A gain that is roughly known trades its phase against other effects', and so does that linearly.
    """

    prior: Prior
    name: str = "gains"
    part: Part = "unit"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, gains=model.gains * np.exp(unknowns[:, 0]))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return FieldSlopes(at.fields, np.ones((1, 1, 1, 1)), np.arange(len(unknowns)))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        return _of_the_gains(fitted)


def _of_the_gains(fitted: Prediction) -> str:
    gains = fitted.model.gains[fitted.problem.array.feed != 0]
    gains = gains[np.abs(gains) > np.median(np.abs(gains)) / 3]
    phases = np.angle(gains * np.exp(-1j * np.angle(gains.sum())), deg=True)
    return f"the channels differ by {to_db(gains).std():.2f} dB and {phases.std():.1f}° RMS"


def phased_together(array: PhasedArray) -> Ints:
    """Numbers the groups of elements that no codes can tell apart from one direction.

    Elements with no shifter make one group. Those that are not fed join any other.
    """
    assert array.phasing is not None
    channels, is_fed = array.phasing.channel_of, array.feed != 0
    groups = np.where(is_fed, channels, channels[is_fed.argmax()])
    return np.asarray(np.unique(groups, return_inverse=True)[1])
