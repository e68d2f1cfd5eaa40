"""Why a measurement differs from its prediction: the likeliest single cause, and its evidence."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.measurement.comparison import Comparison, Finding
from beamctl.measurement.evidence import Evidence, Score
from beamctl.measurement.hypotheses import Hypothesis, discrete_faults
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.threads import one_thread
from beamctl.model.units import Complexes, is_in_front, to_db, wrap_deg

MAX_ELEMENTS = 256
FAILING_DRIFT_DB = 1.0
_MOST_WEIGHTS, _MOST_BEAMS, _MOST_ANGLES, _LEAST_ANGLES = 256, 6, 400, 20
_SCORED, _SCORED_OF_A_KIND = 10, 3
# In nats, or else in dB of stray signal. A cause must beat ordinary errors by the first; rivals
# within the second are as likely.
_SIGNIFICANT, _AS_LIKELY, _PARAMETER_COST = 6.0, 2.5, 4.0
_WHITE = 0.35
_LARGE_ERRORS = 0.17
# Each parameter's kind, its range, the least change worth a finding, and its message.
_PARAMETERS = {
    "offset_deg": (
        "turntable_offset",
        (-45, 45, 0),
        0.3,
        "the turntable reads {:+.2f}° off; add that to `boresight_deg`, or subtract it if "
        "`reverse` is set",
    ),
    "scale": (
        "wrong_frequency_or_spacing",
        (0.5, 2, 1),
        0.01,
        "the frequency or the spacing is {:.3f} times the bench's",
    ),
    "drift_db": (
        "drift",
        (-12, 12, 0),
        0.3,
        "the level drifted by {:+.1f} dB from the first sample to the last",
    ),
    "floor": ("noise_floor", (1e-4, 0.5, 0), 1, ""),
}


@dataclass(frozen=True, eq=False)
class Observation:
    cut: Cut
    pattern: Pattern
    codes: Codes
    comparison: Comparison


def diagnose(
    observations: Sequence[Observation],
    feed: Complexes,
    controls: Mapping[Kind, Control],
    is_calibrated: bool,
) -> list[Finding]:
    """Finds likely causes from one run's beams at one frequency. `controls` are discrete."""
    failed = any(each.comparison.verdict == "fail" for each in observations)
    ranked = sorted(observations, key=lambda each: -each.comparison.stray_signal_db)
    chosen = ranked[: int(np.clip(_MOST_WEIGHTS // len(feed) - 1, 1, _MOST_BEAMS))]
    cuts = [_front(each.cut) for each in chosen]
    if len(feed) > MAX_ELEMENTS or min(len(cut.angles_deg) for cut in cuts) < _LEAST_ANGLES:
        message = (
            f"diagnosis needs {_LEAST_ANGLES} angles or more, and {MAX_ELEMENTS} elements or fewer"
        )
        return [Finding("not_diagnosed", message)] * failed
    if not all(np.ptp(cut.magnitudes) for cut in cuts):
        return [
            Finding("no_signal", "the readings never change; check the source and the receiver")
        ]
    pattern, weights = chosen[0].pattern, np.array([each.pattern.weights for each in chosen])
    faults = list(
        discrete_faults(
            weights, feed, [each.codes for each in chosen], controls, pattern.frequency_hz
        )
    )
    with one_thread():
        scores = _scores(cuts, pattern, Hypothesis("healthy", weights), faults)
    return _findings(scores, Counter(fault.kind for fault in faults), failed, chosen[0].comparison)


def _front(cut: Cut) -> Cut:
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
    cuts: list[Cut], pattern: Pattern, healthy: Hypothesis, faults: list[Hypothesis]
) -> list[Score]:
    """The healthy one's first. Phase is used only where it fits about as well as magnitude does."""
    by_magnitude = Evidence(cuts, pattern, has_phase=False)
    fitted = [_fitted(by_magnitude, healthy, name) for name in _PARAMETERS]
    strays = [by_magnitude.stray(fault) for fault in faults]
    seen: Counter[str] = Counter()
    shortlist = []
    for rank, index in enumerate(np.argsort(strays)):
        seen[faults[index].kind] += 1
        if rank < _SCORED or seen[faults[index].kind] <= _SCORED_OF_A_KIND:
            shortlist.append(faults[index])
    if all(cut.phases_deg is not None for cut in cuts):
        with_phase = Evidence(cuts, pattern, has_phase=True)
        candidates = [
            healthy,
            *fitted[:-1],
            *shortlist,
            *with_phase.most_promising(healthy, faults, _SCORED),
        ]
        scores = [with_phase.score(each) for each in dict.fromkeys(candidates)]
        best = min(scores, key=lambda score: score.cost)
        if (
            best.correlation < _WHITE
            or best.noise < 1.5 * by_magnitude.score(best.hypothesis).noise
        ):
            return scores
    return [by_magnitude.score(each) for each in [healthy, *fitted, *shortlist]]


def _fitted(evidence: Evidence, healthy: Hypothesis, name: str) -> Hypothesis:
    kind, (low, high, _), *_ = _PARAMETERS[name]

    def at(value: float) -> Hypothesis:
        return Hypothesis(kind, healthy.weights, free=name, values={name: float(value)})

    for count in (61 if name in ("offset_deg", "scale") else 13, 9, 9, 9):
        grid = np.linspace(low, high, count)
        best = int(np.argmin([evidence.stray(at(value)) for value in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, count - 1)]
    return at(grid[best])


def _findings(
    scores: list[Score], family_sizes: Counter[str], failed: bool, comparison: Comparison
) -> list[Finding]:
    healthy, fittest = scores[0], min(scores, key=lambda score: score.cost)

    def support(score: Score) -> float:
        fault = score.hypothesis
        doubt = _PARAMETER_COST if fault.free else np.log(family_sizes[fault.kind])
        if fittest.correlation > _WHITE:
            # Reflections make neighbouring samples err together, which voids the likelihood.
            return float(to_db(healthy.stray / max(score.stray, 1e-9)) - doubt / 2) * failed
        return float(healthy.cost - score.cost - doubt)

    rivals = sorted(filter(_matters, scores[1:]), key=support, reverse=True)
    best = rivals[0] if rivals and support(rivals[0]) > _SIGNIFICANT else None
    if best and best.error > max(_LARGE_ERRORS, healthy.error / 2) and fittest.correlation < _WHITE:
        # Among errors this large, one of them always looks like a fault.
        best = None
    findings, basis = [], best or healthy
    if best is not None:
        alike = {
            (each.hypothesis.kind, each.hypothesis.elements): each
            for each in reversed(rivals)
            if support(each) > support(best) - _AS_LIKELY
        }
        findings = [
            _cause(each, healthy) for each in sorted(alike.values(), key=support, reverse=True)
        ]
        if len(findings) > 1:
            message = (
                f"these {len(findings)} causes cannot be told apart; measure more beams, with "
                "phase if you can"
            )
            findings.append(Finding("ambiguous", message))
    limit_db = comparison.limits["max_stray_db"]
    noise_db = float(to_db(max(fittest.noise, fittest.hypothesis.values.get("floor", 0))))
    if fittest.correlation < _WHITE and noise_db > min(
        limit_db, (comparison.predicted.sidelobe_db or 0) - 6
    ):
        message = (
            f"the noise floor is only {-noise_db:.0f} dB below the peak; raise the power, or "
            "narrow the IF bandwidth"
        )
        findings.append(Finding("noise_floor", message))
    elif failed and to_db(basis.stray) > limit_db:
        findings.append(_remainder(basis, besides=best is not None))
    return findings


def _matters(score: Score) -> bool:
    if (name := score.hypothesis.free) is None:
        return True
    (_, (low, high, neutral), least, _), value = _PARAMETERS[name], score.hypothesis.values[name]
    return low < value < high and abs(value - neutral) >= least


def _cause(score: Score, healthy: Score) -> Finding:
    fault = score.hypothesis
    message = (
        _PARAMETERS[fault.free][3].format(fault.values[fault.free]) if fault.free else fault.message
    )
    evidence = (
        f"allowing for it takes the stray signal from {to_db(healthy.stray):.1f} to "
        f"{to_db(score.stray):.1f} dB"
    )
    return Finding(fault.kind, f"{message}: {evidence}", fault.elements)


def _remainder(score: Score, besides: bool) -> Finding:
    if score.correlation < _WHITE:
        start = "the rest fits" if besides else "no single fault fits, but it is explained by"
        return Finding(
            "channel_errors",
            f"{start} errors of about {score.error:.0%} RMS spread over all the channels; "
            "calibrate",
        )
    start = "that explains only a part" if besides else "no single cause fits"
    return Finding(
        "unexplained",
        f"{start}; check the codes, the element pattern and the chamber's reflections",
    )
