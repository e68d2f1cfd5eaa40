"""`search`: codes chosen together, for the beam's goal rather than element by element."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import Excitation, mismatch
from beamctl.model.figures.metrics import pattern_metrics
from beamctl.model.progress import Progress, silent
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, Ints, from_db
from beamctl.quantize.asked_pattern import AskedPattern, kept_weights
from beamctl.quantize.band import at_frequency
from beamctl.quantize.cost import SearchCost
from beamctl.quantize.judging import Judge
from beamctl.quantize.level_trim import trim_levels, with_room
from beamctl.quantize.moves import Moves
from beamctl.quantize.null_polish import polish_nulls
from beamctl.quantize.rounding import round_codes
from beamctl.quantize.walks import Walk, batch_walk, tabu_walk
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.choosing import demerit
from beamctl.synthesis.limits import zone_checks
from beamctl.synthesis.multibeam import TOLERANCE_DB
from beamctl.synthesis.nulls import difference_null
from beamctl.synthesis.search_settings import SearchSettings

# Work is counted, never timed, so that a seed repeats on any machine.
_TABU_STEPS, _BATCH_STEPS = 800, 2500
_MOST_CHAINS, _CHAIN_DIRECTIONS = 12, 5000
_OFFSETS = 32
# Where each channel has its own states, every offset rounds differently, so a small array tries
# many. They run in heats, with this many times the final's chains.
_MOST_OFFSETS, _OFFSET_ELEMENTS, _HEAT_SHARE = 256, 4096, 10
_HEAT_STEPS, _FURTHER_HEATS, _WINNERS = 40, 5, 8
# Those starts also lean a little, by about this phase at the array's edge.
_TILT_RAD = 0.02
# Above this many element-direction pairs, only the fast transforms are used.
_DENSE_LIMIT = 1_000_000
_POLISHED, _NEAREST_STARTS = 5, 8
_WALKING_ROOM_DB = 2.0
_AS_LOW_AS_CAN_BE_DB = -60.0


def search_codes(
    array: PhasedArray,
    ideal: Excitation,
    goal: Goal,
    rounded: Codes,
    settings: SearchSettings,
    progress: Progress,
    near: Codes | None = None,
) -> Codes:
    """Never worse than `rounded`, which is among the candidates that are judged exactly.

    With `near` it starts from those codes, and for nulls changes only a few if that will do.
    """
    frequencies = settings.frequencies_hz(array.frequency_hz)
    wanted = [ideal.weights(array, each) for each in frequencies]
    if goal.keeps_pattern and goal.asked is not None:
        nearest = wanted[0]
        change = kept_weights(goal, nearest) / np.where(nearest == 0, 1, nearest)
        wanted = [each * change for each in wanted]
    plain = [array.weights(rounded, each) for each in frequencies]
    error = max(map(mismatch, wanted, plain))
    if array.size < 3 or (error < 1e-6 and len(frequencies) == 1 and array.feed.all()):
        return rounded
    goal = _for_codes(array, goal, error, plain[0])
    with one_thread():

        def costs_of(aimed: Goal) -> list[SearchCost]:
            return [
                SearchCost(*at_frequency(array, aimed, hertz, exact), exact, coarse, settings)
                for hertz, exact, coarse in zip(frequencies, wanted, plain, strict=True)
            ]

        # Half of their room, so that any two beams hold against each other too.
        band_costs = costs_of(with_room(goal, TOLERANCE_DB / 2))
        judge = Judge(band_costs, wanted, rounded, settings)
        if goal.aim.others:
            band_costs = costs_of(with_room(goal, _WALKING_ROOM_DB))
        if judge.leaves_nothing_to_gain:
            return rounded
        moves, rng = (
            Moves(array, rounded, frequencies, goal.phase_only),
            np.random.default_rng(settings.seed),
        )
        ceiling = float(from_db(judge.most_level_db - 0.3))
        count = min(max(round(_POLISHED * settings.effort), 1), 200)
        if not band_costs[0].nulls.any():
            count = 0

        def finished(found: list[Ints]) -> Codes:
            polished = []
            if goal.aim.others:
                progress("trimming levels", 0, 1)
                found = [*found[:_POLISHED], moves.positions(rounded)]
                found = [trim_levels(moves, band_costs[0], each) for each in found]
            for index in range(count):
                progress("deepening nulls", index, count)
                polished.append(
                    polish_nulls(moves, band_costs, found[index % len(found)], ceiling, rng)
                )
            progress("judging", 0, 1)
            return judge.best([moves.codes(each) for each in polished + found])

        if near is not None and count:
            codes = finished([moves.positions(near)])
            if judge.meets_the_limits(codes):
                return codes
        starts = _starts(array, ideal, goal, rng) if near is None else [near] * _MOST_CHAINS
        walk = _walked(moves, band_costs, starts, settings.effort, rng, progress)
        found = list(walk.best[np.argsort(walk.scores, kind="stable")])
        if goal.keeps_pattern and near is None:
            # The walk lowers the largest error. These have the least in all.
            starts.sort(key=lambda codes: mismatch(wanted[0], array.weights(codes)))
            found += map(moves.positions, starts[:_NEAREST_STARTS])
        return finished(found)


def best_of(array: PhasedArray, goal: Goal, ideal: Complexes, candidates: Sequence[Codes]) -> Codes:
    """The first of those that miss the limits least, and then do best on what the search lowers."""
    asked = AskedPattern(array, goal, kept_weights(goal, ideal)) if goal.keeps_pattern else None

    def rank(codes: Codes) -> tuple[float, float]:
        faults = demerit(array, goal, weights := array.weights(codes))
        return faults.shortfall_db, float(asked.errors_db(weights)[0]) if asked else faults.level_db

    return min(candidates, key=rank)


def _for_codes(array: PhasedArray, goal: Goal, rounding_error: float, rounded: Complexes) -> Goal:
    """Coarse devices get more room on a Gaussian's shape, and a difference beam keeps its null.

    A taper that the channels' errors spoil aims at the sidelobes that it would have without them.
    Phases that were fitted to masks are only a local optimum, so their sidelobes are no floor.
    """
    zones = []
    for zone in goal.zones:
        if zone.role == "shape" and zone.upper_db is not None:
            [check] = zone_checks(array.pattern(rounded), Goal(goal.aim, (zone,)))
            room = min(zone.upper_db + 1.5 * rounding_error, check.value or 0.0)
            zone = replace(zone, upper_db=room, lower_db=-room)
        zones.append(zone)
    level_db = goal.sidelobe_db
    if level_db is None and goal.asked is not None and not goal.keeps_pattern:
        level_db = pattern_metrics(array.pattern(goal.asked), goal.aim).sidelobe_db
    if goal.phase_only and any(zone.role == "mask" and zone.lower_db is not None for zone in zones):
        level_db = _AS_LOW_AS_CAN_BE_DB
    return replace(goal, zones=(*zones, *difference_null(goal.aim)), sidelobe_db=level_db)


def _starts(
    array: PhasedArray, ideal: Excitation, goal: Goal, rng: np.random.Generator
) -> list[Codes]:
    """The common phase and gain are free, and each choice of them rounds differently.

    Where the shifters differ too, low sidelobes are worth many more starts.
    """
    count, shifter = _OFFSETS, array.controls.get("phase")
    is_demanding = goal.sidelobe_db is not None or any(each.role != "null" for each in goal.zones)
    if is_demanding and shifter and len(shifter.table.at(array.frequency_hz)) > 1:
        count = int(np.clip(_OFFSET_ELEMENTS // array.size, _OFFSETS, _MOST_OFFSETS))
    turns = (np.arange(count) + rng.random(count)) / count
    offsets = zip([0.0, *2 * np.pi * turns], [0.0, *rng.uniform(-0.25, 0.5, count)], strict=True)
    tilts = np.zeros((count + 1, array.size))
    if count > _OFFSETS:
        places = array.positions_m - array.positions_m.mean(axis=0)
        tilts[1:] = rng.normal(0, _TILT_RAD, (count, 2)) @ places.T / np.abs(places).max()
    return [
        round_codes(
            array,
            replace(ideal, phases_rad=ideal.phases_rad + tilt),
            turn,
            gain_db,
            goal.phase_only,
        )[0]
        for tilt, (turn, gain_db) in zip(tilts, offsets, strict=True)
    ]


def _walked(
    moves: Moves,
    band_costs: list[SearchCost],
    starts: list[Codes],
    effort: float,
    rng: np.random.Generator,
    progress: Progress,
) -> Walk:
    trial = Walk(moves, band_costs, np.array([moves.positions(codes) for codes in starts]))
    weights = moves.weights(trial.positions)[..., :-1]
    fields = [
        np.array([each.sampled.forward(one) for one in own])
        for each, own in zip(band_costs, weights, strict=True)
    ]
    trial.look(fields, (np.abs(weights) ** 2).sum(axis=-1))
    ranked = trial.positions[np.argsort(trial.scores, kind="stable")]
    directions = len(band_costs[0].sampled.points)
    if directions * weights.shape[-1] > _DENSE_LIMIT:
        walk = Walk(moves, band_costs, ranked[:1])
        batch_walk(walk, max(int(_BATCH_STEPS * effort), 1), rng, progress)
        return walk
    work = directions * len(band_costs) * np.sqrt(moves.members.shape[1])
    chains = int(np.clip(_CHAIN_DIRECTIONS / work, 2, _MOST_CHAINS))
    if len(starts) > _OFFSETS + 1:
        ranked = _after_heats(
            Walk(moves, band_costs, ranked[: _HEAT_SHARE * chains]),
            max(int(_HEAT_STEPS * effort), 1),
            rng,
        )
    walk = Walk(moves, band_costs, ranked[:chains])
    tabu_walk(walk, max(int(_TABU_STEPS * effort), 1), rng, progress)
    return walk


def _after_heats(heat: Walk, steps: int, rng: np.random.Generator) -> Ints:
    """Positions, best first, from short walks side by side.

    A step of a coarse shifter is too large for a walk to take, since it pays only once the
    attenuators have followed. So later heats start from the winners with one such step forced.
    """
    moves, count = heat.moves, len(heat.positions)
    tabu_walk(heat, steps, rng, silent)
    found, scores = heat.best, heat.scores
    for _ in range(_FURTHER_HEATS):
        order = np.argsort(scores, kind="stable")
        firsts = np.unique(found[order, : moves.shifters], axis=0, return_index=True)[1]
        winners = found[order[np.sort(firsts)[:_WINNERS]]]
        reached, allowed, _ = moves.options(winners)
        chain, move = rng.permutation(np.argwhere(allowed & (moves.knob < moves.shifters)))[
            :count
        ].T
        starts, turned = winners[chain], (np.arange(len(chain)), moves.knob[move])
        starts[turned] = reached[chain, move]
        heat = Walk(moves, heat.band_costs, starts)
        heat.rested[turned] = steps
        tabu_walk(heat, steps, rng, silent)
        found, scores = np.vstack([found, heat.best]), np.append(scores, heat.scores)
    return np.asarray(found[np.argsort(scores, kind="stable")])
