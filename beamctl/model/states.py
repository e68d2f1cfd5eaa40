"""State tables: code → complex gain, per channel and frequency."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.model.interpolation import bracket
from beamctl.model.units import Bools, Complexes, Floats, Ints, format_indices, from_db


@dataclass(frozen=True, eq=False)
class StateTable:
    """What each code of a device does to the signal, relative to its first code.

    `codes` ascend and may have gaps. `gains` is [frequency, channel, state]; a single channel row
    stands for every channel, and without `frequencies_hz` the gains hold at any frequency.
    `delays_s` adds a true time delay for each state. `settings` are the labels that the states
    were measured under (volts, say), where those are not the codes.
    """

    codes: Ints
    gains: Complexes
    frequencies_hz: Floats | None = None
    delays_s: Floats | None = None
    settings: Floats | None = None
    source: str = "the state table"

    def at(self, frequency_hz: float) -> Complexes:
        """The gains as [channel, state], with magnitude and phase linear in frequency."""
        gains = self.gains[0]
        if self.frequencies_hz is not None:
            below, above, share = bracket(self.frequencies_hz, frequency_hz, self.source)
            gains, high = self.gains[below], self.gains[above]
            if share:
                magnitude = (1 - share) * np.abs(gains) + share * np.abs(high)
                turn = np.angle(gains) + share * np.angle(high * gains.conj())
                gains = magnitude * np.exp(1j * turn)
        if self.delays_s is not None:
            gains = gains * np.exp(-2j * np.pi * frequency_hz * self.delays_s)
        return np.asarray(gains)

    def index_of(self, codes: Ints) -> Ints:
        """Each code's place on the state axis."""
        has_no_gaps = self.codes[0] == 0 and self.codes[-1] == len(self.codes) - 1
        if (
            has_no_gaps
            and np.min(codes, initial=0) >= 0
            and np.max(codes, initial=0) < len(self.codes)
        ):
            return np.asarray(codes, int)
        places = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        absent = self.codes[places] != codes
        if absent.any():
            gaps = np.setdiff1d(np.arange(self.codes[0], self.codes[-1]), self.codes)
            but = f", except {format_indices(gaps)}" if gaps.size else ""
            raise InputError(
                f"{self.source} has no code {format_indices(np.unique(codes[absent]))}; "
                f"use {self.codes[0]} to {self.codes[-1]}{but}"
            )
        return places


@dataclass(frozen=True, eq=False)
class JointErrors:
    """A further gain that depends on an element and on its two codes together.

    `gains` is [frequency, element, phase state, attenuator state], where any of the last three axes
    may have a length of 1. It holds for the elements that are `reached`.
    """

    frequencies_hz: Floats
    gains: Complexes
    reached: Bools

    def at(self, elements: Ints, turns: Ints, losses: Ints, frequency_hz: float) -> Complexes:
        below, above, share = bracket(self.frequencies_hz, frequency_hz, "the calibration")
        sizes, wanted = self.gains.shape[1:], (elements, turns, losses)
        place = tuple(each if size > 1 else 0 for each, size in zip(wanted, sizes, strict=True))
        gains = self.gains[below][place]
        if share:
            gains = (1 - share) * gains + share * self.gains[above][place]
        return np.where(self.reached[elements], gains, 1)

    def table_at(self, frequency_hz: float) -> Complexes:
        """The `gains` at one frequency, as [element, phase state, attenuator state]."""
        below, above, share = bracket(self.frequencies_hz, frequency_hz, "the calibration")
        return np.asarray((1 - share) * self.gains[below] + share * self.gains[above])


def ideal_phase_shifter(bits: int, direction: Literal["advance", "delay"]) -> StateTable:
    """Code k is ±k · 360° / 2^bits."""
    codes = np.arange(2**bits)
    turns = codes / 2**bits * (1 if direction == "advance" else -1)
    gains = np.exp(2j * np.pi * turns)
    return StateTable(codes, gains[None, None], source=f"the {bits}-bit phase shifter")


def ideal_attenuator(bits: int, step_db: float) -> StateTable:
    """Code k loses k · step_db."""
    codes = np.arange(2**bits)
    gains = from_db(-step_db * codes).astype(complex)
    return StateTable(codes, gains[None, None], source=f"the {bits}-bit attenuator")


def ideal_delay(bits: int, step_s: float) -> StateTable:
    """Code k delays by k · step_s."""
    codes = np.arange(2**bits)
    gains = np.ones((1, 1, len(codes)), complex)
    return StateTable(codes, gains, delays_s=codes * step_s, source=f"the {bits}-bit delay line")


def measured_table(
    codes: Ints,
    transmissions: Complexes,
    frequencies_hz: Floats | None,
    source: str,
    settings: Floats | None = None,
) -> StateTable:
    """A table from raw transmissions [frequency, channel, state].

    Dividing by the first code removes the cables, whose phase turns too fast to interpolate.
    Channels keep their differences from each other.
    """
    first = transmissions[:, :, 0]
    if not np.isfinite(transmissions).all():
        raise InputError(f"{source} holds values that are not finite; measure those states again")
    if not np.abs(first).max(axis=1).all():
        raise InputError(
            f"{source}: the transmission of code {codes[0]} is zero, so the table was never "
            "filled; check that S21 was measured and saved"
        )
    spread = np.abs(transmissions - first[:, :, None]).max(axis=(0, 2))
    stuck = np.flatnonzero(spread <= 1e-6 * np.abs(transmissions).max(axis=(0, 2)))
    if len(codes) < 2 or len(stuck) == transmissions.shape[1]:
        raise InputError(
            f"{source}: every state is the same, so the table was never filled; "
            "check that the code changed between measurements"
        )
    strongest = int(np.abs(first).min(axis=0).argmax())
    gains = transmissions / first[:, strongest, None, None]
    return StateTable(codes, gains, frequencies_hz, settings=settings, source=source)


def bits_of(codes: Ints, bits: int) -> Ints:
    """Each code's bits along a new last axis, smallest first."""
    return np.asarray(codes[..., None] >> np.arange(bits) & 1)
