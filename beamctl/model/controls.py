"""A bank of like devices, and the elements that each one reaches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from beamctl.errors import InputError
from beamctl.model.states import StateTable
from beamctl.model.units import Bools, Complexes, Document, Ints

Kind: TypeAlias = Literal["phase", "attenuator", "delay"]
Codes: TypeAlias = dict[Kind, Ints]

KINDS: tuple[Kind, ...] = ("phase", "attenuator", "delay")
UNREACHED = -1
# A continuous control goes over the wire as a word of this size.
CONTINUOUS_BITS = 16


@dataclass(frozen=True, eq=False)
class Control:
    """`channel_of` gives each element's channel, or UNREACHED. `headroom` multiplies the table.

    A `continuous` control has a table too, so fine that it stands in for the ideal device.
    """

    kind: Kind
    channel_of: Ints
    table: StateTable
    bits: int
    continuous: bool = False
    headroom: float = 1.0

    @cached_property
    def channels(self) -> int:
        return int(self.channel_of.max()) + 1

    @property
    def reached(self) -> Bools:
        return self.channel_of > UNREACHED

    def states(self, frequency_hz: float) -> Complexes:
        """Gains as [channel, state]."""
        gains = self.table.at(frequency_hz) * self.headroom
        return np.broadcast_to(gains, (self.channels, gains.shape[1]))

    def gains(self, codes: Ints, frequency_hz: float) -> Complexes:
        """What `codes` multiply each element's weight by. They may be [setting, channel]."""
        if (count := np.shape(codes)[-1]) != self.channels:
            raise InputError(
                f"{count} {self.kind} codes were given; give {self.channels}, one per channel"
            )
        states = self.states(frequency_hz)
        return self.spread(states[np.arange(self.channels), self.table.index_of(codes)], 1.0)

    def spread(self, per_channel: NDArray[Any], elsewhere: float) -> NDArray[Any]:
        """Channel values as element values, along the last axis."""
        return np.where(self.reached, per_channel[..., self.channel_of], elsewhere)

    def gather(self, per_element: NDArray[Any]) -> NDArray[Any]:
        """The sum over each channel's elements, along the first axis."""
        sums = np.zeros((self.channels, *per_element.shape[1:]), per_element.dtype)
        np.add.at(sums, self.channel_of[self.reached], per_element[self.reached])
        return sums

    def mean(self, per_element: NDArray[Any]) -> NDArray[Any]:
        sizes = np.bincount(self.channel_of[self.reached])
        return np.asarray((self.gather(per_element).T / sizes).T)


def codes_document(codes: Codes) -> Document:
    return {f"{kind}_codes": codes[kind].tolist() if kind in codes else None for kind in KINDS}
