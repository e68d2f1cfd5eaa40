"""What each element adds to a probe's reading."""

from dataclasses import dataclass

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.element import own_amplitudes
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, direction_cosines


@dataclass(frozen=True)
class Probe:
    """`distance_m` is from the origin of the array's positions. None is the far field."""

    angle_deg: float = 0.0
    phi_deg: float = 0.0
    distance_m: float | None = None

    def paths(self, array: PhasedArray, frequency_hz: float) -> Complexes:
        direction = np.array(direction_cosines(self.angle_deg, self.phi_deg))
        places = np.pad(array.positions_m, ((0, 0), (0, 1)))
        sights = np.broadcast_to(direction, places.shape)
        nearer_m, spreading = places @ direction, np.ones(array.size)
        if self.distance_m is not None:
            rays = self.distance_m * direction - places
            lengths = np.maximum(np.linalg.norm(rays, axis=1), 1e-9)
            sights = rays / lengths[:, None]
            nearer_m = self.distance_m - lengths
            spreading = self.distance_m / lengths
        element = own_amplitudes(
            array.element, sights[:, 0], sights[:, 1], sights[:, 2], frequency_hz
        )
        if np.abs(element).min() < 1e-3:
            raise InputError(
                f"the elements hardly radiate towards {self.angle_deg:g}°; move the probe"
            )
        return np.asarray(
            element * spreading * np.exp(2j * np.pi * frequency_hz * nearer_m / SPEED_OF_LIGHT)
        )
