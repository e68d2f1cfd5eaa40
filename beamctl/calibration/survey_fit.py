"""A survey's readings at one frequency → a fitted model of the bench, in stages.

Each stage starts where the one before it ended. A plain set of effects comes first. If that leaves
more than the noise, all that a real lab adds is fitted too, and the room is searched for echoes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.channels import through_one_port
from beamctl.calibration.effects.base import Effect, Part, Prior, rms
from beamctl.calibration.effects.board import BoardRadiation, board_radiation
from beamctl.calibration.effects.chips import bit_effects, element_effects, state_effects
from beamctl.calibration.effects.coupling import coupled, coupling_effects
from beamctl.calibration.effects.drift import drift, flex, level, warming
from beamctl.calibration.effects.echoes import (
    ECHO_EFFECTS,
    EchoStrengths,
    borne_out,
    echo_blur,
    echo_effects,
    echoes_of,
    likeliest_echoes,
    likeliest_shift,
)
from beamctl.calibration.effects.gains import GainChanges
from beamctl.calibration.effects.leakage import leakage
from beamctl.calibration.effects.mount import Play, Tilt, play, tilt
from beamctl.calibration.effects.patterns import as_stated, pattern_effects
from beamctl.calibration.effects.placement import FAR_M, HELD, Distance, placement_effects
from beamctl.calibration.first_guess import cut_of, rough_geometry, towards_the_probe
from beamctl.calibration.fit import DEEPEST_FLOOR, Estimate, Fit, fit
from beamctl.calibration.one_stop import fit_gains
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import Calibration, LearntDesign, LearntUnit
from beamctl.model.array import PhasedArray
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import shared_pattern
from beamctl.model.elements.fitted import FittedElement
from beamctl.model.geometry import is_collinear
from beamctl.model.interpolation import at_frequency
from beamctl.model.units import SPEED_OF_LIGHT, Complexes
from beamctl.range.geometry import RangeGeometry

_ROUNDS = 16
# Further rounds gain little that the beam of so many elements would show.
_LARGE, _ROUNDS_IF_LARGE, _SEARCHES_IF_LARGE = 200, 7, 1
# A fit that leaves no more than this multiple of a repeat's noise has explained everything.
# Nor are a real lab's effects kept unless they leave less than this share of the rest.
_EXPLAINED, _IMPROVED = 1.2, 0.88
# How far, in nepers and radians, a gain may be from what the first stop showed.
_GAIN_SPREAD = 1.0
# An outline is fitted to so many readings for each element, and so many more at each visit.
_OUTLINE_READINGS, _OUTLINE_STATES = 8, 8
# A stated distance is given up if the fitted one is so many standard errors beyond what a tape
# measure may be out by. The errors of a fit with no board flatter it, so that takes many more.
_RULED_OUT, _RULED_OUT_IF_PLAIN, _TAPE_SHARE = 4.5, 15.0, 0.03
# The room is searched so many times, for so many echoes each time and in all. Each search is
# followed by so many rounds.
_SEARCHES, _NEW_ECHOES, _MOST_ECHOES, _ROUNDS_AFTER_A_SEARCH = 4, 6, 24, 3
# An echo is tried if it would lower the cost by the first, and is kept if its strength is the
# second in standard errors. Noise alone gives about a third of each, somewhere in the room.
_WORTH_TRYING, _WORTH_KEEPING = 12.0, 3.0
# Without phase, the array is shifted on its mount for an echo that would take so much.
_WORTH_SHIFTING = 25.0
# A rough fit bears a stated distance out if their bends differ by this share, or by so many turns.
_NEAR_SHARE, _NEAR_TURNS = 0.4, 0.02
# A board that radiates less than this share of the field only slows planning down.
_FAINT_BOARD = 2e-3
# A board that is not quite as its model has it passes for a tilt of up to this.
_BOARDS_TILT_DEG = 0.08
_EARLIER = "the active calibration"


@dataclass(frozen=True, eq=False)
class Survey:
    """Readings whose first `anchors` visits are to one stop. `noise` is that of a repeat."""

    readings: Readings
    anchors: int
    noise: float | None = None


@dataclass(frozen=True)
class Characterizing:
    """`geometry` is what the bench states. The parts to `keep` are those of `earlier`.

    A job that `is_hasty` looks only for the strong echoes, which is enough to judge a bench by.
    """

    array: PhasedArray
    geometry: RangeGeometry
    earlier: Calibration | None = None
    keep: frozenset[Part] = frozenset()
    is_gated: bool = False
    is_hasty: bool = False

    @property
    def known_unit(self) -> LearntUnit | None:
        """The chips' tables as far as they are kept: whole, or only what all of them share."""
        if self.earlier is None or not self.keep & {"unit", "design"}:
            return None
        return self.earlier.unit if "unit" in self.keep else self.earlier.unit.as_usual()

    @property
    def known_design(self) -> LearntDesign | None:
        return self.earlier.design if self.earlier and "design" in self.keep else None

    @property
    def known_range(self) -> RangeGeometry | None:
        is_kept = self.earlier and "range" in self.keep
        return self.earlier.geometry_for(self.geometry) if self.earlier and is_kept else None

    def known_range_at(self, frequency_hz: float) -> RangeGeometry | None:
        """It has a room only if one was learnt at this frequency, and gated as this survey is."""
        if (known := self.known_range) is None:
            return None
        room = known.room_at(frequency_hz)
        return replace(known, rooms=(room,) if room and room.is_gated == self.is_gated else ())


@dataclass(frozen=True, eq=False)
class FittedSurvey:
    """The `final` fit has every reading, and `checked` is one that had not seen those held back.

    `noise` is that of a repeat, on the readings' scale in these fits, and `at_one_stop` is the miss
    of gains alone at the first stop. A bench `is_plain` if it needed none of a real lab's effects.
    """

    final: Fit
    checked: Prediction
    noise: float | None
    at_one_stop: float
    is_plain: bool


def fit_survey(
    job: Characterizing,
    survey: Survey,
    polarizations: Complexes | None,
    checkpoint: Callable[[], None],
) -> FittedSurvey:
    """`polarizations` are the parts of the field that are fitted, as `FittedElement` has them."""
    unit, readings = job.known_unit, survey.readings.normalized()
    problem = Problem(readings, unit.with_its_chips(job.array, _EARLIER) if unit else job.array)
    noise = survey.noise and survey.noise / rms(survey.readings.values)
    stages = _Stages(job, problem, checkpoint)
    plain, at_one_stop = first_model(job, problem, survey.anchors, polarizations)
    outline = stages.outline(plain)
    distance = next((each for each in plain.effects if isinstance(each, Distance)), None)
    fitted = stages.run(problem, replace(plain, estimate=Estimate(outline.estimate.unknowns)))
    is_plain = fitted.noise <= _EXPLAINED * max(noise or 0, stages.least_noise)
    if not is_plain:
        start = Start(plain.base, plain.effects, Estimate(outline.estimate.unknowns))
        # A large array shows its distance plainly.
        is_weakly_seen = distance and job.array.size < _LARGE
        if (
            distance
            and is_weakly_seen
            and _is_near_enough(distance, fitted.model.geometry, job.geometry)
        ):
            start = _at_the_stated_distance(start, outline, job.geometry)
        simpler, plain_noise = _after(fitted), fitted.noise
        del fitted, outline
        fitted = stages.in_a_real_lab(start.adding(lab_effects(job, problem, plain.base)))
        if is_plain := fitted.noise > _IMPROVED * plain_noise:
            fitted = stages.run(problem, simpler)
    start = _after(fitted).without(*_not_borne_out(fitted))
    if distance:
        start = stages.with_a_settled_distance(start, fitted, distance, job.geometry)
    checked = fitted.prediction
    del fitted
    return FittedSurvey(
        stages.run(problem, start, uses_held=True), checked, noise, at_one_stop, is_plain
    )


@dataclass(frozen=True, eq=False)
class Start:
    """What a stage starts from."""

    base: BenchModel
    effects: Sequence[Effect]
    estimate: Estimate

    @property
    def model(self) -> BenchModel:
        model = self.base
        for each in self.effects:
            zeros = np.zeros(each.prior.spreads.shape, complex)
            model = each.applied(model, self.estimate.unknowns.get(each.name, zeros))
        return model

    def adding(self, effects: Sequence[Effect]) -> "Start":
        return replace(self, effects=[*self.effects, *effects])

    def without(self, *names: str) -> "Start":
        effects = [each for each in self.effects if each.name not in names]
        return Start(self.base, effects, self.estimate.without(*names))


def _after(fitted: Fit) -> Start:
    return Start(fitted.base, fitted.effects, fitted.estimate)


class _Stages:
    def __init__(
        self, job: Characterizing, problem: Problem, checkpoint: Callable[[], None]
    ) -> None:
        self._problem, self._checkpoint, size = problem, checkpoint, job.array.size
        self.least_noise = DEEPEST_FLOOR * math.sqrt(size)
        self._rounds = _ROUNDS if size < _LARGE else _ROUNDS_IF_LARGE
        self._searches = _SEARCHES if size < _LARGE else _SEARCHES_IF_LARGE
        if job.is_hasty:
            self._searches = 0
        readings, self._thinned = problem.readings, problem
        self._kept_range = kept = job.known_range_at(readings.frequency_hz)
        self._has_a_room = readings.codes is not None and not (
            job.geometry.mount.is_planar or (kept and kept.rooms)
        )
        if readings.codes is not None:
            states = _OUTLINE_READINGS * size // len(readings.values) + _OUTLINE_STATES
            states *= 1 if readings.has_phase else 3
            self._thinned = Problem(readings.of_states(slice(states)), problem.array)

    def run(
        self, problem: Problem, start: Start, rounds: int | None = None, uses_held: bool = False
    ) -> Fit:
        base = start.base
        # Without phase, only the echoes show that of the elements, so the two are fitted together.
        if self._has_a_room and problem is self._problem and problem.readings.has_phase:
            base = replace(base, echoing=coupled(start.model))
        return fit(
            problem,
            base,
            start.effects,
            start.estimate,
            rounds=rounds or self._rounds,
            least_noise=self.least_noise,
            uses_held=uses_held,
            checkpoint=self._checkpoint,
        )

    def outline(self, start: Start) -> Fit:
        """The gains and what all the elements share, from a few states of each visit.

        The first guess may be far out, and these steps are cheap.
        """
        few = [each for each in start.effects if 1 in each.prior.spreads.shape]
        return self.run(self._thinned, replace(start, effects=few), _ROUNDS)

    def in_a_real_lab(self, start: Start) -> Fit:
        """Strong echoes are looked for in the outline, before the elements can take them in."""
        outline = self.outline(start)
        if self._has_a_room and not (self._problem.readings.has_phase or self._kept_range):
            geometry = start.base.geometry.moved(likeliest_shift(outline, _WORTH_SHIFTING))
            start = replace(
                start, base=replace(start.base, geometry=geometry), estimate=outline.estimate
            )
            outline = self.outline(start)
        if self._has_a_room:
            outline = self._with_echoes(outline, _SEARCHES // 2)
            start = start.adding([each for each in outline.effects if each.name in ECHO_EFFECTS])
            start = start.adding(echo_blur(outline.prediction, echoes_of(outline.model)))
        start = replace(start, estimate=Estimate(outline.estimate.unknowns))
        if any(isinstance(each, BoardRadiation) for each in start.effects):
            # Free gains would grow just to make the board's many unknowns small. Each element's own
            # pattern takes up what is left of them.
            gains = outline.model.gains
            start = replace(start, base=replace(start.base, gains=gains)).without(GainChanges.name)
            start = start.adding([GainChanges(Prior(np.full((len(gains), 1), HELD)))])
        fitted = self.run(self._problem, start)
        return self._with_echoes(fitted, self._searches) if self._has_a_room else fitted

    def with_a_settled_distance(
        self, start: Start, fitted: Fit, distance: Distance, stated: RangeGeometry
    ) -> Start:
        """The bench's distance, unless the readings clearly rule it out.

        A distance is only weakly seen, so any small fault of the model drags a free one about.
        """
        held = None
        if distance not in start.effects:
            held, fitted = start, self.run(self._problem, start.adding([distance]), 2)
            start = _after(fitted)
        apart = abs(distance.bend(stated) - distance.bend(fitted.model.geometry))
        apart -= _TAPE_SHARE * distance.bend(stated)
        errors = _RULED_OUT if coupled(fitted.model).board else _RULED_OUT_IF_PLAIN
        if apart > errors * fitted.standard_errors(distance.name).item():
            return start
        return held or _at_the_stated_distance(start, fitted, stated)

    def _with_echoes(self, fitted: Fit, searches: int) -> Fit:
        """Drops the echoes that the fit does not bear out, and adds those that it has left."""
        for search in range(searches + 1):
            at, echoes = fitted.prediction, echoes_of(fitted.model)
            kept = echoes[borne_out(fitted, _WORTH_KEEPING)]
            room = min(_NEW_ECHOES, _MOST_ECHOES - len(kept)) if search < searches else 0
            places, gains = likeliest_echoes(fitted, room)
            places = places[gains > _WORTH_TRYING]
            if not len(places) and len(kept) == len(echoes):
                break
            start = _after(fitted).without(*ECHO_EFFECTS)
            start = start.adding(echo_effects(at, np.vstack([kept.places, places])))
            if at.problem is self._problem:
                start = start.adding(echo_blur(at, kept))
            if len(kept):
                strengths = np.pad(kept.strengths, ((0, len(places)), (0, 0), (0, 0)))
                unknowns = {**start.estimate.unknowns, EchoStrengths.name: strengths.reshape(1, -1)}
                start = replace(start, estimate=replace(start.estimate, unknowns=unknowns))
            fitted = self.run(at.problem, start, _ROUNDS_AFTER_A_SEARCH)
            if not len(places):
                break
        return fitted


def _is_near_enough(distance: Distance, found: RangeGeometry, stated: RangeGeometry) -> bool:
    bends = distance.bend(found), distance.bend(stated)
    return bool(np.ptp(bends) < max(_NEAR_SHARE * max(bends), _NEAR_TURNS))


def _at_the_stated_distance(start: Start, free: Fit, stated: RangeGeometry) -> Start:
    """The gains are turned so that the first stop reads as it did."""
    at, distance_m = free.prediction, stated.distance_m or FAR_M
    held = at.response_on(replace(free.model.geometry, distance_m=distance_m))
    turns = np.exp(1j * np.angle((at.response * held.conj())[0].sum(axis=0)))
    geometry = replace(start.base.geometry, distance_m=distance_m)
    base = replace(start.base, geometry=geometry, gains=start.base.gains * turns)
    return replace(start, base=base).without(Distance.name)


def _not_borne_out(fitted: Fit) -> list[str]:
    """The effects that are better left out, since later work would have to allow for them."""
    names = []
    for each in fitted.effects:
        found = fitted.estimate.unknowns[each.name]
        if isinstance(each, BoardRadiation):
            if each.share(found, fitted.prediction) < _FAINT_BOARD:
                names.append(each.name)
        elif isinstance(each, Tilt | Play):
            errors = _WORTH_KEEPING * fitted.standard_errors(each.name)
            has_a_board = isinstance(each, Tilt) and coupled(fitted.model).board
            least = _BOARDS_TILT_DEG if has_a_board else each.least
            if np.all(np.abs(found) < np.maximum(errors, least)):
                names.append(each.name)
    return names


def first_model(
    job: Characterizing, problem: Problem, anchors: int, polarizations: Complexes | None
) -> tuple[Start, float]:
    """The model to start from, with the effects that any bench has; and the first stop's miss."""
    readings, array, hertz = problem.readings, problem.array, problem.readings.frequency_hz
    anchored, model = through_one_port(array, job.geometry, readings.of_visits(slice(anchors)))
    if readings.codes is None:
        at_first_stop, miss = anchored.values[0, :, 0], 0.0
    else:
        others = [leakage(anchored)] if readings.has_phase else []
        found = fit_gains(Problem(anchored.normalized(), array), model, others).fit
        at_first_stop, miss = found.prediction.fields[0, 0] * rms(anchored.values), found.noise
    port = readings.of_visits(slice(anchors)).strongest_port
    geometry = job.known_range_at(hertz) or rough_geometry(
        problem.of_port(port), at_first_stop, job.geometry
    )
    cut_phi_deg = cut_of(towards_the_probe(readings, geometry, array.positions_m))
    effects: list[Effect] = []
    if design := job.known_design:
        elements = design.elements.at(hertz)
    else:
        shared = as_stated(
            shared_pattern(array.element), polarizations, hertz, cut_phi_deg is not None
        )
        elements = CoupledElements(shared, np.array([hertz]), _stated_coupling(array, hertz)[None])
        effects += pattern_effects(shared, array.size, cut_phi_deg, readings.has_phase)
        effects += coupling_effects(array.pattern(array.feed, hertz).positions_wavelengths)
    model = BenchModel(array.positions_m, elements, geometry, model.gains)
    gains = at_first_stop / Prediction(problem, model).response[0, port]
    if job.earlier and "unit" in job.keep:
        known = at_frequency(job.earlier.unit.gains, job.earlier.unit.frequencies_hz, hertz)
        gains = known * np.vdot(known, gains) / np.vdot(known, known)
        effects.append(replace(level(readings), part="design" if "range" in job.keep else "range"))
    model = replace(model, gains=gains)
    effects += [
        GainChanges(Prior(np.full((array.size, 1), _GAIN_SPREAD))),
        *placement_effects(model, hertz, cut_phi_deg, readings.has_phase),
    ]
    if readings.codes is not None:
        # The elements' own patterns would take in a slight tilt, and leave no sign of it.
        effects.append(tilt(cut_phi_deg is not None, is_collinear(array.positions_m)))
        # With no constant among them, the chips' errors cannot stand in for the gains.
        effects += [
            replace(each, table=each.table - each.table.mean(axis=0))
            for each in (*bit_effects(array), *element_effects(array))
        ]
        effects = [each for each in effects if each.part not in job.keep]
        effects += [leakage(readings), drift(readings)]
    return Start(model, effects, Estimate()), miss


def lab_effects(job: Characterizing, problem: Problem, base: BenchModel) -> list[Effect]:
    """What real boards, chips and mounts add. A kept range still bends its cable and warms up."""
    readings, array, shared = problem.readings, problem.array, coupled(base).shared
    assert isinstance(shared, FittedElement)
    effects: list[Effect] = [
        board_radiation(
            array.positions_m, SPEED_OF_LIGHT / array.frequency_hz, shared.terms.shape[1]
        )
    ]
    if readings.codes is None:
        return effects
    effects += state_effects(array)
    if not readings.is_one_sided:
        effects.append(play(base.geometry))
    kept = [each for each in effects if each.part not in job.keep]
    return [*kept, flex(readings), warming(readings, array.size)]


def _stated_coupling(array: PhasedArray, frequency_hz: float) -> Complexes:
    if not isinstance(stated := array.element, CoupledElements):
        return np.eye(array.size, dtype=complex)
    coupling = at_frequency(stated.coupling, stated.frequencies_hz, frequency_hz)
    return np.asarray(coupling / coupling.diagonal()[:, None])
