"""Time gating: keeping the direct path of a wideband sweep, and losing echoes and leakage.

The gated value at a frequency is a weighted sum of the sweep. The weights are the least-squares
filter that passes every delay within the gate, and stops every delay well outside it. Each
frequency has a filter of its own, so there is no window to droop towards the band's edges.
"""

from dataclasses import asdict, dataclass, replace
from typing import Annotated, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.controls import Codes
from beamctl.model.findings import Finding
from beamctl.model.geometry import radius_of
from beamctl.model.spec import Count, Hertz, NonNegative, Positive, Spec
from beamctl.model.units import (
    FLOOR_DB,
    SPEED_OF_LIGHT,
    Complexes,
    Document,
    Floats,
    format_hz,
    to_db,
)

LEAST_POINTS = 11
# In units of one over the bandwidth: from the gate's edge to where echoes are stopped, and the room
# that is left for an element's own ringing.
_TRANSITION, _RINGING = 2.5, 0.5
_MOST_WIDENING = 0.8
# What is expected beyond the transition, and within it, against what is in the gate.
_ECHO_DENSITY, _TRANSITION_DENSITY = 0.1, 1e-4
_PROFILE_BETA, _OVERSAMPLING, _MOST_SWEEPS, _MOST_RESOLVED = 6.0, 16, 2000, 200
# An echo is named from this level, and one that cannot be removed is warned of from the second.
_NAMED_DB, _NOTABLE_DB = -40.0, -35.0
_LEAST_REJECTION_DB = 20.0
# Echoes that travel this much further, or less, are usual indoors.
_ROOM_M = 12.0

Nanoseconds = Annotated[NonNegative, Field(le=1e6)]
Span = Annotated[Positive, Field(le=1e6)]


class GateKeys(Spec):
    """`[range] gate`: the band to sweep for each reading, and if need be where the gate lies."""

    band_hz: tuple[Hertz, Hertz]
    points: Annotated[Count, Field(ge=LEAST_POINTS, le=2001)] = 61
    delay_ns: Nanoseconds | None = None
    span_ns: Span | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("`band_hz` must be [low, high]")
        return self

    @property
    def swept_hz(self) -> Floats:
        return np.linspace(*self.band_hz, self.points)

    def check_covers(self, frequencies_hz: list[float]) -> None:
        low, high = self.band_hz
        for each in frequencies_hz:
            if not low <= each <= high:
                raise InputError(
                    f"range.gate.band_hz runs from {format_hz(low)} to {format_hz(high)}, without "
                    f"{format_hz(each)}; widen it, or measure within it"
                )


@dataclass(frozen=True, eq=False)
class Gate:
    """Passes delays over `span_s` round the direct path's, in sweeps at even `swept_hz`.

    Of that span, `tail_s` is added on the later side alone, for an antenna that rings.
    """

    swept_hz: Floats
    delay_s: float
    span_s: float
    tail_s: float = 0.0

    @property
    def centre_s(self) -> float:
        return self.delay_s + self.tail_s / 2

    @property
    def nearest_echo_m(self) -> float:
        """How much further than the direct path an echo must travel, to be stopped."""
        return (self.guard_s + self.tail_s / 2) * SPEED_OF_LIGHT

    @property
    def period_s(self) -> float:
        """Delays this far apart look the same."""
        return _period_s(self.swept_hz)

    @property
    def guard_s(self) -> float:
        """How far from the gate's centre a delay must be, to be stopped."""
        return self.span_s / 2 + _TRANSITION / float(np.ptp(self.swept_hz))

    def weights(self, at_hz: Floats) -> Complexes:
        """As [swept frequency, wanted frequency]."""
        swept, span, wide = self.swept_hz, self.span_s, min(2 * self.guard_s, self.period_s)
        apart, wanted = swept[:, None] - swept, swept[:, None] - at_hz
        passed, unstopped = span * np.sinc(apart * span), wide * np.sinc(apart * wide)
        white = self.period_s * np.eye(len(swept))
        expected = passed + _ECHO_DENSITY * (white - unstopped) + _TRANSITION_DENSITY * white
        weights = np.linalg.solve(expected, span * np.sinc(wanted * span))
        weights = weights * phasors(wanted * self.centre_s)
        return np.asarray(weights / (weights * phasors(-wanted * self.delay_s)).sum(axis=0))

    def apply(self, sweeps: Complexes, at_hz: Floats, later_s: Floats | None = None) -> Complexes:
        """Turns sweeps [sample, swept frequency] into [sample, wanted frequency].

        `later_s` is how much later than `delay_s` each sample's direct path is known to come.
        """
        if later_s is None or not later_s.any():
            return sweeps @ self.weights(at_hz)
        gated = _advanced(self.swept_hz, sweeps, later_s) @ self.weights(at_hz)
        return _advanced(at_hz, gated, -later_s)

    def response(self, at_hz: float, delays_s: Floats) -> Floats:
        """How much of a path with each delay is left at a frequency."""
        weights = self.weights(np.array([at_hz]))[:, 0]
        return np.abs(phasors(-np.outer(delays_s, self.swept_hz)) @ weights)


@dataclass(frozen=True)
class OtherPath:
    """A path that the gate stops. One that is the same in every sweep `is_leakage`.

    `extra_m` is known only to within a whole number of the step's own length.
    """

    extra_m: float
    level_db: float
    is_leakage: bool


@dataclass(frozen=True, eq=False)
class Gating:
    """A gate and what it met. `profile` is the mean level at `delays_s`, over its top."""

    gate: Gate
    at_hz: float
    delays_s: Floats
    profile: Floats
    echoes: list[OtherPath]
    findings: list[Finding]

    def to_dict(self) -> Document:
        gate = self.gate
        return {
            "delay_ns": gate.delay_s * 1e9,
            "span_ns": gate.span_s * 1e9,
            "nearest_echo_m": gate.nearest_echo_m,
            "alias_m": gate.period_s * SPEED_OF_LIGHT,
            "echoes": list(map(asdict, self.echoes)),
        }


@dataclass(frozen=True)
class AddedDelay:
    """What delay lines add to the elements' signals: every delay is in `mean_s` ± `spread_s` / 2.

    It is centred on the mean, since that is where the sweeps show the direct path to be.
    """

    mean_s: float = 0.0
    spread_s: float = 0.0


def added_delay(array: PhasedArray, codes: Codes | None) -> AddedDelay:
    """The delay that `codes` [..., channel] add, all taken together. None stands for any codes."""
    line = array.controls.get("delay")
    if line is None or (delays_s := line.table.delays_s) is None:
        return AddedDelay()
    if codes is not None:
        delays_s = line.spread(delays_s[line.table.index_of(codes["delay"])], 0.0)
    mean_s = float(delays_s.mean())
    return AddedDelay(mean_s, 2 * float(np.abs(delays_s - mean_s).max()))


def spread_s(array: PhasedArray, added_s: float = 0.0) -> float:
    """How far apart the signals of an array's elements can arrive.

    Delay lines spread them by a further `added_s`, and by no less than steering can ask of them.
    """
    crossing_s = _crossing_s(array)
    return crossing_s + max(crossing_s, added_s) if "delay" in array.controls else crossing_s


def check_gate_holds(keys: GateKeys | None, array: PhasedArray, codes: Codes) -> None:
    """Refuses codes whose own delays the bench's gate would cut off, or could not contain."""
    added_s = added_delay(array, codes).spread_s
    if keys is None or added_s <= _crossing_s(array):
        return
    reason = f"the delay lines' codes spread the signal over {added_s * 1e9:.3g} ns"
    needed_s = spread_s(array, added_s)
    if keys.span_ns is not None and keys.span_ns / 1e9 < added_s:
        raise InputError(
            f"range.gate.span_ns: {reason}, and a gate of {keys.span_ns:g} ns would cut some off; "
            f"leave it out, or make it {np.ceil(needed_s * 1e9):.0f}"
        )
    try:
        find_gate(keys.swept_hz, np.zeros((0, keys.points), complex), needed_s, 0.0, keys.span_ns)
    except InputError as error:
        raise InputError(f"range.gate: {reason}, so {error}") from None


def _crossing_s(array: PhasedArray) -> float:
    return 2 * radius_of(array.positions_m) / SPEED_OF_LIGHT


def find_gate(
    swept_hz: Floats,
    sweeps: Complexes,
    spread_s: float,
    delay_ns: float | None = None,
    span_ns: float | None = None,
    later_s: Floats | None = None,
) -> Gate:
    """The gate for sweeps [sample, frequency]. What the user does not set is found from them."""
    steps = np.diff(swept_hz)
    if len(swept_hz) < LEAST_POINTS or np.ptp(steps) > 0.01 * steps.mean():
        raise InputError(
            f"gating needs a sweep of {LEAST_POINTS} or more evenly spaced frequencies, with phase"
        )
    span_s = spread_s + _RINGING / float(np.ptp(swept_hz)) if span_ns is None else span_ns / 1e9
    gate = Gate(swept_hz, 0.0, span_s)
    if 2 * gate.guard_s >= gate.period_s:
        raise InputError(
            f"the gate and its edges take {2e9 * gate.guard_s:.3g} ns, and steps of "
            f"{format_hz(steps.mean())} repeat every {1e9 * gate.period_s:.3g} ns; sweep more "
            "points, or narrow the gate"
        )
    sweeps, changes = _strongest(swept_hz, sweeps, later_s)
    gate = replace(
        gate, delay_s=_direct_delay_s(gate, sweeps, changes) if delay_ns is None else delay_ns / 1e9
    )
    if span_ns is not None or not sweeps.any():
        return gate
    tail_s = min(_tail_s(gate, sweeps), (gate.period_s - 2 * gate.guard_s) / 2)
    return replace(gate, span_s=span_s + tail_s, tail_s=tail_s)


def review_gate(
    gate: Gate, sweeps: Complexes, at_hz: Floats, later_s: Floats | None = None
) -> Gating:
    """What the sweeps show of the room, and whatever makes their gated values doubtful."""
    sweeps, changes = _strongest(gate.swept_hz, sweeps, later_s)
    # From a third of a period before the direct path, since most of what there is comes after it.
    start = gate.delay_s - gate.period_s / 3
    delays, profile = _profile(gate.swept_hz, sweeps, start)
    offsets, top = delays - gate.centre_s, max(float(profile.max()), 1e-300)
    direct = max(
        float(profile[np.abs(offsets) <= gate.span_s / 2 + delays[1] - start].max()), 1e-300
    )
    least = max(direct * 10 ** (_NAMED_DB / 20), 3 * float(np.median(profile)))
    paths = [
        at for at in _peaks(profile) if abs(offsets[at]) > gate.guard_s and profile[at] > least
    ]
    moving = _profile(gate.swept_hz, changes, start)[1]
    varies = moving.max() > 0.2 * direct
    echoes = [
        OtherPath(
            float((delays[at] - gate.delay_s) * SPEED_OF_LIGHT),
            float(to_db(profile[at] / direct)),
            bool(varies and moving[at] < 0.75 * profile[at]),
        )
        for at in paths
    ]
    wrapped = [each for each in echoes if varies and each.extra_m < 0 and not each.is_leakage]
    middle = float(at_hz[np.abs(at_hz - gate.swept_hz.mean()).argmin()])
    findings = [
        *_of_place(gate, float(to_db(moving.max() / direct)), float(delays[moving.argmax()])),
        *_of_band(gate, sweeps),
        *_of_step(gate, bool(wrapped)),
        *_of_edges(gate, at_hz),
    ]
    return Gating(gate, middle, delays, profile / top, echoes[:8], findings)


def widest_gate(gating: Gating, spread_s: float) -> Gate:
    """The gate, widened for as long as it still stops every other path that was met.

    A gate dims what lies near its edges by a few parts in a thousand, which only a fit can feel.
    """
    gate = gating.gate
    offsets = [each.extra_m / SPEED_OF_LIGHT - gate.tail_s / 2 for each in gating.echoes]
    room_s = (
        min([gate.period_s / 4, *(abs(each) - spread_s / 2 for each in offsets)]) - gate.guard_s
    )
    most_s = _MOST_WIDENING / float(np.ptp(gate.swept_hz))
    return replace(gate, span_s=gate.span_s + float(np.clip(2 * room_s, 0, most_s)))


def _of_place(gate: Gate, beyond_db: float, strongest_s: float) -> list[Finding]:
    if beyond_db < 3:
        return []
    message = (
        f"the gate is at {gate.delay_s * 1e9:.1f} ns, and a path {beyond_db:.0f} dB stronger "
        f"arrives at {strongest_s * 1e9:.1f} ns; look at the delay profile, and set the gate's "
        "delay"
    )
    return [Finding("gate_misplaced", message, fails=beyond_db > 12)]


def _of_band(gate: Gate, sweeps: Complexes) -> list[Finding]:
    nearest_m, band = gate.nearest_echo_m, format_hz(round(np.ptp(gate.swept_hz), -3))
    if gate.tail_s:
        message = (
            f"the direct path rings on, so the gate was widened by {gate.tail_s * 1e9:.1f} ns, and "
            f"keeps any echo that travels less than {nearest_m:.2g} m further; if that tail is the "
            "room's and not the antenna's, set the gate's span"
        )
        return [Finding("gate_widened", message)]
    message = (
        f"a band of {band} cannot separate an echo that travels less than {nearest_m:.2g} m "
        "further than the direct path"
    )
    later_s, left_db = _echo_on_the_edge(gate, sweeps)
    if left_db > _NOTABLE_DB:
        message += (
            f", and there seems to be one at {later_s * SPEED_OF_LIGHT:.2g} m, which leaves about "
            f"{left_db:.0f} dB"
        )
    elif nearest_m < _ROOM_M / 3:
        return []
    return [Finding("gate_too_coarse", f"{message}; sweep a wider band")]


def _echo_on_the_edge(gate: Gate, sweeps: Complexes) -> tuple[float, float]:
    """The strongest path on the gate's later edge: how late it is, and what the gate leaves of it.

    The profile cannot resolve it, so this uses Capon's estimate, 1 / (aᴴ R⁻¹ a).
    """
    group = len(gate.swept_hz) // _MOST_RESOLVED + 1
    kept = len(gate.swept_hz) // group * group
    centred = sweeps[:_MOST_RESOLVED] * phasors(gate.swept_hz * gate.delay_s)
    centred = centred[:, :kept].reshape(len(centred), -1, group).mean(axis=-1)
    windows = sliding_window_view(centred, 3 * centred.shape[1] // 4, axis=1)
    rows = windows.reshape(-1, windows.shape[-1])
    rows = np.vstack([rows, rows[:, ::-1].conj()]) / max(float(np.abs(rows).max()), 1e-300)
    covariance, power = rows.T @ rows.conj() / len(rows), np.mean(np.abs(rows) ** 2) + 1e-300
    later = np.linspace(gate.span_s / 2, gate.guard_s, 60)
    waves = phasors(-np.outer(np.arange(rows.shape[1]) * group / gate.period_s, later))
    solved = np.linalg.solve(covariance / power + 1e-4 * np.eye(len(covariance)), waves)
    levels = np.sqrt(1 / (waves.conj() * solved).sum(axis=0).real)
    left = levels * gate.response(float(gate.swept_hz.mean()), gate.delay_s + later)
    tops = [at for at in _peaks(levels) if 0 < at < len(later) - 1]
    return (float(later[tops[0]]), float(to_db(left[tops[0]]))) if tops else (0.0, FLOOR_DB)


def _of_step(gate: Gate, has_wrapped: bool) -> list[Finding]:
    alias_m = gate.period_s * SPEED_OF_LIGHT
    if alias_m - gate.guard_s * SPEED_OF_LIGHT > _ROOM_M and not has_wrapped:
        return []
    message = (
        f"steps of {format_hz(round(1 / gate.period_s))} alias an echo that travels {alias_m:.3g} "
        "m further onto the direct path, where no gate can remove it"
        + ", and one seems to travel nearly that far"
        * has_wrapped
    )
    return [Finding("gate_aliases", f"{message}; sweep more points")]


def _of_edges(gate: Gate, at_hz: Floats) -> list[Finding]:
    """At the band's edge the gate's centre is still right, but all else is less so."""
    stopped = np.linspace(gate.guard_s, gate.period_s - gate.guard_s, 2 * len(gate.swept_hz))
    passed, weights = np.linspace(-0.5, 0.5, 9) * gate.span_s, gate.weights(at_hz)
    left, kept = (
        phasors(-np.outer(gate.centre_s + each, gate.swept_hz)) @ weights
        for each in (stopped, passed)
    )
    lost = kept - phasors(-np.outer(gate.centre_s + passed, at_hz))
    errors_db = to_db(np.abs(np.vstack([left, lost])).max(axis=0))
    if not (poor := errors_db > -_LEAST_REJECTION_DB).any():
        return []
    good = at_hz[~poor]
    where = (
        f"outside {format_hz(good[0])} to {format_hz(good[-1])}"
        if len(good) > 1
        else f"at {format_hz(at_hz[poor][0])}"
    )
    message = (
        f"{where}, near the band's edge, the gate may lower an echo by as little as "
        f"{max(-errors_db.max(), 0):.0f} dB; sweep further on that side"
    )
    return [Finding("gate_edge", message)]


def _direct_delay_s(gate: Gate, sweeps: Complexes, changes: Complexes) -> float:
    """The middle of the earliest strong path. Leakage, which never changes, is ignored."""
    delays, profile = _profile(gate.swept_hz, sweeps, 0.0)
    moving = _profile(gate.swept_hz, changes, 0.0)[1]
    if moving.max() > max(5 * np.median(moving), 1e-3 * profile.max()):
        profile = moving

    def after(index: int) -> Floats:
        period = gate.period_s
        return np.asarray((delays - delays[index] + period / 2) % period - period / 2)

    offsets = after(int(profile.argmax()))
    strong = [
        at
        for at in _peaks(profile)
        if profile[at] > 0.4 * profile.max() and offsets[at] > -gate.period_s / 3
    ]
    first = min(strong, key=offsets.__getitem__, default=0)
    powers = profile**2 * (np.abs(after(first)) <= gate.guard_s)
    return float(delays[first] + after(first) @ powers / max(powers.sum(), 1e-300)) % gate.period_s


def _tail_s(gate: Gate, sweeps: Complexes) -> float:
    """How much longer than a plain one the direct path lasts. It ends at a dip before an echo."""
    delays, profile = _profile(gate.swept_hz, sweeps, gate.delay_s)
    lowest, band_hz = np.minimum.accumulate(profile), float(np.ptp(gate.swept_hz))
    floor = max(profile[0] * 10 ** (_NOTABLE_DB / 20), 2 * float(np.median(profile)))
    beyond = int(((profile < floor) | (profile > 2 * lowest)).argmax())
    lasts_s = float(delays[profile[: beyond + 1].argmin()]) - gate.delay_s - gate.span_s / 2
    # The profile's window makes any path seem this long.
    return lasts_s - 1 / band_hz if lasts_s > _TRANSITION / band_hz else 0.0


def _profile(swept_hz: Floats, sweeps: Complexes, start_s: float) -> tuple[Floats, Floats]:
    """Delays over one period from `start_s`, and the RMS level of the sweeps at each."""
    count = _OVERSAMPLING * len(swept_hz)
    weighted = sweeps * np.kaiser(len(swept_hz), _PROFILE_BETA) * phasors(swept_hz * start_s)
    power = sum(
        (np.abs(np.fft.ifft(block, count)) ** 2).sum(axis=0)
        for block in np.array_split(weighted, weighted.size // 50_000 + 1)
    )
    return start_s + _period_s(swept_hz) * np.arange(count) / count, np.sqrt(power / len(sweeps))


def _peaks(profile: Floats) -> list[int]:
    """The maxima of a profile that goes round, highest first."""
    found = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    return list(found[np.argsort(-profile[found])].tolist())


def _strongest(
    swept_hz: Floats, sweeps: Complexes, later_s: Floats | None
) -> tuple[Complexes, Complexes]:
    """Enough sweeps to show where the paths lie, with their direct paths aligned; and the same
    less their mean, which leaves no leakage."""
    rows = np.argsort(-np.abs(sweeps).sum(axis=1), kind="stable")[:_MOST_SWEEPS]
    own, later = sweeps[rows], None if later_s is None else later_s[rows]
    mean = own.sum(axis=0) / max(len(own), 1)
    return _advanced(swept_hz, own, later), _advanced(swept_hz, own - mean, later)


def _advanced(frequencies_hz: Floats, sweeps: Complexes, later_s: Floats | None) -> Complexes:
    return sweeps if later_s is None else sweeps * phasors(np.outer(later_s, frequencies_hz))


def _period_s(swept_hz: Floats) -> float:
    return (len(swept_hz) - 1) / float(np.ptp(swept_hz))
