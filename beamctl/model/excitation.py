"""The nearest that an array's controls come to wanted weights, were they continuous."""

from dataclasses import dataclass

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.units import SPEED_OF_LIGHT, UV, Complexes, Floats


@dataclass(frozen=True, eq=False)
class Excitation:
    """What the controls do to each element: its gain, its phase shift and its true time delay."""

    amplitudes: Floats
    phases_rad: Floats
    delays_s: Floats

    def weights(self, array: PhasedArray, frequency_hz: float | None = None) -> Complexes:
        turns = (frequency_hz or array.frequency_hz) * self.delays_s
        phases = self.phases_rad - 2 * np.pi * turns
        return np.asarray(array.feed * self.amplitudes * np.exp(1j * phases))


def fit_excitation(array: PhasedArray, wanted: Complexes, direction: UV) -> Excitation:
    """Least squares, up to one complex factor. Delay lines steer to `direction`.

    Elements that a control does not reach fix that factor. Where it reaches all of them, the
    strongest gets the attenuators' full gain and element 0 gets no phase shift.
    """
    # The phase of each product is the shift needed; its size is how much that matters.
    needed = wanted * array.feed.conj()
    delays = _delays(array, needed, direction)
    needed = needed * np.exp(2j * np.pi * array.frequency_hz * delays)
    phases = np.zeros(array.size)
    if shifter := array.controls.get("phase"):
        phases = shifter.spread(channel_phases(shifter, needed), 0.0)
    return Excitation(_amplitudes(array, wanted), phases, delays)


def channel_phases(control: Control, needed: Complexes) -> Floats:
    """Each channel's phase, from that of the elements out of reach or else of element 0."""
    sums = control.gather(needed)
    fixed = needed[~control.reached]
    reference = fixed.sum() if fixed.size else sums[control.channel_of[0]]
    return np.asarray(np.angle(sums * np.exp(-1j * np.angle(reference))))


def mismatch(wanted: Complexes, got: Complexes) -> float:
    """The RMS difference after the best common factor, as a share of the RMS of `wanted`."""
    factor = np.vdot(got, wanted) / max(float(np.vdot(got, got).real), 1e-300)
    return float(np.linalg.norm(wanted - factor * got) / np.linalg.norm(wanted))


def _amplitudes(array: PhasedArray, wanted: Complexes) -> Floats:
    attenuator = array.controls.get("attenuator")
    if attenuator is None:
        return np.ones(array.size)
    products, powers = np.abs(wanted * array.feed), np.abs(array.feed) ** 2
    gains = attenuator.gather(products) / np.maximum(attenuator.gather(powers), 1e-300)
    fixed = ~attenuator.reached
    if products[fixed].any():
        unit = products[fixed].sum() / powers[fixed].sum()
    else:
        unit = max(gains.max(), 1e-300) / attenuator.headroom
    return attenuator.spread(np.minimum(gains / unit, attenuator.headroom), 1.0)


def _delays(array: PhasedArray, needed: Complexes, direction: UV) -> Floats:
    line = array.controls.get("delay")
    if line is None:
        return np.zeros(array.size)
    period = 1 / array.frequency_hz
    delays = line.mean(array.positions_m) @ np.array(direction) / SPEED_OF_LIGHT
    if line is array.phasing:
        left = needed * np.exp(2j * np.pi * line.spread(delays, 0.0) / period)
        delays = delays - channel_phases(line, left) / (2 * np.pi) * period
    shortest = delays.min()
    if not line.reached.all():
        # Only whole periods keep the phase against the elements that have no delay line.
        shortest = np.floor(shortest / period + 1e-9) * period
    return line.spread(np.maximum(delays - shortest, 0), 0.0)
