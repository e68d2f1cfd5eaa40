"""Where the array and the probe are, near enough for a fit to settle it.

Without coupling, what each element gives at the first stop would predict every visit. The distance
is that at which it does so best, and the offset is what lines up the phase that is left at each.
"""

import math
from dataclasses import replace

import numpy as np

from beamctl.calibration.effects.placement import FAR_M
from beamctl.calibration.prediction import Problem
from beamctl.calibration.readings import Readings
from beamctl.model.array_factor import phasors
from beamctl.model.directions import rolled
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.range.geometry import RangeGeometry
from beamctl.range.response import rays

_FURTHEST_OFFSET_WAVELENGTHS, _SEARCH_ROUNDS = 12.0, 3
# So many states of each visit are enough for this.
_STATES = 24
# Distances are tried whose wavefronts differ by this many turns at the array's edge, and between
# these multiples of a stated one. A scanner's height is tried within this share of itself.
_BEND_STEP, _STATED_CURVATURES, _HEIGHT_SHARE = 0.2, (0.6, 1.6), 0.2


def rough_geometry(
    problem: Problem, at_first_stop: Complexes, stated: RangeGeometry
) -> RangeGeometry:
    """From readings of one port, and what that reads of each element at the first visit."""
    readings, places = problem.readings, problem.array.positions_m
    hertz, waves_per_m = readings.frequency_hz, readings.frequency_hz / SPEED_OF_LIGHT
    # A rolled probe sees another part of the field.
    is_like = np.ones(len(readings.values), bool)
    if "probe" in readings.axes:
        rolls = readings.positions[:, readings.axes.index("probe")]
        is_like = np.abs(rolls - rolls[0]) < 45
    some = slice(None if readings.codes is None else _STATES)
    drives = problem.drives[:, some] * at_first_stop.astype(problem.drives.dtype)
    values = readings.values[:, some, 0] * is_like[:, None]

    def agreements(geometry: RangeGeometry) -> Complexes:
        waves = rays(geometry, readings.poses(geometry), places, hertz)[1]
        predicted = (drives @ (waves / waves[0]).astype(drives.dtype)[..., None])[..., 0]
        sizes = np.linalg.norm(predicted, axis=1).astype(float) + 1e-300
        if not readings.has_phase:
            return np.asarray((np.abs(predicted * values)).sum(axis=1) / sizes + 0j)
        return np.asarray((predicted.conj() * values).sum(axis=1) / sizes)

    geometry = replace(stated, distance_m=stated.distance_m or FAR_M)
    for _ in range(_SEARCH_ROUNDS):
        trials = _other_distances(geometry, stated, places, waves_per_m)
        geometry = max(trials, key=lambda each: float(np.sum(np.abs(agreements(each)) ** 2)))
        if not readings.has_phase:
            break
        limit = min((geometry.distance_m or FAR_M) / 3 * waves_per_m, _FURTHEST_OFFSET_WAVELENGTHS)
        towards = towards_the_probe(readings, geometry, places)
        shift = _best_shift(towards, agreements(geometry), limit, geometry.cut_phi_deg)
        geometry = geometry.moved(shift / waves_per_m)
    return geometry


def towards_the_probe(readings: Readings, geometry: RangeGeometry, places_m: Floats) -> Floats:
    """The probe's direction from the array's centre, at each visit."""
    centre = centre_of(places_m)[None]
    return rays(geometry, readings.poses(geometry), centre, readings.frequency_hz)[0][:, 0]


def _other_distances(
    geometry: RangeGeometry, stated: RangeGeometry, places_m: Floats, waves_per_m: float
) -> list[RangeGeometry]:
    """The present geometry, and others whose wavefronts differ enough to tell."""
    if stated.mount.is_planar:
        shares = np.append(0, np.linspace(-_HEIGHT_SHARE, _HEIGHT_SHARE, 8))
        return [geometry.moved(np.array([0, 0, share * stated.height_m])) for share in shares]
    radius = max(radius_of(places_m), 1 / waves_per_m)
    step = 2 * _BEND_STEP / (radius**2 * waves_per_m)
    low, high = (
        (1 / FAR_M, 0.4 / radius)
        if stated.distance_m is None
        else np.array(_STATED_CURVATURES) / stated.distance_m
    )
    present = 1 / (geometry.distance_m or FAR_M)
    others = [1 / FAR_M, *np.linspace(low, high, int(min(2 * (high - low) / step, 40)) + 2)]
    return [
        geometry,
        *(replace(geometry, distance_m=1 / each) for each in others if abs(each - present) > step),
    ]


def _best_shift(towards: Floats, agreements: Complexes, limit: float, phi_deg: float) -> Floats:
    """The shift s, in wavelengths, for which exp(j2π towards · s) best matches the agreements."""
    along, shift = rolled(towards, -phi_deg), np.zeros(3)
    # An axis along which the probe never moved tells nothing, and is left as it was stated.
    spans = np.ptp(along, axis=0)
    for reach, count in ((limit, int(4 * limit)), (0.3, 6)):
        axes = [
            centre + np.linspace(-reach, reach, 2 * count + 1) if span > 0.2 else np.zeros(1)
            for centre, span in zip(shift, spans, strict=True)
        ]
        x, y, z = (
            phasors(-np.outer(steps, part)) for steps, part in zip(axes, along.T, strict=True)
        )
        sums = np.abs((x[:, None] * y * agreements) @ z.T)
        # Of shifts that agree about as well, the least is the likeliest.
        lengths = np.sqrt(sum(each**2 for each in np.meshgrid(*axes, indexing="ij", sparse=True)))
        best = np.unravel_index(
            (sums * (1 - 0.01 * lengths * (reach == limit))).argmax(), sums.shape
        )
        shift = np.array([steps[at] for steps, at in zip(axes, best, strict=True)])
    return rolled(shift, phi_deg)


def cut_of(directions: Floats) -> float | None:
    """The φ of the one cut in which `directions` lie, if they do."""
    _, sizes, ((x, y), _) = np.linalg.svd(
        directions[:, :2] - directions[:, :2].mean(axis=0), full_matrices=False
    )
    phi_deg = 90 - (90 - round(math.degrees(math.atan2(y, x)), 1)) % 180
    return phi_deg if sizes[1] < 0.05 * sizes[0] else None
