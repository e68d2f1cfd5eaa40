"""The array as the controller knows it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.elements.element import Element
from beamctl.model.pattern import Pattern, element_terms, front_amplitude
from beamctl.model.states import JointErrors, StateTable
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class PhasedArray:
    """An element's weight is its fixed `feed` times the states of the controls that reach it."""

    frequency_hz: float
    positions_m: Floats
    feed: Complexes
    element: Element
    controls: Mapping[Kind, Control]
    # The RMS error of each weight, as a share of it, where that is known.
    uncertainty: float | None = None
    # From a calibration: one state, and a row for each element.
    channel_gains: StateTable | None = None
    # The power that is offered at its input, where that is known.
    input_power_dbm: float | None = None
    # From a calibration: what the controls' own tables cannot hold, by a name for each.
    joint_errors: Mapping[str, JointErrors] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.feed)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for arrays on which the same codes make the same pattern."""
        parts: list[Any] = [self.frequency_hz, self.positions_m, self.feed]
        for control in self.controls.values():
            table = control.table
            parts += [control.channel_of, table.codes, control.headroom, table.gains]
            parts += [0 if table.delays_s is None else table.delays_s * self.frequency_hz]
        for errors in self.joint_errors.values():
            parts += [errors.gains, errors.reached]
        digest = hashlib.sha256(" ".join(self.controls).encode())
        for part in parts:
            # Rounded, so that another machine's last digits do not make it another array.
            digest.update((np.asarray(part, complex).round(6) + 0).astype("<c16").tobytes())
        return digest.hexdigest()

    @property
    def positions_wavelengths(self) -> Floats:
        return self.positions_m * (self.frequency_hz / SPEED_OF_LIGHT)

    @property
    def has_discrete_controls(self) -> bool:
        return any(not control.continuous for control in self.controls.values())

    @property
    def phasing(self) -> Control | None:
        """The finest control over phase: the shifters, or else the delay lines."""
        able = [self.controls[kind] for kind in ("phase", "delay") if kind in self.controls]
        return max(able, key=lambda control: control.channels, default=None)

    @property
    def first_codes(self) -> Codes:
        """Every channel at its table's first code, which is zero unless that was not measured."""
        return {kind: np.full(c.channels, c.table.codes[0]) for kind, c in self.controls.items()}

    def gain_errors(self, frequency_hz: float) -> Complexes:
        gains = self.channel_gains
        return np.ones(self.size, complex) if gains is None else gains.at(frequency_hz)[:, 0]

    def fixed_gains(self, frequency_hz: float) -> Complexes:
        return self.feed * self.gain_errors(frequency_hz)

    def weights(self, codes: Codes, frequency_hz: float | None = None) -> Complexes:
        weights = self.fixed_gains(frequency_hz or self.frequency_hz)
        for kind, control in self.controls.items():
            weights = weights * control.gains(codes[kind], frequency_hz or self.frequency_hz)
        if not self.joint_errors:
            return weights
        turns, losses = (self.element_states(kind, codes) for kind in ("phase", "attenuator"))
        elements = np.arange(self.size)
        return weights * self.joint_gains(
            elements, turns, losses, frequency_hz or self.frequency_hz
        )

    def element_states(self, kind: Kind, codes: Codes) -> Ints:
        """Each element's place in one control's table, or zero if that does not reach it."""
        if (control := self.controls.get(kind)) is None:
            return np.zeros(self.size, int)
        return np.asarray(control.spread(control.table.index_of(codes[kind]), 0), int)

    def joint_gains(
        self, elements: Ints, turns: Ints, losses: Ints, frequency_hz: float
    ) -> Complexes:
        """What `joint_errors` multiply some elements by, in these phase and attenuator states."""
        gains: Complexes = np.ones(1, complex)
        for each in self.joint_errors.values():
            gains = gains * each.at(elements, turns, losses, frequency_hz)
        return gains

    def pattern(self, weights: Complexes, frequency_hz: float | None = None) -> Pattern:
        frequency_hz = frequency_hz or self.frequency_hz
        positions = self.positions_m * (frequency_hz / SPEED_OF_LIGHT)
        return Pattern(positions, np.asarray(weights, complex), self.element, frequency_hz)

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuses a frequency that a measured table or element pattern does not cover."""
        self.pattern(self.fixed_gains(frequency_hz), frequency_hz).field(0.0)
        for control in self.controls.values():
            control.table.at(frequency_hz)

    def element_at(self, points: Floats) -> Floats:
        """The element's amplitude at rows of (u, v)."""
        return front_amplitude(self.element, points[..., 0], points[..., 1], self.frequency_hz)

    def terms_at(self, points: Floats) -> Complexes:
        """Each element's field at unit weight, as [point, element], over `element_at`."""
        return element_terms(self.pattern(self.feed), points)
