"""Where to stop, and which codes to send there, to characterize an array."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.probing import calibrated_control, deep_controls, nearest_codes
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.directions import frame_at, rolled
from beamctl.model.geometry import is_line
from beamctl.model.units import Bools, Complexes, Floats, Ints
from beamctl.range.geometry import RangeGeometry, centre_of

MAX_ELEMENTS = 400
_WIDEST_DEG, _WIDEST_SCANNED_DEG = 86.0, 68.0
# One stop in this many is held back.
_HELD_EVERY = 8
# Sweeps for each unknown, at an effort of 1.
_SWEEPS_PER_UNKNOWN = 2.2
# Coupling is worth measuring out to this many wavelengths.
_NEIGHBOURHOOD = 2.0
_LEAST_STOPS, _STOPS_PER_ELEMENT = 12, 3.5


@dataclass(frozen=True, eq=False)
class SurveyPlan:
    """`stops` [visit, axis] has the mount's own axes, and `codes` is [visit, state, channel].

    The first `anchors` visits are to one stop, and the last of those sends each of its states
    twice.
    """

    stops: Floats
    codes: Codes
    anchors: int
    held: Bools


def survey_stops(
    array: PhasedArray, geometry: RangeGeometry, reachable: Callable[[Floats], Bools]
) -> Floats:
    """Stops [stop, axis] spread over all that the mount can reach, from the one nearest boresight.

    A channel's pattern is smooth about its own place, so a large array needs few more than a small.
    """
    calibrated_control(array)
    if array.size > MAX_ELEMENTS:
        raise InputError(f"characterizing takes up to {MAX_ELEMENTS} elements; use `calibrate`")
    along = int(np.clip(_STOPS_PER_ELEMENT * array.size, _LEAST_STOPS, 60))
    # Even a few elements need enough stops to show the pattern that they share.
    across = int(np.clip(max(4 * array.size, min(6 * array.size, 54)), 36, 150))
    if geometry.mount == "scanner":
        candidates, places, share = _over_a_plane(array, geometry)
        count = int(across * share)
    else:
        angles = np.linspace(-_WIDEST_DEG, _WIDEST_DEG, 173)
        others = angles[::2, None] if geometry.mount != "azimuth" else 0.0
        own = frame_at(angles, others)[0].reshape(-1, 3)
        own = own[own[:, 2] >= np.cos(np.radians(_WIDEST_DEG + 0.01))]
        directions = rolled(own, geometry.cut_phi_deg)
        candidates = geometry.stops_towards(directions).round(1)
        # Between even steps of angle and of its sine, which would leave the horizon bare.
        places = directions[:, :2] * (1 + 0.35 * (1 - directions[:, 2:]))
        count = along if geometry.mount == "azimuth" else across
        if is_line(array.positions_m) and geometry.mount != "azimuth":
            # Off its own plane, a line shows only the element's pattern.
            places, count = places * [1, 0.15], along + along // 4
    can_reach = reachable(candidates)
    chosen = _spread(places[can_reach], count)
    if len(chosen) < _LEAST_STOPS:
        raise InputError("the positioner's limits leave too few directions to characterize in")
    return candidates[can_reach][chosen]


def plan_survey(array: PhasedArray, stops: Floats, effort: float, seed: int) -> SurveyPlan:
    """Adds random states to `stops`, which are in the order of measuring."""
    rng, places = np.random.default_rng(seed), array.positions_wavelengths
    neighbours = np.mean(
        np.sum(np.linalg.norm(places[:, None] - places, axis=-1) <= _NEIGHBOURHOOD, axis=1)
    )
    unknowns = (
        array.size * (neighbours + 4)
        + sum(each.channels * each.bits for each in deep_controls(array))
        + 30
    )
    states = 2 * max(int(np.ceil(effort * _SWEEPS_PER_UNKNOWN * unknowns / len(stops) / 2)), 1)
    anchors = int(np.ceil((1.25 * array.size + 4) / states)) + 1
    stops = np.vstack([np.repeat(stops[:1], anchors - 1, axis=0), stops])
    shape, phasing, codes = (len(stops), states), calibrated_control(array), {}
    for kind, control in array.controls.items():
        own = np.full((*shape, control.channels), control.table.codes[0])
        if control is phasing:
            turns = rng.random((own.size // control.channels, control.channels))
            own = nearest_codes(array, control, turns).reshape(own.shape)
        elif control in deep_controls(array):
            own[anchors - 1 :] = _mostly_strong(
                control.states(array.frequency_hz)[0],
                control.table.codes,
                own[anchors - 1 :].shape,
                rng,
            )
        own[anchors - 1, 1::2] = own[anchors - 1, ::2]
        codes[kind] = own
    held = (np.arange(len(stops)) - anchors) % _HELD_EVERY == 2
    held[:anchors] = False
    return SurveyPlan(stops, codes, anchors, held)


def _mostly_strong(
    gains: Complexes, codes: Ints, shape: tuple[int, ...], rng: np.random.Generator
) -> Ints:
    """Attenuator codes, of which those that pass more signal are drawn more often."""
    chances = np.maximum(np.abs(gains) / np.abs(gains).max(), 0.1) ** 0.5
    return np.asarray(rng.choice(codes, shape, p=chances / chances.sum()))


def _over_a_plane(array: PhasedArray, geometry: RangeGeometry) -> tuple[Floats, Floats, float]:
    """A scanner's possible stops in mm, places that spread them, and a factor on their number."""
    assert geometry.distance_m is not None
    height = geometry.distance_m - geometry.origin_m[2]
    own = rolled(
        np.pad(array.positions_m, ((0, 0), (0, 1))) + geometry.origin_m, -geometry.cut_phi_deg
    )[:, :2]
    half, margin = np.ptp(own, axis=0) / 2, height * np.tan(np.radians(_WIDEST_SCANNED_DEG))
    steps = np.linspace(-1, 1, 101)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * (half + margin)
    over = np.clip(offsets, -half, half)
    beyond = offsets - over
    places = over / height + beyond / np.hypot(
        np.linalg.norm(beyond, axis=1, keepdims=True), height
    )
    return (
        (1000 * (centre_of(own) + offsets)).round(1),
        places,
        float(np.prod(1 + half / height) ** 0.5),
    )


def _spread(places: Floats, count: int) -> list[int]:
    """Each next place is the one furthest from all those before it."""
    if not len(places):
        return []
    chosen = [int(np.linalg.norm(places, axis=1).argmin())]
    apart = np.linalg.norm(places - places[chosen[0]], axis=1)
    while len(chosen) < count and apart.max() > 1e-3:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return chosen
