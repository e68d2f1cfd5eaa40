"""Where the array really is on its mount, and how far away the probe is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.directions import rolled
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import RangeGeometry

# A probe that is this far away, in metres, is in the far field of any array.
FAR_M = 1e6
# How far the first guess of the offset may be out, in wavelengths. Without phase, the depth is
# hardly guessed at all.
_OFFSET_SPREAD, _UNPHASED_DEPTH_SPREAD = 0.3, 3.0
# And that of the distance: this share of it, and this bend, which counts if the probe is far away.
_DISTANCE_SPREAD, _BEND_SPREAD = 0.2, 0.1
_NUDGE = 1e-4
# The spread of an unknown that the readings could not show, and that must not wander.
HELD = 1e-6


@dataclass(frozen=True, eq=False)
class Placement:
    """Its unknowns shift the array on its mount, in wavelengths. The first lies along `phi_deg`."""

    wavelength_m: float
    phi_deg: float
    prior: Prior
    name: str = "placement"
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, geometry=self._shifted(model.geometry, unknowns[0].real))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return slopes_of_geometry(at, self._shifted, self.prior)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        geometry = fitted.model.geometry
        x, y, z = (1000 * offset_m(geometry, fitted.model.positions_m)).round() + 0.0
        probe = "far" if is_far(geometry) else f"{geometry.distance_m:.4g} m"
        return (
            f"the probe is {probe} from the axes, and the array's centre is at {x:.0f}, {y:.0f}, "
            f"{z:.0f} mm"
        )

    def _shifted(self, geometry: RangeGeometry, by: Floats) -> RangeGeometry:
        return geometry.moved(rolled(by, self.phi_deg) * self.wavelength_m)


@dataclass(frozen=True, eq=False)
class Distance:
    """Its unknown is the wavefront's further bend at the array's edge, in turns.

    At the edge of an array of radius a, a probe at R bends it by a² / 2λR. That is linear in 1 / R,
    so a far probe is no special case.
    """

    wavelength_m: float
    radius_m: float
    prior: Prior
    name: str = "distance"
    part: Part = "range"

    def bend(self, geometry: RangeGeometry) -> float:
        return self.radius_m**2 / 2 / self.wavelength_m / (geometry.distance_m or FAR_M)

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, geometry=self._bent(model.geometry, unknowns[0].real))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return slopes_of_geometry(at, self._bent, self.prior)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None

    def _bent(self, geometry: RangeGeometry, by: Floats) -> RangeGeometry:
        curvature = 1 / (geometry.distance_m or FAR_M)
        curvature += by[0] * 2 * self.wavelength_m / self.radius_m**2
        nearest = 0.9 / self.radius_m
        return replace(geometry, distance_m=float(1 / np.clip(curvature, 1 / FAR_M, nearest)))


def placement_effects(
    model: BenchModel, frequency_hz: float, cut_phi_deg: float | None, has_phase: bool
) -> list[Placement | Distance]:
    """From the first guess, and the φ of the cut if only one was read."""
    wavelength_m = SPEED_OF_LIGHT / frequency_hz
    # One cut cannot show a shift across it.
    across = _OFFSET_SPREAD if cut_phi_deg is None else HELD
    spreads = [_OFFSET_SPREAD, across, _OFFSET_SPREAD if has_phase else _UNPHASED_DEPTH_SPREAD]
    placement = Placement(
        wavelength_m, cut_phi_deg or 0.0, Prior(np.array([spreads]), is_real=True)
    )
    if model.geometry.mount.is_planar:
        # A scanner's distance is the third shift over again.
        return [placement]
    radius_m = max(radius_of(model.positions_m), wavelength_m)
    bend = radius_m**2 / 2 / wavelength_m / (model.geometry.distance_m or FAR_M)
    prior = Prior(np.array([[_DISTANCE_SPREAD * bend + _BEND_SPREAD]]), is_real=True)
    return [placement, Distance(wavelength_m, radius_m, prior)]


def slopes_of_geometry(
    at: Prediction, changed: Callable[[RangeGeometry, Floats], RangeGeometry], prior: Prior
) -> FieldSlopes:
    """By finite differences of the forward model."""
    shapes = np.zeros((*at.response.shape, prior.spreads.size), complex)
    for index, nudge in enumerate(_NUDGE * np.eye(prior.spreads.size)):
        if prior.spreads[0, index] > HELD:
            nudged = at.response_on(changed(at.model.geometry, nudge))
            shapes[..., index] = (nudged - at.response) / _NUDGE
    return FieldSlopes(at.gains, shapes)


def offset_m(geometry: RangeGeometry, positions_m: Floats) -> Floats:
    """Where the array's centre lies from the axes."""
    return np.asarray(geometry.origin_m + np.append(centre_of(positions_m), 0))


def is_far(geometry: RangeGeometry) -> bool:
    return (geometry.distance_m or FAR_M) > FAR_M / 100
