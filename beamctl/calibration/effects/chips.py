"""What the states of phase shifters and attenuators really do, against what their tables say."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.chips import Chips
from beamctl.calibration.effects.base import DriveSlopes, FieldSlopes, Part, Prior, by_element, rms
from beamctl.calibration.prediction import BenchModel, Kinds, Prediction
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.states import bits_of
from beamctl.model.units import DB_PER_NEPER, Batch, Bools, Complexes, Floats, Ints

# In nepers and radians, before anything is learnt: of a bit and of any other shape, in what all
# chips have in common. Data sheets give a few degrees and some tenths of a decibel.
_BIT_SPREAD, _SHAPE_SPREAD, _INTERACTION_SPREAD = 0.2, 0.03, 0.02
# Each chip departs from the usual by about this share of that.
_DEPARTURE_SHARE = 0.4
# The most shapes that all chips share, that each has of its own, and that all have between them.
_MOST_USUAL, _MOST_DEPARTURES, _LEAST_DEPARTURES, _MOST_UNKNOWNS = 64, 32, 8, 2048
_MOST_INTERACTING_SHAPES, _MOST_INTERACTING_CELLS = 16, 1 << 14
_DEVICES = {"phase": "phase shifters", "attenuator": "attenuators", "delay": "delay lines"}
INTERACTING: Kinds = ("phase", "attenuator")
_WORTH_A_WORD = 0.003
# A table of errors smaller than this, -66 dB, would only slow planning down.
_NOTHING = 5e-4


@dataclass(frozen=True, eq=False)
class StateErrors:
    """Its unknowns [owner, k] multiply `table` [cell, k], which adds to each state's logarithm."""

    kinds: Kinds
    table: Batch
    owners: Ints
    prior: Prior
    name: str
    part: Part

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return _with_errors(model, self.kinds, by_element(unknowns @ self.table.T, self.owners))

    def slopes(self, at: Prediction, unknowns: Complexes) -> DriveSlopes:
        return DriveSlopes(self.kinds, self.table, self.owners)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        """The bits speak for their control, and for its other shapes too."""
        errors = fitted.model.state_errors[self.kinds][self.owners >= 0]
        errors = errors - errors.mean(axis=1, keepdims=True)
        if self.kinds == INTERACTING and rms(errors) > _WORTH_A_WORD:
            return f"the phase and attenuator codes disturb each other by {_size(errors)}"
        if not self.name.endswith("bits") or self.part == "unit":
            return None
        usual = errors.mean(axis=0)
        return (
            f"over their states, the {_DEVICES[self.kinds[0]]} all err by {_size(usual)}, and "
            f"differ by {_size(errors - usual)}"
        )


def deep_controls(array: PhasedArray) -> list[Control]:
    """The controls whose states have errors of their own to fit."""
    return [
        each for each in array.controls.values() if each.kind != "delay" and not each.continuous
    ]


def bit_effects(array: PhasedArray) -> list[StateErrors]:
    """Errors that add bit by bit, as those of switched sections do."""
    return [
        effect
        for control in deep_controls(array)
        for table in [bits_of(control.table.codes, control.bits).astype(float)]
        for effect in _usual_and_departures(
            control,
            "bits",
            table,
            np.full(control.bits, _BIT_SPREAD),
            np.zeros(control.bits, int),
            control.bits,
        )
    ]


def element_effects(array: PhasedArray) -> list[StateErrors]:
    """A channel may be several chips on one control line. Only many stops tell those apart."""
    effects = []
    for control in deep_controls(array):
        if control.channels < control.reached.sum():
            table = bits_of(control.table.codes, control.bits).astype(float)
            owners = np.where(control.reached, np.arange(array.size), -1)
            prior = Prior(np.full((array.size, control.bits), _DEPARTURE_SHARE * _BIT_SPREAD), 0)
            name = f"elements' {control.kind} bits"
            effects.append(StateErrors((control.kind,), table, owners, prior, name, "unit"))
    return effects


def state_effects(array: PhasedArray) -> list[StateErrors]:
    """Whatever else each state does, and how the two controls disturb each other.

    The shapes are a complete set, from the smoothest on, with the spread of each learnt apart. So a
    vector modulator, whose image and carrier leak are one harmonic each, costs few readings.
    """
    effects, shapes = [], {}
    for control in deep_controls(array):
        shapes[control.kind] = table = _shapes_of(control, array.frequency_hz)
        orders = np.arange(table.shape[1])
        spreads = _SHAPE_SPREAD / np.sqrt(1 + orders / 2)
        count = int(
            np.clip(_MOST_UNKNOWNS // control.channels, _LEAST_DEPARTURES, _MOST_DEPARTURES)
        )
        groups = np.where(orders < 2 * _LEAST_DEPARTURES, orders, 2 * _LEAST_DEPARTURES)
        effects += _usual_and_departures(control, "states", table, spreads, groups, count)
    if shapes.keys() >= set(INTERACTING):
        turns, losses = shapes["phase"][:, :_MOST_INTERACTING_SHAPES], shapes["attenuator"][:, :2]
        if len(turns) * len(losses) <= _MOST_INTERACTING_CELLS:
            shifter, attenuator = (array.controls[kind] for kind in INTERACTING)
            table = np.kron(turns, losses)
            groups = np.arange(table.shape[1])[None] % losses.shape[1]
            prior = Prior(np.full(groups.shape, _INTERACTION_SPREAD / 4), groups, most=10)
            owners = np.where(shifter.reached & attenuator.reached, 0, -1)
            effects.append(StateErrors(INTERACTING, table, owners, prior, "interaction", "design"))
    return effects


def _usual_and_departures(
    control: Control, name: str, table: Batch, spreads: Floats, groups: Ints, count: int
) -> list[StateErrors]:
    """The errors that a control's chips share, and each one's own in the first `count` shapes."""
    usual = Prior(spreads[None], np.log2(1 + groups[None]).astype(int))
    departures = np.tile(_DEPARTURE_SHARE * spreads[:count], (control.channels, 1))
    kinds, everyone = (control.kind,), np.where(control.reached, 0, -1)
    return [
        StateErrors(kinds, table, everyone, usual, f"usual {control.kind} {name}", "design"),
        StateErrors(
            kinds,
            table[:, :count],
            control.channel_of,
            Prior(departures, groups[None, :count], most=10),
            f"{control.kind} {name}",
            "unit",
        ),
    ]


def _shapes_of(control: Control, frequency_hz: float) -> Batch:
    """Functions of the state, as [state, k], each with a mean of 0 and an RMS of 1.

    A shifter's are harmonics of the turn. An attenuator's begin with its power and its amplitude,
    which compression and mismatch follow, and go on with cosines.
    """
    count = len(control.table.codes)
    states, orders = np.arange(count)[:, None], np.arange(min(count - 1, _MOST_USUAL))
    if control.kind == "phase":
        return np.exp(2j * np.pi * states * (orders // 2 + 1) * (-1) ** (orders + 1) / count)
    passed = np.abs(control.table.at(frequency_hz)).mean(axis=0)[:, None] ** [0, 2, 1]
    table = np.hstack([passed, np.cos(np.pi * (states + 0.5) * (orders[2:] + 1) / count)])
    return np.asarray(np.linalg.qr(table)[0][:, 1:count] * count**0.5)


def _size(errors: Complexes) -> str:
    return f"{DB_PER_NEPER * rms(errors.real):.2f} dB and {np.degrees(rms(errors.imag)):.1f}° RMS"


def chips_in(model: BenchModel, array: PhasedArray) -> Chips:
    """The model's errors of each control, at its one frequency."""
    bits, states, elements, interaction = {}, {}, {}, None
    for control in deep_controls(array):
        if (table := model.state_errors.get((control.kind,))) is not None:
            kind, errors = control.kind, control.mean(table)
            columns = bits_of(control.table.codes, control.bits)
            with_a_constant = np.pad(columns, ((0, 0), (0, 1)), constant_values=1)
            bits[kind] = (errors @ np.linalg.pinv(with_a_constant).T)[None, :, :-1]
            states[kind] = errors - bits[kind] @ columns.T
            elements[kind] = (table - by_element(errors, control.channel_of))[None]
    if (table := model.state_errors.get(INTERACTING)) is not None:
        shape = [len(array.controls[kind].table.codes) for kind in INTERACTING]
        interaction = table[np.abs(table).sum(axis=1).argmax()].reshape(1, *shape)
    states, elements = (
        {kind: table for kind, table in tables.items() if rms(table) > _NOTHING}
        for tables in (states, elements)
    )
    is_felt = interaction is not None and rms(interaction) > _NOTHING
    return Chips(bits, states, interaction if is_felt else None, elements)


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
