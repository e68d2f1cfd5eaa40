"""Echoes: further paths to the probe, from points that stay where they are as the array turns.

Across a turning array each gives phases that no coupling can, so they are told from the array with
no gate. They are found one by one, where a matched filter shows them in what a fit has left.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior, rms
from beamctl.calibration.effects.coupling import coupled
from beamctl.calibration.fit import Fit
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.array_factor import at_points, phasors
from beamctl.model.directions import degrees_apart, frame_at
from beamctl.model.elements.coupled import lone_parts
from beamctl.model.geometry import is_collinear, radius_of
from beamctl.model.units import SPEED_OF_LIGHT, Batch, Bools, Complexes, Floats, to_db, wrap_deg
from beamctl.range.response import echo_paths
from beamctl.range.room import NO_ECHOES, Echoes, Room, hidden_within_deg

# Against the direct path, before anything is learnt.
_STRENGTH_SPREAD = 0.03
# An echo is first taken to come from this many times the probe's distance, give or take this share
# of that curvature.
_FURTHER, _CURVATURE_SPREAD = 2.5, 0.7
# In beamwidths: the search's step, how far an echo may move from where it was found, and how far
# apart two must be.
_STEP, _PLACE_SPREAD, _APART = 0.25, 0.4, 0.5
_STEEPEST_DEG = 75.0
_NUDGES = np.array([1e-3, 1e-3, 1e-5])
_MOST_NAMED = 3
# An echo that adds less than this share to the readings, -52 dB, may be the model's own error.
_FAINTEST = 2.5e-3
# How far an echo may be out, as a share of it, for want of the pattern in its direction.
_BLUR_SPREAD = 0.05
_BLUR = "echoes' blur"
# Places that are tried in earnest, times the elements and the ports squared.
_MOST_TRIED = 5000
# A place that the elements light with less than this share of the most power counts for less.
_DIM = 1e-3
# In wavelengths: the shifts that are tried along x, y and z, and their step. So many places vote.
_FURTHEST_SHIFTS, _SHIFT_STEP, _MOST_SHIFTED = (1.5, 1.5, 5.0), 0.125, 200


@dataclass(frozen=True, eq=False)
class EchoStrengths:
    """Its unknowns are the `strengths` of echoes at `places`, as `Echoes` has them."""

    places: Floats
    ports: int
    prior: Prior
    name: str = "echoes"
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        echoes = Echoes(self.places, unknowns.reshape(-1, self.ports, self.ports))
        return _with_echoes(model, echoes)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        echoes = echoes_of(at.model)
        # The places may have been moved since; or else they are only being tried.
        echoes = replace(echoes, places=echoes.places if unknowns.size else self.places)
        units = np.eye(self.ports**2, dtype=complex).reshape(-1, 1, self.ports, self.ports)
        fields = [
            at.by_each_echo(replace(echoes, strengths=unit.repeat(len(echoes), axis=0)))
            for unit in units
        ]
        return FieldSlopes(at.gains, np.stack(fields, axis=-1).reshape(*at.fields.shape, -1))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        echoes = echoes_of(fitted.model)
        levels_db = echoes.levels_db
        strongest = np.argsort(-levels_db)[:_MOST_NAMED]
        named = "; ".join(
            f"{levels_db[each]:.0f} dB at {wrap_deg(echoes.places[each, 0]):.0f}°"
            f" in azimuth and {echoes.places[each, 1]:.0f}° in elevation"
            for each in strongest
        )
        total_db = to_db(echoes.total)
        count = "one echo" if len(echoes) == 1 else f"{len(echoes)} echoes"
        return (
            f"the room has {count}, of {total_db:.0f} dB in all; counting from the probe, the "
            f"strongest: {named}"
        )


@dataclass(frozen=True, eq=False)
class EchoPlaces:
    """Its unknowns are added to the echoes' `places`."""

    prior: Prior
    name: str = "echoes' places"
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        echoes = echoes_of(model)
        return _with_echoes(
            model, replace(echoes, places=echoes.places + unknowns.real.reshape(-1, 3))
        )

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        """By finite differences, of all the echoes at once."""
        echoes = echoes_of(at.model)
        fields = at.by_each_echo(echoes)
        changes = [
            (at.by_each_echo(replace(echoes, places=echoes.places + nudge)) - fields) / nudge.sum()
            for nudge in np.diag(_NUDGES)
        ]
        return FieldSlopes(at.gains, np.stack(changes, axis=-1).reshape(*fields.shape[:3], -1))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None


@dataclass(frozen=True, eq=False)
class AddedFields:
    """Its unknowns multiply fixed `shapes` [visit, port, element, k], which add to the response."""

    shapes: Batch
    prior: Prior
    name: str
    part: Part = "range"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return replace(model, blur=model.blur + self.shapes @ unknowns[0])

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        return FieldSlopes(at.gains, self.shapes)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None


def echo_blur(at: Prediction, echoes: Echoes) -> list[AddedFields]:
    """What each echo would add if the elements' pattern were otherwise where it leaves them.

    That is behind the array at some stops, and off the cut that was read if it comes from above.
    Each echo is given a few smooth functions of that direction. They are never used again, and only
    keep the array's own model from taking those errors in.
    """
    if not len(echoes):
        return []
    model, readings = at.model, at.problem.readings
    poses = readings.poses(model.geometry)
    paths = echo_paths(model, model.geometry, poses, at.frequency_hz, readings.ports, echoes)
    assert paths is not None
    fields = at.by_each_echo(echoes)
    powers = np.mean(np.abs(fields) ** 2, axis=(0, 2))
    u, _, w = np.moveaxis(paths.sights, -1, 0)
    curves = np.stack([np.ones_like(w), w, u, u * u - 0.3, u * w], axis=-1)
    waves = np.moveaxis(paths.waves[..., : len(model.gains)], 1, 2)
    shapes = (waves[..., None] * curves[:, None])[:, None] * np.sqrt(powers)[:, None, :, None]
    # None may stand in for the echo itself, whose strength is kept.
    alike = np.mean(fields.conj()[..., None] * shapes, axis=(0, 2)) / (powers[..., None] + 1e-300)
    shapes -= fields[..., None] * alike[:, None]
    by_port = np.eye(len(powers))[:, None, :, None, None]
    shapes = (shapes[:, :, :, None] * by_port).reshape(*fields.shape[:3], -1)
    prior = Prior(np.full((1, shapes.shape[3]), _BLUR_SPREAD), 0, most=3)
    return [AddedFields(shapes, prior, _BLUR)]


ECHO_EFFECTS = (EchoStrengths.name, EchoPlaces.name, _BLUR)


def echo_effects(at: Prediction, places: Floats) -> list[EchoStrengths | EchoPlaces]:
    if not len(places):
        return []
    ports = 1 if at.problem.readings.ports is None else 2
    groups = np.repeat(np.arange(len(places)), ports**2)[None]
    strengths = Prior(np.full(groups.shape, _STRENGTH_SPREAD), groups, least=1e-3, most=8)
    angle_deg = _PLACE_SPREAD * _beamwidth_deg(at)
    # A line sees only the cosine of an echo's elevation, which changes slowly.
    rise_deg = max(angle_deg, 10.0) if _sees_one_plane(at) else angle_deg
    spreads = np.tile([angle_deg, rise_deg, _CURVATURE_SPREAD * _usual_curvature(at)], len(places))
    return [EchoStrengths(places, ports, strengths), EchoPlaces(Prior(spreads[None], is_real=True))]


def echoes_of(model: BenchModel) -> Echoes:
    return model.geometry.rooms[0].echoes if model.geometry.rooms else NO_ECHOES


def borne_out(fitted: Fit, least: float) -> Bools:
    """Which echoes are stronger than `least` standard errors, or stand in for one that is not.

    Two that lie close share one signal, so neither seems sure. Then only the weaker is given up.
    """
    at, echoes = fitted.prediction, echoes_of(fitted.model)
    if not len(echoes):
        return np.zeros(0, bool)
    errors = fitted.standard_errors(EchoStrengths.name).reshape(echoes.strengths.shape)
    doubts = least - np.abs(echoes.strengths / errors).max(axis=(1, 2))
    sizes = np.sqrt(np.mean(np.abs(at.by_each_echo(echoes)) ** 2, axis=(0, 1, 2)))
    is_kept: Bools = sizes > _FAINTEST * rms(at.response)
    is_kept[_peaks(at, echoes.places, doubts, len(echoes), 2.0)] = False
    return is_kept & ~_is_beside_the_probe(at, echoes.places)


def _is_beside_the_probe(at: Prediction, places: Floats) -> Bools:
    """An echo from there cannot be told from the array's own errors."""
    apart_deg = degrees_apart(_as_seen(at, places), np.eye(3)[2])
    return np.asarray(apart_deg < blind_sector_deg(at))


def blind_sector_deg(at: Prediction) -> float:
    """How far from the probe an echo must come, to be found."""
    return hidden_within_deg(at.model.positions_m, at.frequency_hz)


def likeliest_echoes(fitted: Fit, most: int) -> tuple[Floats, Floats]:
    """The places [echo, 3] of further echoes, best first, and the cost that each would take."""
    at = fitted.prediction
    if most < 1:
        return np.zeros((0, 3)), np.zeros(0)
    places = _best_matches(at, *(left := fitted.left_over()))
    strengths = echo_effects(at, places)[0]
    assert isinstance(strengths, EchoStrengths)
    promise = fitted.promise_of(strengths.slopes(at, np.zeros(0, complex)), *left)
    promise = promise.reshape(len(places), -1).max(axis=1)
    chosen = _peaks(at, places, promise, most, 1.5)
    return places[chosen], promise[chosen]


def likeliest_shift(fitted: Fit, least: float) -> Floats:
    """The shift of the array on its mount, in metres, at which echoes stand out most sharply.

    Power alone does not show the array's offset, but an echo's phase against the direct path turns
    with it: by k (dₑ − d) · shift, for their directions dₑ and d. It is zero if no echo would then
    take `least` of the cost.
    """
    at, wavelength_m = fitted.prediction, SPEED_OF_LIGHT / fitted.prediction.frequency_hz
    places = _search_grid(at).reshape(-1, 3)
    places = places[~_is_beside_the_probe(at, places)]
    sums, norms = (
        np.array(each)[:, 0]
        for each in zip(*_matches(at, places, *fitted.left_over()), strict=True)
    )
    usual = norms.sum(axis=0) + _DIM * norms.sum(axis=0).max()
    loudest = np.argsort(-(np.abs(sums) ** 2).sum(axis=0) / usual)[:_MOST_SHIFTED]
    sums, poses = (
        sums[:, loudest] / np.sqrt(usual[loudest]),
        at.problem.readings.poses(at.model.geometry),
    )
    apart = frame_at(*places[loudest].T[:2])[0] @ poses.rooms - poses.directions[:, None]
    steps = [
        np.arange(-reach, reach + _SHIFT_STEP / 2, _SHIFT_STEP)
        if np.ptp(along) > 0.2
        else np.zeros(1)
        for reach, along in zip(_FURTHEST_SHIFTS, poses.directions.T, strict=True)
    ]
    sharpness, best = np.zeros([len(each) for each in steps]), 0.0
    for of_place, turns in zip(sums.T, apart.transpose(1, 2, 0), strict=True):
        x, y, z = (phasors(np.outer(step, turn)) for step, turn in zip(steps, turns, strict=True))
        scores = np.abs((x[:, None] * y * of_place) @ z.T) ** 2
        sharpness, best = sharpness + scores**3, max(best, scores.max())
    sharpest = np.unravel_index(sharpness.argmax(), sharpness.shape)
    shift = np.array([step[index] for step, index in zip(steps, sharpest, strict=True)])
    return np.asarray(shift * wavelength_m * (best > least))


def _matches(
    at: Prediction, places: Floats, left: Complexes, powers: Floats
) -> Iterator[tuple[Complexes, Floats]]:
    """For each visit, the product of what `Fit.left_over` gives with an echo from each of `places`,
    and that echo's own power, as [port, place].
    """
    model, hertz, readings = at.model, at.frequency_hz, at.problem.readings
    waves_per_m, elements = hertz / SPEED_OF_LIGHT, coupled(model)
    poses, origin = readings.poses(model.geometry), np.array(model.geometry.origin_m)
    positions = model.positions_m * waves_per_m
    # The wavefront's bend is taken to be what it is straight ahead, times its mean over the stops.
    bend = phasors(-0.7 * _usual_curvature(at) * (positions**2).sum(axis=1) / waves_per_m / 2)
    currents = (left.conj() * at.gains) @ elements.coupling[0] * bend
    weights = (powers * np.abs(at.gains) ** 2).sum(axis=2)
    in_room = frame_at(*places.T[:2])[0]
    for visit, room in enumerate(poses.rooms):
        sights = in_room @ room
        pattern = lone_parts(elements.shared, sights, hertz, -1.0)
        pattern = pattern[:, 0] * phasors(sights @ origin * waves_per_m)
        sums = at_points(positions, currents[visit], *sights.T[:2]) * pattern
        yield sums, weights[visit, :, None] * np.abs(pattern) ** 2


def _best_matches(at: Prediction, left: Complexes, powers: Floats) -> Floats:
    """The places at which a matched filter finds most of what `Fit.left_over` gives."""
    flat, model = _search_grid(at).reshape(-1, 3), at.model
    sums, norms = np.zeros((1, 1), complex), np.zeros((1, 1))
    for of_visit, power in _matches(at, flat, left, powers):
        sums, norms = sums + of_visit, norms + power
    scores = (np.abs(sums) ** 2 / (norms + _DIM * np.max(norms))).sum(axis=0)
    width_deg, directions = _beamwidth_deg(at), _as_seen(at, flat)
    scores[_is_beside_the_probe(at, flat)] = 0
    for taken in _as_seen(at, echoes_of(model).places):
        scores[degrees_apart(directions, taken) < _APART * width_deg] = 0
    count = _MOST_TRIED // (at.fields[0].size * left.shape[1])
    return flat[_peaks(at, flat, scores, int(np.clip(count, 8, 200)), _APART)]


def _peaks(at: Prediction, places: Floats, scores: Floats, most: int, widths: float) -> list[int]:
    """The highest of `scores`, each more than so many beamwidths from those before it."""
    scores, directions, found = scores.copy(), _as_seen(at, places), list[int]()
    while len(found) < most and scores.max() > 0:
        found.append(int(scores.argmax()))
        scores[degrees_apart(directions, directions[found[-1]]) < widths * _beamwidth_deg(at)] = 0
    return found


def _as_seen(at: Prediction, places: Floats) -> Floats:
    """The directions of `places`, less any part that the readings cannot show."""
    return np.asarray(frame_at(*places.T[:2])[0] * [1, not _sees_one_plane(at), 1])


def _search_grid(at: Prediction) -> Floats:
    step = _STEP * _beamwidth_deg(at)
    azimuths = np.arange(-180, 180, step)
    if _sees_one_plane(at):
        cosines = np.arange(
            1 - np.radians(step) / 2, np.cos(np.radians(_STEEPEST_DEG)), -np.radians(step)
        )
        elevations = np.degrees(np.arccos(cosines))
    else:
        elevations = np.arange(-_STEEPEST_DEG, _STEEPEST_DEG + step / 2, step)
    return np.stack(
        np.broadcast_arrays(azimuths, elevations[:, None], _usual_curvature(at)), axis=-1
    )


def _beamwidth_deg(at: Prediction) -> float:
    across = 2 * radius_of(at.model.positions_m) * at.frequency_hz / SPEED_OF_LIGHT + 0.5
    return float(np.degrees(1 / max(across, 2)))


def _usual_curvature(at: Prediction) -> float:
    return 1 / (_FURTHER * (at.model.geometry.distance_m or np.inf))


def _sees_one_plane(at: Prediction) -> bool:
    return len(at.model.geometry.mount.axes) == 1 and is_collinear(at.model.positions_m)


def _with_echoes(model: BenchModel, echoes: Echoes) -> BenchModel:
    room = Room(float(coupled(model).frequencies_hz[0]), echoes)
    return replace(model, geometry=replace(model.geometry, rooms=(room,)))
