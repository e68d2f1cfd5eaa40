"""The single faults that a diagnosis considers, each as a change to the predicted pattern."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.units import Complexes, Floats, format_indices, from_db

_WEAK_DB = (-3, -4, -5, -6, -8, -10, -14)
_ALL_PAIRS_UP_TO, _NEAR_PAIRS = 40, 4


@dataclass(frozen=True)
class NearProbe:
    """A probe `distance` wavelengths away. A calibration made from there leaves it `is_focused`."""

    distance: float
    is_focused: bool

    def factors(self, places: Floats, sights: Floats) -> Complexes:
        """Each element's field over its far field, as [sight, element], for rows of (u, v, w)."""
        if self.is_focused:
            plain = NearProbe(self.distance, False)
            return plain.factors(places, sights) / plain.factors(places, np.array([[0.0, 0, 1]]))
        nearer = sights[:, :2] @ places.T
        lengths = np.sqrt(self.distance * (self.distance - 2 * nearer) + (places**2).sum(axis=1))
        turns = self.distance - lengths - nearer
        return np.asarray(self.distance / lengths * np.exp(2j * np.pi * turns))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """`weights` is [beam, element]. `free` names a parameter in `values` that is to be fitted."""

    kind: str
    weights: Complexes
    message: str = ""
    elements: tuple[int, ...] = ()
    free: str | None = None
    values: dict[str, float] = field(default_factory=dict)
    probe: NearProbe | None = None


def discrete_faults(
    weights: Complexes,
    feed: Complexes,
    codes: Sequence[Codes],
    controls: Mapping[Kind, Control],
    frequency_hz: float,
) -> Iterator[Hypothesis]:
    """Lists every single fault that would change at least one of these beams."""
    count = weights.shape[1]
    for element in np.flatnonzero(weights.any(axis=0)).tolist():
        for level in (None, *_WEAK_DB):
            changed = weights.copy()
            changed[:, element] *= 0 if level is None else from_db(level)
            kind, state = (
                ("dead_element", "dead")
                if level is None
                else ("weak_element", f"about {-level} dB weak")
            )
            yield Hypothesis(kind, changed, f"element {element} is {state}", (element,))
    for kind, control in controls.items():
        yield from _stuck_bits(
            weights, np.array([each[kind] for each in codes]), control, frequency_hz
        )
    for first in range(count):
        for second in range(
            first + 1, count if count <= _ALL_PAIRS_UP_TO else min(first + 1 + _NEAR_PAIRS, count)
        ):
            changed = weights.copy()
            changed[:, [first, second]] = weights[:, [second, first]]
            if not np.allclose(changed, weights):
                yield Hypothesis(
                    "swapped_channels",
                    changed,
                    f"elements {first} and {second} are swapped",
                    (first, second),
                )
    mirrors = {
        "reversed_order": (
            weights[:, ::-1],
            "the elements are in reverse order, or the turntable counts the other way",
        ),
        "reversed_phase": (
            weights.conj() * np.exp(2j * np.angle(feed)),
            "the shifters turn the phase the other way; change their `direction`",
        ),
    }
    for name, (changed, message) in mirrors.items():
        if not np.allclose(changed, weights):
            yield Hypothesis(name, changed, message)


def _stuck_bits(
    weights: Complexes, codes: np.ndarray, control: Control, frequency_hz: float
) -> Iterator[Hypothesis]:
    states, known = control.states(frequency_hz), control.table.codes
    for channel in range(control.channels):
        members = np.flatnonzero(control.channel_of == channel)
        sent = codes[:, channel]
        for bit in range(control.bits):
            for value in (0, 1):
                held = sent & ~(1 << bit) | value << bit
                if np.array_equal(held, sent) or not np.isin(held, known).all():
                    continue
                before, after = (
                    states[channel, control.table.index_of(each)] for each in (sent, held)
                )
                changed = weights.copy()
                changed[:, members] *= (after / np.where(before == 0, 1, before))[:, None]
                message = f"bit {bit} of {control.kind} channel {channel} is stuck at {value}"
                if members.tolist() != [channel]:
                    message += f" (elements {format_indices(members)})"
                yield Hypothesis("stuck_bit", changed, message, tuple(members.tolist()))
