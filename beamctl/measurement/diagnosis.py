"""Why a measurement differs from its prediction: the likeliest single cause, and its evidence."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from beamctl.measurement.comparison import Comparison
from beamctl.measurement.evidence import NEUTRAL, Evidence, Score
from beamctl.measurement.hypotheses import Hypothesis, discrete_faults
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.findings import Finding
from beamctl.model.pattern import Cut, Pattern, PatternMap, element_terms, extent
from beamctl.model.threads import one_thread
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, is_in_front, to_db, wrap_deg
from beamctl.range.view import ProbeView

MAX_ELEMENTS = 256
_MOST_WEIGHTS, _MOST_BEAMS, _MOST_ANGLES, _LEAST_ANGLES = 256, 6, 400, 20
_MOST_MAP_SAMPLES = 800
_SCORED, _SCORED_OF_A_KIND = 10, 3
# In nats. A cause must beat ordinary errors by the first; rivals within the second are as likely.
_SIGNIFICANT, _AS_LIKELY, _PARAMETER_COST = 10.0, 2.5, 4.0
# In dB, by which a cause must lessen every measure of misfit: if the likelihood backs it, and if
# not. Rivals within the third are as good.
_SLIGHT, _PLAIN, _AS_GOOD = 0.6, 3.5, 0.3
_PARAMETER_DB, _CHANCE_DB = 2.5, 8.0
# Under this correlation from one sample to the next, a misfit is noise.
_WHITE = 0.2
_SMALL_ERRORS, _LARGE_ERRORS = 0.12, 0.17
# Errors this large could make any pattern, and so explain none.
_ANY_PATTERN = 0.7
_NOTHING_DB = -99.9
# In standard deviations of the weights' known errors. Hundreds of faults are tried.
_BEYOND_CHANCE = 4.5
# Noise under this level is named only if it comes very near the sidelobes.
_QUIET_DB = -33.0
# A near probe is named if it lessens the stray signal by this much.
_NEAR_PROBE_DB = 4.0


@dataclass(frozen=True)
class _Parameter:
    """A cause that has a size. It is looked for from `low` to `high`.

    It is named if it is `least` from neutral, and more on a small array or with a near probe,
    where coupling and parallax do as much. It fails the run if it is `failing` times that far.
    """

    kind: str
    low: float
    high: float
    message: str = ""
    least: float = np.inf
    over_radius: float = 0.0
    times_nearness: float = 0.0
    failing: float = 2.0


_PARAMETERS = {
    "offset_deg": _Parameter(
        "turntable_offset",
        -45,
        45,
        "the turntable reads {:+.2f}° off; add that to `boresight_deg`, or subtract it if "
        "`reverse` is set",
        least=0.3,
        over_radius=2.4,
        times_nearness=6,
    ),
    "scale": _Parameter(
        "wrong_frequency_or_spacing",
        0.5,
        2,
        "the frequency or the spacing is {:.3f} times the bench's",
        least=0.015,
        over_radius=0.08,
        times_nearness=0.2,
        failing=1.25,
    ),
    "drift_db": _Parameter(
        "drift",
        -12,
        12,
        "the level drifted by {:+.1f} dB from the first sample to the last, or the elements lean "
        "to one side (`reference_every` tells which)",
        least=1.0,
        times_nearness=100,
        failing=np.inf,
    ),
    "floor": _Parameter("noise_floor", 1e-4, 0.5),
}


@dataclass(frozen=True, eq=False)
class Observation:
    cut: Cut | PatternMap
    pattern: Pattern
    codes: Codes
    comparison: Comparison


def diagnose(
    observations: Sequence[Observation],
    feed: Complexes,
    controls: Mapping[Kind, Control],
    is_calibrated: bool,
    uncertainty: float | None,
) -> list[Finding]:
    """Finds likely causes from one run's beams at one frequency.

    `controls` are discrete, and `uncertainty` is the RMS error that every weight is known to have.
    """
    failed = any(each.comparison.verdict == "fail" for each in observations)
    missed = any(check.met is False for each in observations for check in each.comparison.checks)
    ranked = sorted(observations, key=lambda each: -each.comparison.stray_signal_db)
    chosen = ranked[: int(np.clip(_MOST_WEIGHTS // len(feed) - 1, 1, _MOST_BEAMS))]
    cuts = [_front(each.cut) for each in chosen]
    if (
        not 2 <= len(feed) <= MAX_ELEMENTS
        or min(len(cut.magnitudes) for cut in cuts) < _LEAST_ANGLES
    ):
        message = (
            f"diagnosis needs {_LEAST_ANGLES} angles or more, and 2 to {MAX_ELEMENTS} elements"
        )
        return [Finding("not_diagnosed", message)] * failed
    if not all(np.ptp(cut.magnitudes) for cut in cuts):
        return [
            Finding("no_signal", "the readings never change; check the source and the receiver")
        ]
    pattern, weights = chosen[0].pattern, np.array([each.pattern.weights for each in chosen])
    codes, known_dead = [each.codes for each in chosen], set(np.flatnonzero(feed == 0).tolist())
    faults = [
        fault
        for fault in discrete_faults(weights, feed, codes, controls, pattern.frequency_hz)
        if not known_dead.intersection(fault.elements)
    ]
    with one_thread():
        scores = _scores(cuts, pattern, Hypothesis("healthy", weights), faults)
        sizes = Counter(fault.kind for fault in faults)
        likely = _likely_causes(scores, sizes, cuts, pattern, is_calibrated)
    if likely and uncertainty and not likely[0].hypothesis.free:
        change = likely[0].hypothesis.weights - weights
        if _error_to_mimic(change, weights, cuts, pattern) < _BEYOND_CHANCE * uncertainty:
            likely = []
    healthy = min(_healthy(scores), key=lambda score: score.cost)
    findings = [_cause(each, _healthy(scores)[0], pattern, chosen[0].comparison) for each in likely]
    if len(findings) > 1:
        message = (
            f"these {len(findings)} causes cannot be told apart; measure more beams, with "
            "phase if you can"
        )
        findings.append(Finding("ambiguous", message))
    comparison, best = chosen[0].comparison, likely[0] if likely else healthy
    near = _unstated_probe(scores, best, pattern)
    findings += [near] if near else []
    if noise := _noise_floor(scores, [each.comparison for each in chosen]):
        return [*findings, noise]
    stray_db = to_db(best.stray) if likely or near else comparison.stray_signal_db
    if failed and stray_db > comparison.limits["max_stray_db"]:
        findings.append(_remainder(best, bool(likely or near), is_calibrated))
    elif missed and not (likely or near):
        mend = "`refine` the beam" if is_calibrated else "calibrate, then `refine` the beam"
        message = (
            f"no fault shows, and the run follows its prediction to {stray_db:.0f} dB; for limits "
            f"finer than that, {mend}"
        )
        findings.append(Finding("unexplained", message))
    return findings


def _front(cut: Cut | PatternMap) -> Cut | PatternMap:
    """The samples in front of the array; or of very many, some that are spread over them."""
    if isinstance(cut, PatternMap):
        rows = np.flatnonzero(cut.directions[:, 2] >= 0)
        # Whole stretches are kept, since the misfit of neighbours is what tells it from noise.
        stretches = np.arange(len(rows)) // int(np.clip(len(rows) ** 0.5, 1, _MOST_ANGLES / 8))
        every = len(rows) // _MOST_MAP_SAMPLES + 1
        rows = rows[(stretches - stretches[cut.magnitudes[rows].argmax()]) % every == 0]
        phases = None if cut.phases_deg is None else cut.phases_deg[rows]
        return PatternMap(cut.directions[rows], cut.magnitudes[rows], phases_deg=phases)
    rows = np.flatnonzero(is_in_front(cut.angles_deg))
    rows = rows[:: len(rows) // _MOST_ANGLES + 1]
    phases = None if cut.phases_deg is None else cut.phases_deg[rows]
    return replace(
        cut,
        angles_deg=wrap_deg(cut.angles_deg[rows]),
        magnitudes=cut.magnitudes[rows],
        phases_deg=phases,
    )


def _scores(
    cuts: Sequence[Cut | PatternMap],
    pattern: Pattern,
    healthy: Hypothesis,
    faults: list[Hypothesis],
) -> list[Score]:
    """Phase is used only where it fits about as well as magnitude does."""
    by_magnitude = Evidence(cuts, pattern, has_phase=False)
    # Errors can pass for a near probe, so everything is tried with the probe far away too.
    probes = list(dict.fromkeys([None, by_magnitude.with_best_probe(healthy).probe]))
    sound = [replace(healthy, probe=each) for each in probes]
    fitted = [
        min(
            (_fitted(by_magnitude, each, name) for each in sound),
            key=by_magnitude.stray,
        )
        for name in _PARAMETERS
    ]
    strays = [
        min(by_magnitude.stray(replace(fault, probe=each)) for each in probes) for fault in faults
    ]
    seen: Counter[str] = Counter()
    shortlist = []
    for rank, index in enumerate(np.argsort(strays)):
        seen[faults[index].kind] += 1
        if rank < _SCORED or seen[faults[index].kind] <= _SCORED_OF_A_KIND:
            shortlist.append(faults[index])
    if all(cut.phases_deg is not None for cut in cuts):
        with_phase = Evidence(cuts, pattern, has_phase=True)
        likely = dict.fromkeys([*shortlist, *with_phase.most_promising(sound[-1], faults, _SCORED)])
        candidates = [*sound, *fitted[:-1], *map(by_magnitude.with_best_probe, likely)]
        scores = [with_phase.score(each) for each in candidates]
        best = min(scores, key=lambda score: score.cost)
        if (
            best.correlation < _WHITE
            or best.noise < 1.5 * by_magnitude.score(best.hypothesis).noise
        ):
            return scores
    candidates = [*sound, *fitted, *map(by_magnitude.with_best_probe, shortlist)]
    return [by_magnitude.score(each) for each in candidates]


def _fitted(evidence: Evidence, healthy: Hypothesis, name: str) -> Hypothesis:
    parameter = _PARAMETERS[name]
    kind, low, high = parameter.kind, parameter.low, parameter.high

    def at(value: float) -> Hypothesis:
        return replace(healthy, kind=kind, free=name, values={name: float(value)})

    for count in (61 if name in ("offset_deg", "scale") else 13, 9, 9, 9):
        grid = np.linspace(low, high, count)
        best = int(np.argmin([evidence.stray(at(value)) for value in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, count - 1)]
    return at(grid[best])


def _healthy(scores: list[Score]) -> list[Score]:
    return [each for each in scores if each.hypothesis.kind == "healthy"]


def _likely_causes(
    scores: list[Score],
    family_sizes: Counter[str],
    cuts: Sequence[Cut | PatternMap],
    pattern: Pattern,
    is_calibrated: bool,
) -> list[Score]:
    """The best cause and those as good, if it is beyond doubt."""
    sound, by_magnitude = _healthy(scores), Evidence(cuts, pattern, has_phase=False)
    healthy = min(sound, key=lambda score: score.cost)
    rivals = [each for each in scores if each not in sound and _size(each.hypothesis, pattern) >= 1]
    if not rivals:
        return []

    @cache
    def misfits_db(score: Score) -> Floats:
        return to_db([score.stray, score.remainder, by_magnitude.remainder(score.hypothesis)])

    def gains_db(score: Score) -> Floats:
        return np.asarray(np.min([misfits_db(each) for each in sound], axis=0) - misfits_db(score))

    def clear_gains_db(score: Score) -> Floats:
        """Less what the best of its kind gains by chance on channels that differ at random."""
        if score.hypothesis.free:
            return gains_db(score) - _PARAMETER_DB
        chance_db = _CHANCE_DB * np.log(family_sizes[score.hypothesis.kind]) / len(pattern.weights)
        return np.asarray(gains_db(score) - chance_db * (not is_calibrated))

    def support(score: Score) -> float:
        fault = score.hypothesis
        doubt = _PARAMETER_COST if fault.free else np.log(family_sizes[fault.kind])
        return float(healthy.cost - score.cost - doubt)

    best = max(rivals, key=support)
    if (
        # Reflections make neighbouring samples err together, which voids the likelihood.
        min(scores, key=lambda score: score.cost).correlation < _WHITE
        and support(best) > _SIGNIFICANT
        and gains_db(best).min() > _SLIGHT + 12 * _nearness(best.hypothesis, pattern)
        # Among large errors, one of them always looks like a fault.
        and best.error <= max(_LARGE_ERRORS, healthy.error / 2)
        and (is_calibrated or best.error < _SMALL_ERRORS or gains_db(best).min() > 2 * _PLAIN)
    ):
        leaders = _leaders(rivals, support, _AS_LIKELY, by_magnitude)
    else:
        leaders = _leaders(rivals, lambda each: clear_gains_db(each).mean(), _AS_GOOD, by_magnitude)
        if clear_gains_db(leaders[0]).min() < _PLAIN:
            return []
    # In power readings, noise fills the nulls much as a weak element does.
    floors = [gains_db(each).mean() for each in scores if each.hypothesis.free == "floor"]
    return leaders if gains_db(leaders[0]).mean() > max(floors, default=0) else []


def _error_to_mimic(
    change: Complexes, weights: Complexes, cuts: Sequence[Cut | PatternMap], pattern: Pattern
) -> float:
    """The RMS error in all the weights that would usually look as much like `change` as it does."""
    effect = chance = 0.0
    for cut, own_change, own_weights in zip(cuts, change, weights, strict=True):
        terms = element_terms(pattern, cut.directions)
        fields = terms @ own_change
        effect += float(np.linalg.norm(fields) ** 2)
        chance += float(np.linalg.norm(fields.conj() @ terms * own_weights) ** 2)
    return effect / max(chance**0.5, 1e-300)


def _leaders(
    rivals: list[Score], merit: Callable[[Score], float], margin: float, by_magnitude: Evidence
) -> list[Score]:
    """The best of each cause that comes within `margin` of the best of all, in order."""
    ranked = sorted(rivals, key=merit, reverse=True)
    best, leaders = ranked[0], dict[tuple[str, tuple[int, ...]], Score]()

    def far_stray(score: Score) -> float:
        return by_magnitude.stray(replace(score.hypothesis, probe=None))

    for each in ranked:
        # Without phase, mirror images differ only in how they fit what is free.
        is_twin = not each.has_phase and np.isclose(far_stray(each), far_stray(best), rtol=1e-3)
        if is_twin or merit(each) > merit(best) - margin:
            leaders.setdefault((each.hypothesis.kind, each.hypothesis.elements), each)
    return list(leaders.values())


def _radius(pattern: Pattern) -> float:
    return max(float(np.hypot(*extent(pattern))) / 2, 0.25)


def _nearness(fault: Hypothesis, pattern: Pattern) -> float:
    """The array's radius over the probe's distance."""
    if fault.probe:
        return _radius(pattern) / fault.probe.distance
    if isinstance(pattern, ProbeView) and pattern.geometry.distance_m:
        return _radius(pattern) * _wavelength_m(pattern) / pattern.geometry.distance_m
    return 0.0


def _wavelength_m(pattern: Pattern) -> float:
    return SPEED_OF_LIGHT / pattern.frequency_hz


def _unstated_probe(scores: list[Score], best: Score, pattern: Pattern) -> Finding | None:
    """Says so if the readings plainly show a probe that is not where the bench puts it."""
    if (probe := best.hypothesis.probe) is None or probe.distance > 8 * _radius(pattern) ** 2:
        return None
    plain = _healthy(scores)
    before_db, after_db = (float(to_db(each.stray)) for each in (plain[0], plain[-1]))
    if before_db - after_db < _NEAR_PROBE_DB:
        return None
    message = (
        f"the probe seems to be about {probe.distance * _wavelength_m(pattern):.2g} m away, inside "
        f"2D²/λ = {8 * _radius(pattern) ** 2 * _wavelength_m(pattern):.2g} m, where it sees filled "
        "nulls and other sidelobes than the far field has: allowing for it takes the stray signal "
        f"from {before_db:.1f} to {max(after_db, _NOTHING_DB):.1f} dB. "
        + ("Check" if isinstance(pattern, ProbeView) and pattern.geometry.distance_m else "Set")
        + " `distance_m` in [range]"
        + ", and calibrate again" * probe.is_focused
    )
    return Finding("near_probe", message)


def _size(fault: Hypothesis, pattern: Pattern) -> float:
    """How many times larger a cause is than the least that is worth naming."""
    if fault.free is None:
        return np.inf
    own, value = _PARAMETERS[fault.free], fault.values[fault.free]
    least = max(own.least, own.over_radius / _radius(pattern))
    least += own.times_nearness * _nearness(fault, pattern)
    return abs(value - NEUTRAL[fault.free]) / least if own.low < value < own.high else 0.0


def _cause(score: Score, healthy: Score, pattern: Pattern, comparison: Comparison) -> Finding:
    fault, message, fails = score.hypothesis, score.hypothesis.message, True
    if fault.free:
        own, value = _PARAMETERS[fault.free], fault.values[fault.free]
        message, fails = own.message.format(value), _size(fault, pattern) > own.failing
        if fault.free == "offset_deg" and "max_pointing_error_deg" in comparison.limits:
            fails = abs(value) > comparison.limits["max_pointing_error_deg"]
    evidence = (
        f"allowing for it takes the stray signal from {to_db(healthy.stray):.1f} to "
        f"{max(float(to_db(score.stray)), _NOTHING_DB):.1f} dB"
    )
    return Finding(fault.kind, f"{message}: {evidence}", fault.elements, fails)


def _noise_floor(scores: list[Score], comparisons: list[Comparison]) -> Finding | None:
    """Names noise that hides the sidelobes, or that breaks the limit by itself."""
    fittest = min(scores, key=lambda score: score.cost)
    noise_db = float(to_db(max(fittest.noise, fittest.hypothesis.values.get("floor", 0))))
    # A misfit can pass for noise here, but not in the cut's own roughness.
    noise_db = min(noise_db, max(each.noise_db for each in comparisons) + 3)
    sidelobe_db = min(each.predicted.sidelobe_db or 0 for each in comparisons)
    hiding_db = np.clip(_QUIET_DB, sidelobe_db - 6, sidelobe_db - 3)
    least_db = min(hiding_db, *(each.limits["max_stray_db"] for each in comparisons))
    if fittest.correlation >= _WHITE or noise_db <= least_db:
        return None
    message = (
        f"the noise floor is only {-noise_db:.0f} dB below the peak; raise the power, or "
        "narrow the IF bandwidth"
    )
    return Finding("noise_floor", message)


def _remainder(score: Score, besides: bool, is_calibrated: bool) -> Finding:
    """What to say of the misfit that no single cause explains."""
    fits_mostly = score.noise < score.stray / 3 and score.error < _ANY_PATTERN
    # A calibration has already taken out what another would.
    if (score.correlation < _WHITE or fits_mostly) and not is_calibrated:
        start = "the rest fits" if besides else "no single fault fits, but it is explained by"
        return Finding(
            "channel_errors",
            f"{start} errors of about {score.error:.0%} RMS spread over all the channels; "
            "calibrate",
        )
    start = "that explains only a part" if besides else "no single cause fits"
    return Finding(
        "unexplained",
        f"{start}; check the codes, the element pattern, the probe's distance and the chamber's "
        "reflections",
    )
