"""A survey: the readings that characterize an array, and the geometry that they were taken in."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.controls import Codes
from beamctl.model.directions import azimuth_elevation, carried, rolled
from beamctl.model.elements.coupled import shapes
from beamctl.model.units import SPEED_OF_LIGHT, Bools, Complexes, Floats, Ints
from beamctl.range.geometry import (
    Axis,
    Poses,
    RangeGeometry,
    centre_of,
    pickups,
    radius_of,
    rays_to,
)

# A probe that is this far away, in metres, is in the far field of any array.
FAR_M = 1e6
_LEAST_DIRECTIONS, _MOST_DIRECTIONS = 12, 400
_FURTHEST_OFFSET_WAVELENGTHS, _SEARCH_ROUNDS = 12.0, 3


@dataclass(frozen=True, eq=False)
class Survey:
    """`values` [visit, state, port], read at one frequency with `codes` [visit, state, channel].

    A visit is to one of `positions` [visit, axis], and the first few are `anchors`, all at one
    stop. Those in `held` are kept back to check the fit. `sessions` counts the interruptions before
    each. With no codes, state n drives element n alone.
    """

    frequency_hz: float
    axes: tuple[Axis, ...]
    positions: Floats
    codes: Codes | None
    values: Complexes
    anchors: int
    held: Bools
    sessions: Ints
    noise: float | None = None

    @property
    def parts(self) -> int:
        """How many polarisations it tells apart."""
        return 2 if self.values.shape[2] == 2 or "probe" in self.axes else 1

    @property
    def waves_per_m(self) -> float:
        return self.frequency_hz / SPEED_OF_LIGHT

    def drives(self, array: PhasedArray) -> Complexes:
        """Each element's weight by the state tables, as [visit, state, element]."""
        if self.codes is None:
            return np.broadcast_to(
                np.eye(array.size, dtype=complex), (*self.values.shape[:2], array.size)
            )
        return array.weights(self.codes, self.frequency_hz)

    def poses(self, geometry: RangeGeometry) -> Poses:
        poses = geometry.poses(self.axes, self.positions)
        if "probe" not in self.axes:
            return poses
        roll = np.radians(self.positions[:, self.axes.index("probe")])[:, None]
        v, h = poses.ports.swapaxes(0, 1)
        ports = [np.cos(roll) * v + np.sin(roll) * h, np.cos(roll) * h - np.sin(roll) * v]
        return replace(poses, ports=np.stack(ports, axis=1))

    def rays(self, geometry: RangeGeometry, places_m: Floats) -> tuple[Floats, Complexes]:
        """The direction [visit, place, 3] from each place to the probe, and the wave along it."""
        points_m = self.poses(geometry).points_m
        assert points_m is not None and geometry.distance_m
        sights, lengths = rays_to(points_m * self.waves_per_m, places_m * self.waves_per_m)
        distance = geometry.distance_m * self.waves_per_m
        return sights, phasors(distance - lengths) * distance / lengths * (
            1 + 1 / (2j * np.pi * lengths)
        )

    def basis(self, geometry: RangeGeometry, places_m: Floats) -> Complexes:
        """What is read of each shape at each place, as [visit, port, place, part, shape]."""
        (sights, waves), poses = self.rays(geometry, places_m), self.poses(geometry)
        picked = pickups(geometry.probe, poses, sights, self.frequency_hz)[
            :, : self.values.shape[2]
        ]
        if self.parts == 2:
            x, y, z = np.eye(3)
            parts = np.stack([carried(each, z, sights) for each in (x, y)], axis=-2)
            gains = np.einsum("vpnc,vnkc->vpnk", picked, parts)
        else:
            gains = np.linalg.norm(picked, axis=-1, keepdims=True)
        own = shapes(sights[..., 0], sights[..., 1], sights[..., 2]) * waves[..., None]
        return np.asarray(gains[..., None] * own[:, None, :, None])

    def towards(self, geometry: RangeGeometry, places_m: Floats) -> Floats:
        """The probe's direction from the array's centre, at each visit."""
        return self.rays(geometry, centre_of(places_m)[None])[0][:, 0]


def survey_of_patterns(
    array: PhasedArray, frequency_hz: float, directions: Floats, values: Complexes
) -> Survey:
    """Patterns [direction, element, port] of one element at a time, each at codes of zero."""
    rows = np.flatnonzero(directions[:, 2] > 0.05)
    if len(rows) < _LEAST_DIRECTIONS:
        raise InputError(
            f"the patterns need {_LEAST_DIRECTIONS} directions or more, in front of the array"
        )
    # So many say no more than a few hundred do, and take longer.
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_DIRECTIONS]
    rows = rows[np.argsort(-directions[rows, 2], kind="stable")]
    at_zero = {
        kind: np.full(each.channels, each.table.codes[0]) for kind, each in array.controls.items()
    }
    drives = array.weights(at_zero, frequency_hz)
    own = values[rows] / np.where(drives == 0, 1, drives)[:, None]
    positions, held = (
        np.column_stack(azimuth_elevation(directions[rows])),
        np.arange(len(rows)) % 8 == 3,
    )
    return Survey(
        frequency_hz,
        ("azimuth", "elevation"),
        positions,
        None,
        own,
        1,
        held,
        np.zeros(len(rows), int),
    )


def anchor_responses(survey: Survey, drives: Complexes) -> Complexes:
    """What each element gives at the anchors' stop, less any leakage, as [element, port]."""
    rows = drives[: survey.anchors].reshape(-1, drives.shape[2])
    design = np.pad(rows, ((0, 0), (0, 1)), constant_values=float(survey.codes is not None))
    gram = design.conj().T @ design
    gram += 1e-4 * np.trace(gram).real / len(gram) * np.eye(len(gram))
    values = survey.values[: survey.anchors].reshape(len(rows), -1)
    return np.asarray(np.linalg.solve(gram, design.conj().T @ values)[:-1])


def rough_geometry(survey: Survey, array: PhasedArray, stated: RangeGeometry) -> RangeGeometry:
    """The distance and offset, near enough for a fit to settle them.

    Without coupling, the anchors would predict each visit. The distance is that at which they do
    so best, and the offset is what lines up the phase that is left over at each.
    """
    places, drives = array.positions_m, survey.drives(array)
    responses = anchor_responses(survey, drives)
    port = int(np.linalg.norm(responses, axis=0).argmax())
    # A rolled probe sees another part of the field.
    is_like = np.ones(len(drives), bool)
    if "probe" in survey.axes:
        rolls = survey.positions[:, survey.axes.index("probe")]
        is_like = np.abs(rolls - rolls[0]) < 45
    some = slice(0, min(drives.shape[1], 4 * array.size if survey.codes is None else 24))
    drives, values = (
        drives[:, some] * responses[:, port],
        survey.values[:, some, port] * is_like[:, None],
    )

    def agreements(geometry: RangeGeometry) -> Complexes:
        waves = survey.rays(geometry, places)[1]
        predicted = (drives @ (waves / waves[0])[..., None])[..., 0]
        sizes = np.linalg.norm(predicted, axis=1) + 1e-300
        return np.asarray((predicted.conj() * values).sum(axis=1) / sizes)

    geometry = replace(stated, distance_m=stated.distance_m or FAR_M)
    for _ in range(_SEARCH_ROUNDS):
        trials = _other_distances(geometry, stated, places, survey.waves_per_m)
        geometry = max(trials, key=lambda each: float(np.sum(np.abs(agreements(each)) ** 2)))
        limit = min(
            (geometry.distance_m or FAR_M) / 3 * survey.waves_per_m, _FURTHEST_OFFSET_WAVELENGTHS
        )
        shift = _best_shift(
            survey.towards(geometry, places), agreements(geometry), limit, geometry.cut_phi_deg
        )
        geometry = moved(geometry, shift / survey.waves_per_m)
    return geometry


def moved(geometry: RangeGeometry, by_m: Floats) -> RangeGeometry:
    x, y, z = (geometry.origin_m + by_m).tolist()
    return replace(geometry, origin_m=(x, y, z))


def _other_distances(
    geometry: RangeGeometry, stated: RangeGeometry, places_m: Floats, waves_per_m: float
) -> list[RangeGeometry]:
    """The present geometry, and others whose wavefronts differ by a fifth of a turn or more."""
    if stated.mount == "scanner":
        height = np.array([0, 0, stated.distance_m or 0])
        return [moved(geometry, share * height) for share in (0, *np.linspace(-0.2, 0.2, 8))]
    radius = max(radius_of(places_m), 1 / waves_per_m)
    step = 0.4 / (radius**2 * waves_per_m)
    low, high = (
        (1 / FAR_M, 0.4 / radius)
        if stated.distance_m is None
        else np.array([0.6, 1.6]) / stated.distance_m
    )
    present = 1 / (geometry.distance_m or FAR_M)
    others = np.linspace(low, high, int(min(2 * (high - low) / step, 40)) + 2)
    return [
        geometry,
        *(replace(geometry, distance_m=1 / each) for each in others if abs(each - present) > step),
    ]


def _best_shift(towards: Floats, agreements: Complexes, limit: float, phi_deg: float) -> Floats:
    """The shift s, in wavelengths, for which exp(j2π towards · s) best matches the agreements."""
    own, shift = rolled(towards, -phi_deg), np.zeros(3)
    # An axis along which the probe never moved tells nothing, and is left as it was stated.
    spans = np.ptp(own, axis=0)
    for reach, count in ((limit, int(4 * limit)), (0.3, 6)):
        axes = [
            centre + np.linspace(-reach, reach, 2 * count + 1) if span > 0.2 else np.zeros(1)
            for centre, span in zip(shift, spans, strict=True)
        ]
        x, y, z = (phasors(-np.outer(steps, part)) for steps, part in zip(axes, own.T, strict=True))
        sums = np.abs((x[:, None] * y * agreements) @ z.T)
        # Of shifts that agree about as well, the least is the likeliest.
        lengths = np.sqrt(sum(each**2 for each in np.meshgrid(*axes, indexing="ij", sparse=True)))
        best = np.unravel_index(
            (sums * (1 - 0.01 * lengths * (reach == limit))).argmax(), sums.shape
        )
        shift = np.array([steps[at] for steps, at in zip(axes, best, strict=True)])
    return rolled(shift, phi_deg)
