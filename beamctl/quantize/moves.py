"""The states that the search walks over, and the single changes between them."""

from collections.abc import Mapping, Sequence

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.units import Bools, Complexes, Floats, Ints

# On fine devices a move spans several states: about this much, in radians or nepers.
_MOVE_SIZES = (0.015, 0.06)
_JOINT: tuple[Kind, Kind] = ("phase", "attenuator")


class Moves:
    """A knob is one channel of one searched control. Its position is its rank among the states,
    in order of phase or loss, so uneven steps and missing codes need no special care.

    Move m turns knob `knob[m]` by `step[m]`, and changes the elements in `members[knob[m]]`.
    """

    def __init__(
        self,
        array: PhasedArray,
        rounded: Codes,
        frequencies_hz: Sequence[float],
        phase_only: bool = False,
    ) -> None:
        self._array, self._rounded, self._frequencies = array, rounded, frequencies_hz
        attenuator = None if phase_only else array.controls.get("attenuator")
        self._controls = [each for each in (array.phasing, attenuator) if each]
        # The first so many knobs set the phase.
        self.shifters = array.phasing.channels if array.phasing else 0
        searched = {control.kind for control in self._controls}
        self._fixed = np.array([array.fixed_gains(each) for each in frequencies_hz])
        for kind, control in array.controls.items():
            if kind not in searched:
                self._fixed *= [control.gains(rounded[kind], each) for each in frequencies_hz]
        self._orders = [_order(control, array.frequency_hz) for control in self._controls]
        tables: list[Complexes] = []
        members: list[Ints] = []
        firsts, counts, cyclic, knobs, steps = [], [], [], [], []
        for control, order in zip(self._controls, self._orders, strict=True):
            gains = np.array([control.table.at(each) for each in frequencies_hz]) * control.headroom
            gains = np.take_along_axis(gains, order[None], axis=2)
            # A switched-off state must still divide.
            gains = np.where(np.abs(gains) < 1e-9, 1e-9, gains)
            rows = np.arange(control.channels) % len(order)
            firsts += (sum(table.shape[1] for table in tables) + rows * order.shape[1]).tolist()
            tables.append(gains.reshape(len(gains), -1).astype(complex))
            usual = max(float(np.median(np.abs(np.log(gains[0, :, 1:] / gains[0, :, :-1])))), 1e-9)
            strides = {max(round(size / usual), 1) for size in _MOVE_SIZES}
            for channel in range(control.channels):
                elements = np.flatnonzero(control.channel_of == channel)
                if array.feed[elements].any():
                    steps += [sign * stride for stride in sorted(strides) for sign in (1, -1)]
                    knobs += [len(members)] * (2 * len(strides))
                members.append(elements)
            counts += [order.shape[1]] * control.channels
            cyclic += [control.kind == "phase"] * control.channels
        self._gains = np.hstack(tables)
        # The state that each column of those gains is of.
        self._states = np.concatenate([order.ravel() for order in self._orders])
        self._first = np.array(firsts)
        self._count = np.array(counts)
        self._cyclic = np.array(cyclic)
        self.knob, self.step = np.array(knobs), np.array(steps)
        # Short rows are padded with an element one past the last, whose weight is always zero.
        self.members = np.full((len(members), max(map(len, members))), array.size)
        for row, elements in zip(self.members, members, strict=True):
            row[: len(elements)] = elements

    def positions(self, codes: Codes) -> Ints:
        parts = []
        for control, order in zip(self._controls, self._orders, strict=True):
            rows = np.arange(control.channels) % len(order)
            parts.append(
                np.argsort(order, axis=1)[rows, control.table.index_of(codes[control.kind])]
            )
        return np.concatenate(parts)

    def codes(self, positions: Ints) -> Codes:
        codes, start = dict(self._rounded), 0
        for control, order in zip(self._controls, self._orders, strict=True):
            rows = np.arange(control.channels) % len(order)
            states = order[rows, positions[start : start + control.channels]]
            codes[control.kind] = control.table.codes[states]
            start += control.channels
        return codes

    def weights(self, positions: Ints) -> Complexes:
        """Turns [chain, knob] into weights [frequency, chain, element], a zero element last."""
        gains, start = self._gains[:, self._first + positions], 0
        weights = np.zeros((*gains.shape[:2], self._fixed.shape[1] + 1), complex)
        weights[..., :-1] = self._fixed[:, None]
        for control in self._controls:
            weights[..., :-1] *= control.spread(gains[..., start:], 1)
            start += control.channels
        if self._array.joint_errors:
            states = self._element_states(positions)
            weights[..., :-1] *= self._joint_gains(np.arange(self._array.size), states)
        return weights

    def options(self, positions: Ints) -> tuple[Ints, Bools, Complexes]:
        """For [chain, move]: the position reached, whether it exists, and at each frequency the
        relative change of the weights."""
        now, count = positions[:, self.knob], self._count[self.knob]
        wanted, first = now + self.step, self._first[self.knob]
        reached = wanted % count
        changes = self._gains[:, first + reached] / self._gains[:, first + now] - 1
        if self._array.joint_errors:
            changes = (changes + 1) * self._joint_changes(positions, first + reached) - 1
        return reached, self._cyclic[self.knob] | (reached == wanted), np.asarray(changes)

    def per_move(self, per_element: Complexes | Floats) -> np.ndarray:
        """Sums over each move's elements, along the last axis."""
        return np.asarray(per_element[..., self.members[self.knob]].sum(axis=-1))

    def _element_states(self, positions: Ints) -> dict[Kind, Ints]:
        """Each element's state in its shifter and its attenuator, as [chain, element]."""
        states = {kind: self._array.element_states(kind, self._rounded)[None] for kind in _JOINT}
        by_knob, start = self._states[self._first + positions], 0
        for control in self._controls:
            states[control.kind] = control.spread(by_knob[:, start:], 0)
            start += control.channels
        return states

    def _joint_gains(self, elements: Ints, states: Mapping[Kind, Ints]) -> Complexes:
        turns, losses = np.broadcast_arrays(*(states[kind] for kind in _JOINT))
        gains = [self._array.joint_gains(elements, turns, losses, f) for f in self._frequencies]
        return np.array([np.broadcast_to(each, turns.shape) for each in gains])

    def _joint_changes(self, positions: Ints, columns: Ints) -> Complexes:
        """The further factor that each move brings, as the mean over the elements that it turns."""
        members = self.members[self.knob]
        is_member, members = members < self._array.size, members % self._array.size
        now = {kind: each[:, members] for kind, each in self._element_states(positions).items()}
        after, start = dict(now), 0
        for control in self._controls:
            is_turned = (start <= self.knob) & (self.knob < start + control.channels)
            reached = self._states[columns][..., None]
            after[control.kind] = np.where(is_turned[:, None], reached, now[control.kind])
            start += control.channels
        ratios = self._joint_gains(members, after) / self._joint_gains(members, now)
        return np.asarray((ratios * is_member).sum(axis=-1) / is_member.sum(axis=-1))


def _order(control: Control, frequency_hz: float) -> Ints:
    """Ranks each table row's states, as [row, rank], so that neighbours differ least."""
    gains = control.table.at(frequency_hz)
    if control.kind == "delay":
        return np.arange(gains.shape[1])[None]
    keys = np.angle(gains) if control.kind == "phase" else -np.abs(gains)
    return np.argsort(keys, axis=1, kind="stable")
