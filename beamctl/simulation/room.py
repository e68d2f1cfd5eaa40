"""The true range: where its probe is, and by which paths the array's signal gets there.

The axes are turned here with matrices, apart from the predictor's formulae, so that a mistake in
one cannot cancel in the other.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from beamctl.config.simulation_keys import Echo
from beamctl.model.units import Floats

# The travel over which a cable bends by its stated amount: a quarter turn, or a metre of a scanner.
_FULL_BEND_DEG, _FULL_BEND_MM = 90.0, 1000.0


@dataclass(frozen=True, eq=False)
class Path:
    """A way to the probe, in the array's frame. `frame` has the columns h, v and the direction.

    `point_m` is where the path seems to end, seen from the axes, and None in the far field.
    `cable_m` is what bending has added to the cable's electrical length.
    """

    frame: Floats
    point_m: Floats | None
    strength: float = 1.0
    extra_m: float = 0.0
    cable_m: float = 0.0


@dataclass(frozen=True)
class Room:
    """`origin_m` is where the origin of the array's positions lies from the axes.

    `tilt_deg` is the azimuth and elevation at which the array points on its mount, and its roll
    about that direction. `flex_m` is what a full bend adds to the cable.
    """

    mount: str = "azimuth"
    cut_phi_deg: float = 0.0
    distance_m: float | None = None
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    echoes: tuple[Echo, ...] = ()
    tilt_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    flex_m: float = 0.0

    def paths(self, axes: Mapping[str, float]) -> list[Path]:
        """The direct path and each echo, with the axes at these true values."""
        facing, cable_m = self._frame(axes), self._cable_m(axes)
        paths = [self._path(axes, facing, 1.0, 0.0, cable_m)]
        for echo in self.echoes:
            if echo.elevation_deg is None:
                aside = {"azimuth": axes.get("azimuth", 0) + echo.azimuth_deg}
                frame = self._frame({**axes, **aside})
            else:
                frame = facing @ _about(1, echo.azimuth_deg) @ _about(0, -echo.elevation_deg)
            paths.append(self._path(axes, frame, 10 ** (echo.level_db / 20), echo.extra_m, cable_m))
        return paths

    def _frame(self, axes: Mapping[str, float]) -> Floats:
        """Turns a vector of the room, whose z points at the probe, into the array's frame."""
        azimuth, elevation = _about(1, axes.get("azimuth", 0)), _about(0, -axes.get("elevation", 0))
        frame = elevation @ azimuth if self.mount == "el_over_az" else azimuth @ elevation
        frame = _about(2, self.cut_phi_deg + axes.get("roll", 0)) @ frame
        if not any(self.tilt_deg):
            return frame
        aside, up, roll = self.tilt_deg
        return (_about(1, aside) @ _about(0, -up) @ _about(2, roll)).T @ frame

    def _path(
        self,
        axes: Mapping[str, float],
        frame: Floats,
        strength: float,
        extra_m: float,
        cable_m: float,
    ) -> Path:
        point = None
        if self.distance_m is not None:
            place = [axes.get("x", 0) / 1000, axes.get("y", 0) / 1000, self.distance_m + extra_m]
            point = frame @ place
        return Path(frame @ _about(2, -axes.get("probe", 0)), point, strength, extra_m, cable_m)

    def _cable_m(self, axes: Mapping[str, float]) -> float:
        """A bend squeezes the dielectric as the square of its curvature.

        Each axis has a loop whose curvature is 1 + x at x of a full bend, so it adds a share
        ((1 + x)² − 1) / 3 of `flex_m`: all of it one way, and minus a third the other.
        """
        bends = (
            value / (_FULL_BEND_MM if name in ("x", "y") else _FULL_BEND_DEG)
            for name, value in axes.items()
        )
        return self.flex_m * sum(((1 + bend) ** 2 - 1) / 3 for bend in bends)


def _about(axis: int, angle_deg: float) -> Floats:
    """A right-handed turn about x, y or z."""
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll(
        np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]), (axis, axis), (0, 1)
    )
