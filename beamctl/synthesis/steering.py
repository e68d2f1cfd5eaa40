"""The starting point of most methods: the feed, phased as well as the controls allow."""

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors, steering_matrix
from beamctl.model.controls import Control
from beamctl.model.excitation import channel_errors, channel_phases
from beamctl.model.figures.lobes import HALF_POWER, lobe_end
from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Complexes, to_db

# With fewer, phase can only point a beam, and not shape it.
FEWEST_PHASES = 3


def steered_feed(array: PhasedArray, direction: UV) -> Complexes:
    """The steered weights of flawless channels.

    Each channel's phase is set for its centroid, and undoes its feed's mean phase.
    """
    if is_line(array.positions_m) and abs(direction[1]) > 1e-9:
        raise InputError(
            "steer_deg: a line along x cannot steer out of the φ = 0 cut; give one signed angle"
        )
    phasing = array.phasing
    if phasing is None:
        if np.hypot(*direction) > 1e-12:
            raise InputError(
                "steer_deg: the bench has nothing to steer with; add a [phase_shifter] or [delay]"
            )
        return array.feed
    places = array.positions_wavelengths
    if not phasing.reached.all():
        # The elements that cannot be turned set the origin of phase.
        places = places - places[~phasing.reached].mean(axis=0)
    turns = phasing.mean(places) @ np.array(direction)
    shifts = phasors(-turns) * np.exp(-1j * np.angle(phasing.gather(array.feed)))
    return np.asarray(array.feed * phasing.spread(shifts, 1.0))


def steered_channels(array: PhasedArray, direction: UV) -> Complexes:
    """The steered weights of the real channels, with the attenuators at rest.

    Each channel is turned so that it adds in the beam as a flawless one would.
    """
    errors = channel_errors(array)
    weights = steered_feed(array, direction) * errors
    if (phasing := array.phasing) is None:
        return weights
    seen = np.abs(array.feed) ** 2 * errors * departures(array, direction)
    return np.asarray(weights * np.exp(-1j * phasing.spread(channel_phases(phasing, seen), 0.0)))


def departures(array: PhasedArray, direction: UV) -> Complexes:
    """Each element's field in one direction, over that of the common pattern in its place."""
    point = np.array([direction])
    plain = steering_matrix(array.positions_wavelengths, point)
    return np.asarray((array.terms_at(point) * plain.conj())[0])


def require_phasing(array: PhasedArray, method: str) -> Control:
    """The control that a phase-only method works with."""
    phasing = array.phasing
    if phasing is None or phasing.channels < FEWEST_PHASES:
        raise InputError(
            f"method: `{method}` needs at least three phases to adjust; add a [phase_shifter] "
            "for each element or subarray"
        )
    return phasing


def lobe_radii(array: PhasedArray, below: float) -> UV:
    """How far along u and v the cophased feed's main lobe first falls to `below` or to a null."""
    radii = []
    for coordinates in array.positions_wavelengths.T:
        reach = min(6 / max(np.ptp(coordinates), 1e-9), 2.0)
        offsets = np.linspace(0, reach, 1201)
        levels = np.abs(phasors(np.outer(offsets, coordinates)) @ np.abs(array.feed))
        end = lobe_end(levels, 0, 1, levels[0] * HALF_POWER)
        falling = np.minimum.accumulate(levels[: end + 1] / levels[0])
        radii.append(float(np.interp(-below, -falling, offsets[: end + 1])))
    return radii[0], radii[1]


def gain_loss_db(array: PhasedArray, weights: Complexes, direction: UV) -> float:
    """What a phase-only beam gives up against plain steering, in the beam direction."""
    look = array.terms_at(np.array([direction]))[0]
    return float(to_db(look @ steered_channels(array, direction)) - to_db(look @ weights))
