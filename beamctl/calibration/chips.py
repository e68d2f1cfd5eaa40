"""What was learnt of a unit's phase shifters and attenuators, beyond their nominal tables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.interpolation import at_frequency
from beamctl.model.states import JointErrors, bits_of
from beamctl.model.units import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Chips:
    """Each table is the logarithm of a further gain, with frequency as its first axis.

    `bit_errors` [frequency, channel, bit] count when their bit is set. `state_errors` [frequency,
    channel, state] are what each state does besides. `interaction` [frequency, phase state,
    attenuator state] is the same in every channel. Where a channel is several chips on one control
    line, `element_errors` [frequency, element, state] are what each has of its own.
    """

    bit_errors: Mapping[Kind, Complexes] = field(default_factory=dict)
    state_errors: Mapping[Kind, Complexes] = field(default_factory=dict)
    interaction: Complexes | None = None
    element_errors: Mapping[Kind, Complexes] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.bit_errors) or self.is_beyond_bits

    @property
    def is_beyond_bits(self) -> bool:
        return bool(self.state_errors or self.element_errors) or self.interaction is not None

    def __add__(self, other: "Chips") -> "Chips":
        return _merged([self, other], lambda tables: np.sum(tables, axis=0))

    def at(self, frequencies_hz: Floats, frequency_hz: float) -> "Chips":
        """The tables at one frequency, where they are known at `frequencies_hz`."""
        return _merged([self], lambda one: at_frequency(one[0], frequencies_hz, frequency_hz)[None])

    def without(self, kinds: Collection[Kind]) -> "Chips":
        """What still holds once some controls are other devices."""
        bits, states, elements = (
            {kind: table for kind, table in tables.items() if kind not in kinds}
            for tables in (self.bit_errors, self.state_errors, self.element_errors)
        )
        return Chips(bits, states, None if {*kinds} - {"delay"} else self.interaction, elements)

    def as_usual(self) -> "Chips":
        """What all the channels have in common, which another unit of the design has too."""
        usual = _merged(
            [self], lambda one: np.broadcast_to(one[0].mean(axis=1, keepdims=True), one[0].shape)
        )
        return replace(usual, interaction=self.interaction, element_errors={})

    def fit(self, array: PhasedArray, frequencies: int) -> bool:
        """Whether the tables have the shapes that this array's controls need."""
        controls = {kind: each for kind, each in array.controls.items() if kind != "delay"}
        states = {kind: len(each.table.codes) for kind, each in controls.items()}
        bits = {kind: each.bits for kind, each in controls.items()}
        both = frequencies, states.get("phase"), states.get("attenuator")
        channels = {kind: each.channels for kind, each in controls.items()}
        elements = dict.fromkeys(controls, array.size)
        return (self.interaction is None or self.interaction.shape == both) and all(
            kind in controls and table.shape == (frequencies, rows[kind], columns[kind])
            for tables, rows, columns in (
                (self.bit_errors, channels, bits),
                (self.state_errors, channels, states),
                (self.element_errors, elements, states),
            )
            for kind, table in tables.items()
        )

    def applied_to(self, array: PhasedArray, frequencies_hz: Floats, name: str) -> PhasedArray:
        """The array with its state tables as they were measured. `name` is what errors call it."""
        controls = dict(array.controls)
        for kind in {*self.bit_errors, *self.state_errors}:
            control, errors = controls[kind], self.state_errors.get(kind, 0)
            table = control.table
            if kind in self.bit_errors:
                errors = errors + self.bit_errors[kind] @ bits_of(table.codes, control.bits).T
            gains = np.array([table.at(each) for each in frequencies_hz]) * np.exp(errors)
            table = replace(table, gains=gains, frequencies_hz=frequencies_hz, source=name)
            controls[kind] = replace(control, table=table)
        joint = {
            str(kind): JointErrors(
                frequencies_hz,
                np.expand_dims(np.exp(errors), 3 if kind == "phase" else 2),
                controls[kind].reached,
            )
            for kind, errors in self.element_errors.items()
        }
        if self.interaction is not None:
            reached = controls["phase"].reached & controls["attenuator"].reached
            joint["both"] = JointErrors(frequencies_hz, np.exp(self.interaction)[:, None], reached)
        return replace(array, controls=controls, joint_errors=joint)


def over_frequencies(each: Sequence[Chips]) -> Chips:
    """Joins what was learnt at single frequencies. A table that one lacks is zero there."""
    return _merged(each, np.concatenate)


def _merged(several: Sequence[Chips], merge: Callable[[list[Complexes]], Complexes]) -> Chips:
    def merged(tables: list[Complexes | None]) -> Complexes | None:
        if (known := next((each for each in tables if each is not None), None)) is None:
            return None
        return merge([np.zeros_like(known) if each is None else each for each in tables])

    def by_kind(tables: list[Mapping[Kind, Complexes]]) -> dict[Kind, Complexes]:
        kinds = dict.fromkeys(kind for each in tables for kind in each)
        every = {kind: merged([each.get(kind) for each in tables]) for kind in kinds}
        return {kind: table for kind, table in every.items() if table is not None}

    return Chips(
        by_kind([each.bit_errors for each in several]),
        by_kind([each.state_errors for each in several]),
        merged([each.interaction for each in several]),
        by_kind([each.element_errors for each in several]),
    )
