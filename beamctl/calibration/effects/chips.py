"""What the states of phase shifters and attenuators really do, against what their tables say."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import DriveSlopes, FieldSlopes, Part, Prior, by_element, rms
from beamctl.calibration.prediction import BenchModel, Kinds, Prediction
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control, Kind
from beamctl.model.states import bits_of
from beamctl.model.units import DB_PER_NEPER, Batch, Bools, Complexes, Floats, Ints

# In nepers and radians, before anything is learnt: what all chips have in common, and what is each
# one's own. Data sheets give a few degrees and some tenths of a decibel.
_USUAL_SPREAD, _DEPARTURE_SPREAD = 0.2, 0.1
_DEVICES = {"phase": "phase shifters", "attenuator": "attenuators", "delay": "delay lines"}


@dataclass(frozen=True, eq=False)
class BitErrors:
    """Its unknowns [owner, bit] are the logarithm of the further gain that each set bit brings."""

    control: Control
    owners: Ints
    prior: Prior
    name: str
    part: Part

    @property
    def _table(self) -> Floats:
        return bits_of(self.control.table.codes, self.control.bits).astype(float)

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        errors = by_element(unknowns, self.owners) @ self._table.T
        return _with_errors(model, (self.control.kind,), errors)

    def slopes(self, at: Prediction, unknowns: Complexes) -> DriveSlopes:
        return DriveSlopes((self.control.kind,), self._table, self.owners)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        errors = unknowns @ self._table.T
        errors -= errors.mean(axis=1, keepdims=True)
        verb = "all err alike" if self.part == "design" else "differ from each other"
        return (
            f"the {_DEVICES[self.control.kind]} {verb} by {DB_PER_NEPER * rms(errors.real):.2f} dB "
            f"and {np.degrees(rms(errors.imag)):.1f}° RMS over their states"
        )


def deep_controls(array: PhasedArray) -> list[Control]:
    """The controls whose bits have errors of their own to fit."""
    return [
        each for each in array.controls.values() if each.kind != "delay" and not each.continuous
    ]


def chip_effects(array: PhasedArray, by_element: bool = False) -> list[BitErrors]:
    """For each control, the errors that its chips share, and each one's departures from those.

    A channel may be several chips on one control line, which many stops can tell `by_element`.
    """
    effects = []
    for control in deep_controls(array):
        usual = Prior(np.full((1, control.bits), _USUAL_SPREAD), groups=0)
        departures = Prior(np.full((control.channels, control.bits), _DEPARTURE_SPREAD), groups=0)
        everyone = np.where(control.reached, 0, -1)
        effects += [
            BitErrors(control, everyone, usual, f"usual {control.kind} bits", "design"),
            BitErrors(control, control.channel_of, departures, f"{control.kind} bits", "unit"),
        ]
        if by_element and control.channels < control.reached.sum():
            owners = np.where(control.reached, np.arange(array.size), -1)
            prior = Prior(np.full((array.size, control.bits), _DEPARTURE_SPREAD), groups=0)
            effects.append(
                BitErrors(control, owners, prior, f"elements' {control.kind} bits", "unit")
            )
    return effects


def bit_errors_in(model: BenchModel, array: PhasedArray) -> dict[Kind, Complexes]:
    """The model's errors of each control, as [channel, bit]."""
    errors = {}
    for control in deep_controls(array):
        if (table := model.state_errors.get((control.kind,))) is not None:
            bits = bits_of(control.table.codes, control.bits)
            sizes = np.abs(array.feed)[:, None] + 1e-9
            errors[control.kind] = (
                control.gather(table * sizes) / control.gather(sizes) @ np.linalg.pinv(bits).T
            )
    return errors


@dataclass(frozen=True, eq=False)
class VisitedStates:
    """An error of its own for each state of one control that a few readings used.

    Each visit has one state. `used` [channel, k] lists the states, and may repeat its last.
    """

    control: Control
    used: Ints
    prior: Prior
    name: str = "states"
    part: Part = "unit"

    @classmethod
    def of(cls, control: Control, codes: Ints, spread: float) -> "VisitedStates":
        """From `codes` [visit, channel]."""
        distinct = [np.unique(each) for each in control.table.index_of(codes).T]
        most = max(map(len, distinct))
        used = np.array([np.pad(each, (0, most - len(each)), "edge") for each in distinct])
        return cls(control, used, Prior(np.full(used.shape, spread)))

    def errors(self, unknowns: Complexes) -> Complexes:
        """As [channel, state]."""
        table = np.zeros((len(self.used), len(self.control.table.codes)), complex)
        np.add.at(table, (np.arange(len(table))[:, None], self.used), unknowns * self._is_first)
        return table

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        errors = by_element(self.errors(unknowns), self.control.channel_of)
        return _with_errors(model, (self.control.kind,), errors)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        codes, owners = at.problem.readings.codes, self.control.channel_of
        assert codes is not None
        states = self.control.table.index_of(codes[self.control.kind])
        is_used = (states[..., None] == self.used) & self._is_first
        return FieldSlopes(at.fields, is_used[:, :, owners].astype(float), owners)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None

    @property
    def _is_first(self) -> Bools:
        return np.asarray(np.diff(self.used, prepend=-1) != 0)


def _with_errors(model: BenchModel, kinds: Kinds, errors: Batch) -> BenchModel:
    total = errors + model.state_errors.get(kinds, 0)
    return replace(model, state_errors={**model.state_errors, kinds: total})
