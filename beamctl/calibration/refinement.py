"""`refine`: an array's weights, corrected by a few readings in the directions that matter.

Each weight has an error of its element's own, and one of its present phase state. The readings'
level is unknown, and so is their phase at each stop, which the turntable's centre would disturb.
A room that was learnt is part of what the readings are predicted to be, and no part of the array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import Effect, Prior
from beamctl.calibration.effects.chips import VisitedStates
from beamctl.calibration.effects.drift import level, stop_phases
from beamctl.calibration.effects.echoes import AddedFields
from beamctl.calibration.effects.gains import GainChanges
from beamctl.calibration.effects.leakage import Leakage
from beamctl.calibration.fit import Estimate, Fit, fit
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.readings import Readings
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import fit_excitation
from beamctl.model.states import StateTable
from beamctl.model.threads import one_thread
from beamctl.model.units import UV, Complexes, Document, Floats, to_db
from beamctl.quantize.rounding import round_codes
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.mounts import Stop
from beamctl.range.response import Ports, Radiating, response

_UNKNOWN_UNCERTAINTY, _LEAST_UNCERTAINTY = 0.15, 0.01
# Readings are trusted to this share of the peak, and this share of themselves. A characterized
# array's are trusted further, since the model then follows the probe's own path.
_NOISE, _REPEATABILITY, _CHARACTERIZED_REPEATABILITY = 4e-4, 0.02, 0.004
# As a multiple of the error that a characterization left.
_MOST_DRIFT = 20.0
# As shares of what was learnt: how far an echo and the leakage may usually have changed since, and
# the change in an echo that is worth a word.
_ECHO_SPREAD, _LEAKAGE_SPREAD, _NOTABLE_CHANGE = 0.1, 0.3, 0.5
_MOST_ECHOES = 12
_ECHO_CHANGES = "echoes' changes"
# The most that `room_codes` gives.
ROOM_READINGS = 3
_STARTS, _ERRORS_DRAWN, _FOCUSING_TURNS = 5, 64, 16


@dataclass(frozen=True, eq=False)
class Spot:
    stop: Stop
    codes: Codes
    value: complex


@dataclass(frozen=True)
class Circumstances:
    """What the readings were taken with, which says how far they show the far field."""

    geometry: RangeGeometry
    ports: Ports
    has_phase: bool
    is_characterized: bool
    is_gated: bool


@dataclass(frozen=True, eq=False)
class FarField:
    """A model's levels in some directions and their standard errors, as shares of its peak."""

    levels: Floats
    errors: Floats

    @property
    def expected_db(self) -> Floats:
        """The RMS of what each level may truly be, so no null is put deeper than its error."""
        return to_db(np.hypot(self.levels, self.errors))

    @property
    def at_worst_db(self) -> Floats:
        """What each level is under, with 95% confidence or more."""
        return to_db(self.levels + 2 * self.errors)

    @property
    def at_best_db(self) -> Floats:
        """What each level is over, with the same confidence."""
        return to_db(np.maximum(self.levels - 2 * self.errors, 0))

    def to_dict(self, rows: slice) -> Document:
        return {
            "far_field_db": float(self.expected_db[rows].max()),
            "uncertainty_db": float(to_db(self.errors[rows].max())),
            "at_worst_db": float(self.at_worst_db[rows].max()),
        }


@dataclass(frozen=True, eq=False)
class Correction:
    """The likeliest `array`, and the `fit` that it came from.

    `unfitted` is an error of each weight that no reading can lessen, as a share of it.
    """

    array: PhasedArray
    fit: Fit
    unfitted: float

    @property
    def has_the_room_changed(self) -> bool:
        changes = self.fit.estimate.unknowns.get(_ECHO_CHANGES)
        if changes is None:
            return False
        doubts = 3 * self.fit.standard_errors(_ECHO_CHANGES)
        return bool(np.any(np.abs(changes) > np.maximum(doubts, _NOTABLE_CHANGE)))

    def far_field(self, codes: Codes, peak: UV, points: Floats) -> FarField:
        """What `codes`, which were among those read, give at rows of (u, v)."""
        plain, every = self.fit.prediction.problem.array, np.vstack([peak, points])
        control = plain.phasing
        assert control is not None
        terms = plain.terms_at(every) * plain.element_at(every)[:, None] * plain.weights(codes)
        states = control.spread(control.table.index_of(codes[control.kind]), 0).astype(int)

        def factors(model: BenchModel) -> Complexes:
            errors = model.state_errors.get((control.kind,))
            return model.gains * (
                1 if errors is None else np.exp(errors[range(plain.size), states])
            )

        terms = terms[1:] / abs(terms[0] @ (found := factors(self.fit.model)))
        with one_thread():
            errors = self.fit.errors(factors, _ERRORS_DRAWN) @ terms.T
        variances = np.mean(np.abs(errors) ** 2, axis=0) + _NOISE**2
        variances += self.unfitted**2 * np.sum(np.abs(terms * found) ** 2, axis=1)
        return FarField(np.abs(terms @ found), np.sqrt(variances))


def corrected(array: PhasedArray, spots: Sequence[Spot], seen: Circumstances) -> Correction:
    """What `spots`, whose first is the peak, show of the array."""
    problem = Problem(readings := _readings(array, spots, seen), array)
    leakage = seen.geometry.leakage(array.frequency_hz, seen.ports)
    ones = np.ones(array.size, complex)
    base = BenchModel(array.positions_m, array.element, seen.geometry, ones, leakage=leakage)
    # The fit's gains then count from 1, and the peak is the same on both sides.
    scale = readings.values[0, 0, 0] / Prediction(problem, base).values[0, 0, 0]
    base = replace(base, changes=np.full((1, 1), np.log(scale)), leakage=scale * leakage)
    stated = array.uncertainty or _UNKNOWN_UNCERTAINTY
    spread = max(stated, _LEAST_UNCERTAINTY) / 2**0.5
    # An array may have drifted since it was characterized, so its gains may be further out.
    gains = Prior(
        np.full((array.size, 1), spread),
        0 if seen.is_characterized else -1,
        least=1,
        most=_MOST_DRIFT,
    )
    effects: list[Effect] = [GainChanges(gains), level(readings)]
    effects += _room_changes(Prediction(problem, base))
    control, states = array.phasing, None
    assert control is not None and readings.codes is not None
    if not control.continuous:
        effects.append(
            states := VisitedStates.of(control, readings.codes[control.kind][:, 0], spread)
        )
    stops = np.unique(readings.positions, axis=0, return_inverse=True)[1].ravel()
    if seen.has_phase:
        effects.append(stop_phases(stops))
    repeatability = _CHARACTERIZED_REPEATABILITY if seen.is_characterized else _REPEATABILITY
    variances = _NOISE**2 + (repeatability * np.abs(readings.values)) ** 2
    # What a characterization could not fit differs with direction, or is an echo. No change of the
    # weights mends it.
    unfitted = stated if seen.is_characterized else 0.0
    if not seen.is_gated:
        variances = variances + unfitted**2 * Prediction(problem, base).usual_powers

    def from_start(seed: int) -> Fit:
        """A null's phase is unknown, so its readings can be met in more than one way."""
        errors = np.random.default_rng(seed).normal(size=(array.size, 2)).view(complex)
        errors *= spread * min(seed, 1)
        values = Prediction(problem, replace(base, gains=np.exp(errors[:, 0]))).values
        sums = np.eye(stops.max() + 1)[stops].T @ (readings.values * values.conj()).ravel()
        start = Estimate({"gains": errors, "phases": np.angle(sums)[None] + 0j})
        return fit(problem, base, effects, start, variances=variances)

    with one_thread():
        best = min(map(from_start, range(_STARTS)), key=lambda each: each.cost)
    total = array.gain_errors(array.frequency_hz) * best.model.gains
    result = replace(array, channel_gains=StateTable(np.zeros(1, int), total[None, :, None]))
    if states is not None:
        factors = np.exp(states.errors(best.estimate.unknowns[states.name]))
        table = replace(control.table, gains=control.table.gains * factors)
        result = replace(
            result, controls={**array.controls, control.kind: replace(control, table=table)}
        )
    return Correction(result, best, unfitted)


def _room_changes(at: Prediction) -> list[Effect]:
    """A factor on each of the strongest echoes and on the leakage, in case they have changed.

    Warming alone turns the array's phase against the leakage.
    """
    model, readings, effects = at.model, at.problem.readings, list[Effect]()
    fields = _by_echo(
        model, model.geometry, readings.poses(model.geometry), at.frequency_hz, readings.ports
    )
    if count := fields.shape[-1]:
        groups = np.arange(count)[None]
        prior = Prior(np.full((1, count), _ECHO_SPREAD), groups, least=1, most=1 / _ECHO_SPREAD)
        effects.append(AddedFields(fields, prior, _ECHO_CHANGES))
    if size := float(np.abs(model.leakage).max()):
        prior = Prior(np.full((1, 1), _LEAKAGE_SPREAD * size), 0, least=1)
        effects.append(Leakage(np.ones((len(readings.values), 1, 1)), prior))
    elif (room := model.geometry.room_at(at.frequency_hz)) and room.unphased_leakage:
        stops = np.unique(readings.positions, axis=0, return_inverse=True)[1].ravel()
        size = room.unphased_leakage * float(np.abs(at.slow_factors).max())
        prior = Prior(np.full((1, stops.max() + 1), size))
        effects.append(Leakage(np.eye(stops.max() + 1)[stops, None], prior))
    return effects


def _by_echo(
    array: Radiating, geometry: RangeGeometry, poses: Poses, frequency_hz: float, ports: Ports
) -> Complexes:
    """What each of the strongest echoes adds to the response, as [stop, port, element, echo]."""
    direct = response(array, geometry.without_rooms(), poses, frequency_hz, ports)
    if (room := geometry.room_at(frequency_hz)) is None:
        return np.zeros((*direct.shape, 0), complex)
    echoes = room.echoes.strongest_first()
    added = np.zeros((*direct.shape, min(len(echoes), _MOST_ECHOES)), complex)
    for column in range(added.shape[-1]):
        alone = replace(room, echoes=echoes[np.array([column])])
        with_it = response(array, replace(geometry, rooms=(alone,)), poses, frequency_hz, ports)
        added[..., column] = with_it - direct
    return added


def room_codes(
    array: PhasedArray, codes: Codes, point: UV, pose: Poses, seen: Circumstances
) -> list[Codes]:
    """Codes that show how a learnt room now adds to the reading of `codes` from `pose`.

    They aim the beam at the two echoes that add most to it. The first are also sent with every
    phase reversed, which tells that echo from the leakage.
    """
    if seen.geometry.room_at(array.frequency_hz) is None:
        return []
    weights = array.weights(codes)
    paths = _by_echo(array, seen.geometry, pose, array.frequency_hz, seen.ports)[0, 0].T
    loudest = paths[np.argsort(-np.abs(paths @ weights))[: ROOM_READINGS - 1]]
    aimed = [np.abs(weights) * np.exp(-1j * np.angle(each)) for each in loudest]
    aimed.append(-(aimed[0] if aimed else weights))
    return [round_codes(array, fit_excitation(array, each, point))[0] for each in aimed]


def _readings(array: PhasedArray, spots: Sequence[Spot], seen: Circumstances) -> Readings:
    """Each spot is a visit of its own."""
    values = np.array([spot.value for spot in spots], complex) / abs(spots[0].value)
    return Readings(
        array.frequency_hz,
        tuple(spots[0].stop),
        np.array([list(spot.stop.values()) for spot in spots]),
        seen.ports,
        {kind: np.array([spot.codes[kind] for spot in spots])[:, None] for kind in array.controls},
        values[:, None, None],
        seen.has_phase,
        np.zeros((len(spots), 1), bool),
        np.zeros(len(spots), int),
        is_one_sided=True,
    )


def focused_codes(
    array: PhasedArray, codes: Codes, point: UV, paths: Complexes
) -> tuple[list[Codes], Codes]:
    """Codes with which a near probe, along `paths`, sees the far field of `codes` at `point`.

    Each element then adds its share in the same phase, so an error in it shows in the same way.
    They come quietest first; with them come codes aimed at the probe, which show its phase.
    """
    weights = array.weights(codes)
    turn = np.exp(1j * np.angle(array.terms_at(np.array([point]))[0] * paths.conj()))
    focused = fit_excitation(array, weights * turn, point)
    offsets = 2 * np.pi * np.arange(_FOCUSING_TURNS) / (_FOCUSING_TURNS + 1)
    choices = [round_codes(array, focused, each)[0] for each in offsets]
    aimed = fit_excitation(array, np.abs(weights) * np.exp(-1j * np.angle(paths)), point)
    choices.sort(key=lambda each: abs(array.weights(each) @ paths))
    return choices, round_codes(array, aimed)[0]
