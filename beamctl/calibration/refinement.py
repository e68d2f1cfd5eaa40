"""`refine`: an array's weights, corrected by a few readings in the directions that matter.

Each weight has an error of its element's own, and one of its present phase state. The readings'
level is unknown, and so is their phase at each stop, which the turntable's centre would disturb.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import Effect, Prior
from beamctl.calibration.effects.chips import VisitedStates
from beamctl.calibration.effects.drift import level, stop_phases
from beamctl.calibration.effects.gains import GainChanges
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
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import Stop
from beamctl.range.response import Ports

_UNKNOWN_UNCERTAINTY, _LEAST_UNCERTAINTY = 0.15, 0.01
# Readings are trusted to this share of the peak, and this share of themselves. A characterized
# array's are trusted further, since the model then follows the probe's own path.
_NOISE, _REPEATABILITY, _CHARACTERIZED_REPEATABILITY = 4e-4, 0.02, 0.004
# As a multiple of the error that a characterization left.
_MOST_DRIFT = 20.0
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
    base = BenchModel(array.positions_m, array.element, seen.geometry, np.ones(array.size, complex))
    # The fit's gains then count from 1, and the peak is 1 on both sides.
    base = replace(base, changes=-float(np.log(np.abs(Prediction(problem, base).values[0, 0, 0]))))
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
