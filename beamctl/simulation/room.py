"""The true range: where its probe is, and by which paths the array's signal gets there.

The axes are turned here with matrices, apart from the predictor's formulae, so that a mistake in
one cannot cancel in the other.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from beamctl.config.simulation_keys import Echo
from beamctl.model.units import Floats


@dataclass(frozen=True, eq=False)
class Path:
    """A way to the probe, in the array's frame. `frame` has the columns h, v and the direction.

    `point_m` is where the path seems to end, seen from the axes, and None in the far field.
    """

    frame: Floats
    point_m: Floats | None
    strength: float = 1.0
    extra_m: float = 0.0


@dataclass(frozen=True)
class Room:
    """`origin_m` is where the origin of the array's positions lies from the axes."""

    mount: str = "azimuth"
    cut_phi_deg: float = 0.0
    distance_m: float | None = None
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    echoes: tuple[Echo, ...] = ()

    def paths(self, axes: Mapping[str, float]) -> list[Path]:
        """The direct path and each echo, with the axes at these true values."""
        return [self._path(axes, 0.0, 1.0, 0.0)] + [
            self._path(axes, each.azimuth_deg, 10 ** (each.level_db / 20), each.extra_m)
            for each in self.echoes
        ]

    def _path(
        self, axes: Mapping[str, float], aside_deg: float, strength: float, extra_m: float
    ) -> Path:
        azimuth, elevation = (
            _about(1, axes.get("azimuth", 0) + aside_deg),
            _about(0, -axes.get("elevation", 0)),
        )
        frame = elevation @ azimuth if self.mount == "el_over_az" else azimuth @ elevation
        frame = _about(2, self.cut_phi_deg + axes.get("roll", 0)) @ frame
        point = None
        if self.distance_m is not None:
            place = [axes.get("x", 0) / 1000, axes.get("y", 0) / 1000, self.distance_m + extra_m]
            point = frame @ place
        return Path(frame @ _about(2, -axes.get("probe", 0)), point, strength, extra_m)


def _about(axis: int, angle_deg: float) -> Floats:
    """A right-handed turn about x, y or z."""
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll(
        np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]), (axis, axis), (0, 1)
    )
