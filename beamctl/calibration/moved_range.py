"""Whether the probe is where a calibration from one stop takes it to be.

One stop shows only each gain times its path, so a wrong path is taken into the gains, and spoils
the far field. What tells the two apart is the gains that were known before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import rms
from beamctl.calibration.effects.gains import phased_together
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.readings import Readings
from beamctl.model.array import PhasedArray
from beamctl.model.excitation import mismatch
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import RangeGeometry, far_field_distance_m, range_that_fits

_ENOUGH_FOR_CURVATURE = 10
# A wavefront's bend is how far the array's edge lags its centre, in turns. It is searched for this
# far either way, in these steps. The least is as good as far away.
_MOST_BEND, _BEND_STEP, _LEAST_BEND = 3.0, 1 / 8, 1e-3
# Another distance must explain this RMS phase in radians, which uneven warming seldom reaches; and
# so much of the whole that random drift would do it only by this chance.
_NOTABLE_RAD, _BY_CHANCE = 0.03, 1e-3
# A channel under this share of the median one, now or before, is no witness.
_FAINT = 1 / 3


@dataclass(frozen=True, eq=False)
class OneStop:
    """The `model` that was fitted to `readings`, for asking what another range would have read."""

    array: PhasedArray
    readings: Readings
    model: BenchModel

    def sums(self, gains: Complexes, geometry: RangeGeometry) -> Complexes:
        """Σ feed · gain · response over the elements that are phased together, as [group]."""
        at = Prediction(Problem(self.readings, self.array), self.model)
        return self.by_group(self.array.feed * gains * at.response_on(geometry)[0, 0])

    def by_group(self, values: Complexes | Floats) -> Complexes:
        owners = phased_together(self.array)
        sums = np.zeros((owners.max() + 1, *values.shape[1:]), complex)
        np.add.at(sums, owners, values)
        return sums

    def gains_on(self, geometry: RangeGeometry) -> Complexes:
        """The gains that would give the same readings on that range."""
        gains = self.model.gains
        fitted, other = (self.sums(gains, each) for each in (self.model.geometry, geometry))
        factors = np.divide(fitted, other, out=np.ones_like(fitted), where=other != 0)
        return np.asarray(gains * factors[phased_together(self.array)])


@dataclass(frozen=True, eq=False)
class RangeNow:
    """The `geometry` that the readings bear out, with a `warning` if it is not the learnt one."""

    geometry: RangeGeometry
    warning: str | None = None


def range_now(stop: OneStop, before: Complexes, stated: RangeGeometry) -> RangeNow:
    """Checks the learnt range that `stop` was fitted on, given the gains from `before`."""
    learnt = stop.model.geometry
    read = stop.sums(stop.model.gains, learnt)
    feeds = stop.by_group(np.abs(stop.array.feed)).real
    sizes = np.abs([read, stop.sums(before, learnt)]) / feeds
    is_sound = (sizes > _FAINT * np.median(sizes, axis=1, keepdims=True)).all(axis=0)

    def changes(geometry: RangeGeometry) -> Complexes:
        return read[is_sound] / stop.sums(before, geometry)[is_sound]

    if is_sound.sum() < 2:
        return RangeNow(learnt)
    unchanged = np.ones(is_sound.sum(), complex)
    geometry, said = range_that_fits(learnt, stated, lambda on: mismatch(unchanged, changes(on)))
    found = RangeNow(geometry, said[0].message if said else None)
    places = stop.by_group(stop.array.positions_m * np.abs(stop.array.feed)[:, None]).real
    places = (places / feeds[:, None])[is_sound]
    moved = _at_a_better_distance(stop, found.geometry, changes, places)
    if moved is None:
        return found
    now, then = (
        f"{each.distance_m:.3g} m away" if each.distance_m else "far away"
        for each in (moved, learnt)
    )
    return RangeNow(
        moved,
        f"the phases curve as if the probe were now {now}, and it was {then} when the array was "
        "characterized; the new distance was used. `beamctl characterize --keep design` learns the "
        "range again, and is needed if the probe has not moved",
    )


def _at_a_better_distance(
    stop: OneStop,
    geometry: RangeGeometry,
    changes: Callable[[RangeGeometry], Complexes],
    places_m: Floats,
) -> RangeGeometry | None:
    """The range at the distance where the `changes` [group] are least curved, if that is plain.

    A probe that was moved is seldom on the same line, so a plane of phase is left out of the
    misfit. The distance then has to pass an F-test against the random part of the changes.
    """
    from scipy.linalg import orth
    from scipy.optimize import minimize_scalar
    from scipy.special import fdtri

    radius_m = radius_of(stop.array.positions_m)
    planes = orth(np.column_stack([np.ones(len(places_m)), places_m / radius_m]), 1e-6)
    if (spare := len(places_m) - planes.shape[1] - 1) < 1:
        return None
    bend_at_1_m = radius_m**2 * stop.readings.frequency_hz / (2 * SPEED_OF_LIGHT)

    def bent(bend: float) -> RangeGeometry:
        is_far = bend < 2 * _LEAST_BEND and not geometry.mount.is_planar
        # The room's echoes were those of the probe's old place.
        return replace(geometry, distance_m=None if is_far else bend_at_1_m / bend, rooms=())

    def misfit(on: RangeGeometry) -> float:
        ratios = changes(on)
        phases = np.angle(ratios * ratios.sum().conj())
        return rms(phases - planes @ (planes.T @ phases))

    if (as_it_is := misfit(geometry)) < _NOTABLE_RAD:
        return None
    bend = bend_at_1_m / (geometry.distance_m or np.inf)
    bends = np.maximum(bend + np.arange(-_MOST_BEND, _MOST_BEND, _BEND_STEP), _LEAST_BEND)
    rough = min(np.unique(bends).tolist(), key=lambda each: misfit(bent(each)))
    bounds = max(rough - _BEND_STEP, _LEAST_BEND), rough + _BEND_STEP
    best = minimize_scalar(lambda each: misfit(bent(each)), bounds=bounds, method="bounded")
    needed = max(_NOTABLE_RAD**2, fdtri(1, spare, 1 - _BY_CHANCE) * best.fun**2 / spare)
    return bent(float(best.x)) if as_it_is**2 - best.fun**2 > needed else None


def near_probe_warnings(array: PhasedArray, gains: Complexes, frequency_hz: float) -> list[str]:
    """A near probe that was taken to be far leaves a phase that grows as the radius squared."""
    if array.size < _ENOUGH_FOR_CURVATURE:
        return []
    offsets = (array.positions_m - centre_of(array.positions_m)) / radius_of(array.positions_m)
    # From 2D²/λ inwards: there the edge lags by a sixteenth of a turn.
    lags = np.append(0, np.geomspace(1 / 16, _MOST_BEND, 120))
    fronts = np.exp(2j * np.pi * np.outer(lags, (offsets**2).sum(axis=1)))
    agreements = np.abs(fronts @ np.exp(1j * np.angle(gains))) / array.size
    best = int(agreements.argmax())
    if agreements[best] < 0.7 or 1.001 - agreements[best] > (1 - agreements[0]) / 3:
        return []
    least_m = far_field_distance_m(array.positions_m, frequency_hz)
    return [
        f"the phases curve as if the probe were about {least_m / 16 / lags[best]:.2g} m away, "
        f"inside 2D²/λ = {least_m:.2g} m. If so, this focuses the array on the probe and spoils "
        "its far field; set `distance_m` in [range], and calibrate again"
    ]
