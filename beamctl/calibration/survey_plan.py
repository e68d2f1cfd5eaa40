"""Where to stop, and which codes to send there, to characterize an array."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.effects.base import Part
from beamctl.calibration.effects.chips import deep_controls
from beamctl.calibration.probing import calibrated_control, nearest_codes
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.units import Bools, Complexes, Floats, Ints
from beamctl.range.geometry import RangeGeometry

MAX_ELEMENTS = 400
# One stop in this many is held back.
_HELD_EVERY = 8
# Sweeps for each unknown, at an effort of 1.
_SWEEPS_PER_UNKNOWN = 2.2
# Coupling is worth measuring out to this many wavelengths.
_NEIGHBOURHOOD = 2.0
# Unknowns of each element's own pattern, and of all that they share.
_OWN_UNKNOWNS, _SHARED_UNKNOWNS = 3, 30
_LEAST_STOPS = 12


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
    """Stops [stop, axis] spread over all that the mount can reach, from boresight outwards."""
    calibrated_control(array)
    if array.size > MAX_ELEMENTS:
        raise InputError(f"characterizing takes up to {MAX_ELEMENTS} elements; use `calibrate`")
    choices = geometry.mount.survey(geometry.in_mount_frame(array.positions_m), geometry.distance_m)
    can_reach = reachable(choices.stops)
    chosen = _spread(choices.marks[can_reach], choices.count)
    if len(chosen) < _LEAST_STOPS:
        raise InputError("the positioner's limits leave too few directions to characterize in")
    return choices.stops[can_reach][chosen]


def states_per_visit(array: PhasedArray, stops: int, effort: float, keep: Collection[Part]) -> int:
    """An even number, in proportion to the unknowns of the parts that are not kept."""
    places = array.positions_wavelengths
    is_near = np.linalg.norm(places[:, None] - places, axis=-1) <= _NEIGHBOURHOOD
    unknowns: dict[Part, float] = {
        "design": is_near.sum() + _OWN_UNKNOWNS * array.size,
        "unit": array.size + sum(each.channels * each.bits for each in deep_controls(array)),
        "range": _SHARED_UNKNOWNS,
    }
    free = sum(count for part, count in unknowns.items() if part not in keep)
    return 2 * max(int(np.ceil(effort * _SWEEPS_PER_UNKNOWN * free / stops / 2)), 1)


def with_anchors(array: PhasedArray, stops: Floats, states: int) -> tuple[Floats, int]:
    """Repeats the first stop until its states separate the channels, and then once more."""
    anchors = int(np.ceil((1.25 * array.size + 4) / states)) + 1
    return np.vstack([np.repeat(stops[:1], anchors - 1, axis=0), stops]), anchors


def plan_survey(
    array: PhasedArray, stops: Floats, anchors: int, states: int, seed: int
) -> SurveyPlan:
    """Adds random states to `stops`, which are in the order of measuring."""
    rng, shape = np.random.default_rng(seed), (len(stops), states)
    phasing, codes = calibrated_control(array), {}
    for kind, control in array.controls.items():
        chosen = np.full((*shape, control.channels), control.table.codes[0], np.int32)
        for index, visit in enumerate(chosen):
            if control is phasing:
                visit[:] = nearest_codes(array, control, rng.random(visit.shape))
            elif index >= anchors - 1 and control in deep_controls(array):
                gains = control.states(array.frequency_hz)[0]
                visit[:] = _mostly_strong(gains, control.table.codes, visit.shape, rng)
        chosen[anchors - 1, 1::2] = chosen[anchors - 1, ::2]
        codes[kind] = chosen
    held = (np.arange(len(stops)) - anchors) % _HELD_EVERY == 2
    held[:anchors] = False
    return SurveyPlan(stops, codes, anchors, held)


def _mostly_strong(
    gains: Complexes, codes: Ints, shape: tuple[int, ...], rng: np.random.Generator
) -> Ints:
    """Attenuator codes, of which those that pass more signal are drawn more often."""
    chances = np.maximum(np.abs(gains) / np.abs(gains).max(), 0.1) ** 0.5
    return np.asarray(rng.choice(codes, shape, p=chances / chances.sum()))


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
