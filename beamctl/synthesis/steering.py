"""The starting point of most methods: the feed, phased as well as the controls allow."""

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Complexes


def steered_feed(array: PhasedArray, direction: UV) -> Complexes:
    """Each channel's phase is set for its centroid, and undoes its feed's mean phase."""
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
    turns = phasing.mean(array.positions_wavelengths) @ np.array(direction)
    shifts = phasors(-turns) * np.exp(-1j * np.angle(phasing.gather(array.feed)))
    return np.asarray(array.feed * phasing.spread(shifts, 1.0))
