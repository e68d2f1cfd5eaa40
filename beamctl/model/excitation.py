"""The nearest that an array's controls come to wanted weights, were they continuous.

A weight is what really drives an element: feed × the channel's error × what the controls set.
Where elements share a control, or have none, their errors stay in the weights.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.units import SPEED_OF_LIGHT, UV, Complexes, Floats

# Making up for a weaker channel than this would turn the whole array down to its level.
WEAKEST_MADE_UP = 0.6


@dataclass(frozen=True, eq=False)
class Excitation:
    """What each element's channel does to its feed, errors included: gain, phase and true delay."""

    amplitudes: Floats
    phases_rad: Floats
    delays_s: Floats

    def weights(self, array: PhasedArray, frequency_hz: float | None = None) -> Complexes:
        turns = (frequency_hz or array.frequency_hz) * self.delays_s
        phases = self.phases_rad - 2 * np.pi * turns
        return np.asarray(array.feed * self.amplitudes * np.exp(1j * phases))


def channel_errors(array: PhasedArray) -> Complexes:
    """Each element's gain over its nominal one, whatever the codes. Shape [element].

    That is the calibration's gain, times the loss of each device that has a table to itself: an
    attenuator's at its first code, and a shifter's mean.
    """
    errors = array.gain_errors(array.frequency_hz)
    for control in array.controls.values():
        if control.table.gains.shape[1] > 1:
            states = control.table.at(array.frequency_hz)
            usual = states[:, 0] if control.kind == "attenuator" else np.abs(states).mean(axis=1)
            errors = errors * control.spread(usual, 1.0)
    return errors


def real_feed(array: PhasedArray) -> Complexes:
    """The weights when every control is at unit gain and no shift."""
    return array.feed * channel_errors(array)


def strengths(array: PhasedArray, attenuator: Control) -> Floats:
    """The RMS gain error of the elements behind each attenuator, over the median's. [channel]"""
    real, nominal = (
        np.sqrt(attenuator.gather(np.abs(each) ** 2)) for each in (real_feed(array), array.feed)
    )
    ratios, live = np.ones(attenuator.channels), real > 0
    if live.any():
        ratios[live] = real[live] / nominal[live] / np.median(real[live] / nominal[live])
    return ratios


def fit_excitation(array: PhasedArray, wanted: Complexes, direction: UV) -> Excitation:
    """Least squares, up to one complex factor. Delay lines steer to `direction`.

    Elements that a control does not reach fix that factor. Where it reaches all of them, the
    channel that needs most gets the attenuators' full gain and element 0 gets no phase shift.
    """
    return _fit(array, channel_errors(array), wanted, direction)


def flawless_weights(array: PhasedArray, wanted: Complexes, direction: UV) -> Complexes:
    """The weights of that fit if no channel had an error: what the control layout allows."""
    return _fit(array, np.ones(array.size, complex), wanted, direction).weights(array)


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


def _fit(array: PhasedArray, errors: Complexes, wanted: Complexes, direction: UV) -> Excitation:
    feed = array.feed * errors
    # The phase of each product is the shift needed; its size is how much that matters.
    needed = wanted * feed.conj()
    delays = _delays(array, needed, direction)
    needed = needed * np.exp(2j * np.pi * array.frequency_hz * delays)
    phases = np.angle(errors)
    if shifter := array.controls.get("phase"):
        phases += shifter.spread(channel_phases(shifter, needed), 0.0)
    return Excitation(_amplitudes(array, feed, wanted) * np.abs(errors), phases, delays)


def _amplitudes(array: PhasedArray, feed: Complexes, wanted: Complexes) -> Floats:
    attenuator = array.controls.get("attenuator")
    if attenuator is None:
        return np.ones(array.size)
    products, powers = np.abs(wanted * feed), np.abs(feed) ** 2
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
