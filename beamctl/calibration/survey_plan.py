"""Where to stop, and which codes to send there, to characterize an array.

A first pass is enough for a clean bench. One that it shows to have troubles gets a second, at
stops between those of the first.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.effects.base import Part
from beamctl.calibration.effects.chips import deep_controls
from beamctl.calibration.probing import calibrated_control, nearest_codes
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Kind
from beamctl.model.geometry import is_collinear
from beamctl.model.units import Bools, Complexes, Floats, Ints
from beamctl.range.geometry import RangeGeometry

MAX_ELEMENTS = 400
# One state in this many is held back.
_HELD_EVERY = 8
# Sweeps for each unknown, at an effort of 1.
_SWEEPS_PER_UNKNOWN = 2.2
# Coupling is worth measuring out to this many wavelengths.
_NEIGHBOURHOOD = 2.0
# Unknowns of each element's own pattern, and of all that they share.
_OWN_UNKNOWNS, _SHARED_UNKNOWNS = 3, 30
_LEAST_STOPS = 12
# The second pass has this share of the first one's stops, and at most so many.
_FURTHER_SHARE, _MOST_FURTHER_STOPS = 0.75, 60
# Both passes' sweeps for each element, by the number of troubles; and the factor on those for an
# array that is surveyed over an area. Beyond so many elements, the beams average more errors away.
_SWEEPS_BY_TROUBLES, _OVER_AN_AREA, _MANY_ELEMENTS = (95, 115, 118, 155), 1.75, 100
MOST_TROUBLES = len(_SWEEPS_BY_TROUBLES) - 1
# States for each element that separate the channels at one stop, with phase and without.
_ANCHOR_STATES = {True: 1.25, False: 8.0}


@dataclass(frozen=True, eq=False)
class SurveyPlan:
    """`stops` [visit, axis] has the mount's own axes, and `codes` is [visit, state, channel].

    The first `anchors` visits are to one stop, and the last of those sends each of its states
    twice. So do some later visits with their first, to show the noise.
    """

    stops: Floats
    codes: Codes
    anchors: int

    @property
    def held(self) -> Bools:
        """The readings [visit, state] that are kept back to check the fit."""
        repeats = self.repeats
        held: Bools = np.arange(repeats.size).reshape(repeats.shape) % _HELD_EVERY == 3
        held[: self.anchors] = False
        return held & ~repeats

    @property
    def repeats(self) -> Bools:
        """The readings [visit, state] that have the codes of the one before."""
        alike = [(each[:, 1:] == each[:, :-1]).all(axis=2) for each in self.codes.values()]
        return np.pad(np.all(alike, axis=0), ((0, 0), (1, 0)))


@dataclass(frozen=True)
class Effort:
    """What a survey must learn, and with what. `scale` is the user's own factor on the sweeps."""

    array: PhasedArray
    has_phase: bool
    scale: float
    keep: Collection[Part]

    def states_per_visit(self, stops: int) -> int:
        """An even number, in proportion to the unknowns of the parts that are not kept."""
        sweeps = self._factor * _SWEEPS_PER_UNKNOWN * self._unknowns(self.keep)
        return 2 * max(int(np.ceil(sweeps / stops / 2)), 1)

    def anchors(self, states: int) -> int:
        """The visits to the first stop: until its states separate the channels, and once more."""
        return int(np.ceil((_ANCHOR_STATES[self.has_phase] * self.array.size + 4) / states)) + 1

    def sweeps_in_all(self, troubles: int) -> int:
        size, share = self.array.size, self._unknowns(self.keep) / self._unknowns(())
        sweeps = _SWEEPS_BY_TROUBLES[troubles] * min(size, np.sqrt(size * _MANY_ELEMENTS))
        area = 1 if is_collinear(self.array.positions_m) else _OVER_AN_AREA
        return int(sweeps * area * share * self._factor)

    @property
    def _factor(self) -> float:
        """Without phase, a reading tells half as much."""
        return self.scale * (1 if self.has_phase else 2)

    def _unknowns(self, keep: Collection[Part]) -> float:
        array, places = self.array, self.array.positions_wavelengths
        is_near = np.linalg.norm(places[:, None] - places, axis=-1) <= _NEIGHBOURHOOD
        unknowns: dict[Part, float] = {
            "design": is_near.sum() + _OWN_UNKNOWNS * array.size,
            "unit": array.size + sum(each.channels * each.bits for each in deep_controls(array)),
            "range": _SHARED_UNKNOWNS,
        }
        return sum(count for part, count in unknowns.items() if part not in keep)


def survey_stops(
    array: PhasedArray, geometry: RangeGeometry, reachable: Callable[[Floats], Bools]
) -> tuple[Floats, Floats]:
    """Each pass's stops [stop, axis], spread over all that the mount can reach."""
    calibrated_control(array)
    if array.size > MAX_ELEMENTS:
        raise InputError(f"characterizing takes up to {MAX_ELEMENTS} elements; use `calibrate`")
    choices = geometry.mount.survey(geometry.in_mount_frame(array.positions_m), geometry.distance_m)
    can_reach = reachable(choices.stops)
    further = min(int(_FURTHER_SHARE * choices.count), _MOST_FURTHER_STOPS)
    stops = choices.stops[can_reach][_spread(choices.marks[can_reach], choices.count + further)]
    if len(stops) < _LEAST_STOPS:
        raise InputError("the positioner's limits leave too few directions to characterize in")
    # Where there are no more stops, some are visited again.
    return stops[: choices.count], stops[-further:]


def plan_survey(
    array: PhasedArray, stops: Floats, anchors: int, states: int, seed: int
) -> SurveyPlan:
    """Adds random states to `stops`, which are in the order of measuring."""
    codes = _random_codes(array, len(stops), states, anchors - 1, np.random.default_rng(seed))
    for each in codes.values():
        each[anchors - 1, 1::2] = each[anchors - 1, ::2]
        if states >= _HELD_EVERY:
            each[anchors::2, 1] = each[anchors::2, 0]
    return SurveyPlan(stops, codes, anchors)


def extended(
    plan: SurveyPlan, array: PhasedArray, stops: Floats, sweeps: int, seed: int
) -> SurveyPlan:
    """The plan with visits to further `stops`, shared evenly, up to so many `sweeps` in all."""
    states = plan.held.shape[1]
    if (visits := sweeps // states - len(plan.stops)) < 1:
        return plan
    stops = stops[np.arange(visits) * len(stops) // visits]
    more = _random_codes(array, visits, states, 0, np.random.default_rng([seed, 1]))
    codes = {kind: np.vstack([each, more[kind]]) for kind, each in plan.codes.items()}
    return SurveyPlan(np.vstack([plan.stops, stops]), codes, plan.anchors)


def _random_codes(
    array: PhasedArray, visits: int, states: int, unattenuated: int, rng: np.random.Generator
) -> dict[Kind, Ints]:
    """The first few visits are `unattenuated`."""
    phasing, codes = calibrated_control(array), {}
    for kind, control in array.controls.items():
        chosen = np.full((visits, states, control.channels), control.table.codes[0], np.int32)
        for index, visit in enumerate(chosen):
            if control is phasing:
                visit[:] = nearest_codes(array, control, rng.random(visit.shape))
            elif index >= unattenuated and control in deep_controls(array):
                gains = control.states(array.frequency_hz)[0]
                visit[:] = _mostly_strong(gains, control.table.codes, visit.shape, rng)
        codes[kind] = chosen
    return codes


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
