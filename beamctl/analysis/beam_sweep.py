"""With a fixed probe, the level against the beams' steering angles stands in for a cut."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.model.units import Floats


@dataclass(frozen=True, eq=False)
class BeamSweep:
    """Predicted magnitudes at the probe, for beams steered to rising `angles_deg`."""

    angles_deg: Floats
    magnitudes: Floats
    frequency_hz: float

    def cut(self, angles_deg: ArrayLike, phi_deg: float = 0.0) -> Floats:
        return np.asarray(
            np.interp(np.asarray(angles_deg, float), self.angles_deg, self.magnitudes)
        )
