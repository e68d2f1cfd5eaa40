"""A loose mount: an array that sits crooked on it, and axes that have play."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior
from beamctl.calibration.effects.placement import HELD, slopes_of_geometry
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.units import Complexes, Floats
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import AXIS_UNITS

# Before anything is learnt, in degrees; or for a scanner's play, in millimetres.
_TILT_SPREAD, _PLAY_SPREAD = 1.0, 0.1
_WORTH_A_WORD_DEG = 0.1


@dataclass(frozen=True, eq=False)
class Tilt:
    """Its unknowns are added to the geometry's `tilt_deg`. Under `least` is none."""

    prior: Prior
    name: str = "tilt"
    least: float = 0.03
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, geometry=_tilted(model.geometry, unknowns[0].real))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return slopes_of_geometry(at, _tilted, self.prior)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        angles = zip(("azimuth", "elevation", "roll"), fitted.model.geometry.tilt_deg, strict=True)
        named = [
            f"{each:+.2f}° in {name}" for name, each in angles if abs(each) > _WORTH_A_WORD_DEG
        ]
        if not named:
            return None
        return f"the array sits crooked on its mount, by {' and '.join(named)}; runs allow for that"


@dataclass(frozen=True, eq=False)
class Play:
    """Its unknowns are the `play` of the mount's axes. Under `least` is none."""

    prior: Prior
    name: str = "play"
    least: float = 0.04
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, geometry=_loosened(model.geometry, unknowns[0].real))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return slopes_of_geometry(at, _loosened, self.prior)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        geometry = fitted.model.geometry
        named = [
            f"{each:.2f}{'°' if AXIS_UNITS[axis] == 'deg' else ' mm'} in {axis}"
            for axis, each in zip(geometry.mount.axes, geometry.play, strict=True)
            if each > self.least
        ]
        if not named:
            return None
        return f"the mount has play of {' and '.join(named)}; runs come at each stop from one side"


def tilt(is_one_cut: bool, is_a_line: bool) -> Tilt:
    """One cut shows only the tilt along it, and a line never shows that about its own length."""
    elevation = HELD if is_one_cut or is_a_line else _TILT_SPREAD
    spreads = np.array([[_TILT_SPREAD, elevation, HELD if is_one_cut else _TILT_SPREAD]])
    return Tilt(Prior(spreads, groups=np.where(spreads > HELD, 0, -1), is_real=True, least=1e-3))


def play(geometry: RangeGeometry) -> Play:
    return Play(
        Prior(np.full((1, len(geometry.mount.axes)), _PLAY_SPREAD), 0, is_real=True, most=10)
    )


def _tilted(geometry: RangeGeometry, by: Floats) -> RangeGeometry:
    azimuth, elevation, roll = (geometry.tilt_deg + by).tolist()
    return replace(geometry, tilt_deg=(azimuth, elevation, roll))


def _loosened(geometry: RangeGeometry, by: Floats) -> RangeGeometry:
    return replace(geometry, play=tuple((np.array(geometry.play or 0) + by).tolist()))
