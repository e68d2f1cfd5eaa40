"""`round`: each channel takes its nearest state."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.controls import KINDS, Codes, Control
from beamctl.model.excitation import Excitation, channel_phases
from beamctl.model.units import Bools, Complexes, Floats, Ints, format_indices, to_db

# Real shifters lose and real attenuators turn the phase, so each is chosen again given the other.
_PASSES = 3


def round_codes(
    array: PhasedArray,
    ideal: Excitation,
    offset_rad: float = 0.0,
    offset_db: float = 0.0,
    phase_only: bool = False,
) -> tuple[Codes, list[str]]:
    """Codes, and a warning for each control whose range fell short.

    Delay comes first, and the shifters make up its rounding. Element 0 gets phase code 0 and the
    strongest channel attenuator code 0, unless elements without that control fix the reference.
    The offsets move all channels away from that choice together. With `phase_only` the attenuators
    stay at rest.
    """
    wanted, hertz = ideal.weights(array), array.frequency_hz
    turn = np.exp(1j * (ideal.phases_rad - 2 * np.pi * array.frequency_hz * ideal.delays_s))
    # A weight of zero still has a phase to round.
    errors = array.gain_errors(hertz)
    needed = turn * np.exp(-1j * np.angle(errors)) * (np.abs(wanted * array.feed) + 1e-12)
    gains = {kind: np.ones(array.size, complex) for kind in ("phase", "attenuator", "delay")}
    codes: Codes = {}
    warnings: dict[str, str | None] = {}

    def choose(control: Control, choice: tuple[Ints, str | None]) -> None:
        codes[control.kind] = control.table.codes[choice[0]]
        warnings[control.kind] = choice[1]
        gains[control.kind] = control.gains(codes[control.kind], array.frequency_hz)

    def table(control: Control) -> Complexes:
        return _real_states(array, control, array.first_codes | codes)

    shifter, attenuator, line = map(array.controls.get, KINDS)
    if line:
        choose(line, _round_delays(line, ideal.delays_s))
    for _ in range(_PASSES):
        if attenuator and phase_only:
            choose(attenuator, (_resting_states(attenuator, hertz), None))
        elif attenuator:
            amplitudes = ideal.amplitudes / np.maximum(np.abs(gains["phase"] * errors), 1e-6)
            levels = to_db(table(attenuator) * attenuator.headroom)
            choose(
                attenuator,
                _round_amplitudes(attenuator, levels, amplitudes, offset_db, array.feed != 0),
            )
        if shifter:
            left = needed * np.exp(-1j * np.angle(gains["delay"] * gains["attenuator"]))
            choose(shifter, _round_phases(shifter, np.angle(table(shifter)), left, offset_rad))
        if line and line is array.phasing:
            left = needed * np.exp(-1j * np.angle(gains["phase"] * gains["attenuator"]))
            choose(line, _round_delays(line, _phasing_delays(line, ideal.delays_s, left, hertz)))
    return codes, [warning for warning in warnings.values() if warning]


def nearest(states: Floats, targets: Floats, period: float | None = None) -> tuple[Ints, Floats]:
    """For each channel, its nearest state [channel, state] and target minus that state."""
    if len(states) > 1 and states.strides[0]:
        errors = targets[:, None] - states
        errors = (errors + period / 2) % period - period / 2 if period else errors
        found = np.abs(errors).argmin(axis=1)
        return found, errors[np.arange(len(found)), found]
    values, order = np.unique(states[0] % period if period else states[0], return_index=True)
    if period:
        values = np.concatenate([[values[-1] - period], values, [values[0] + period]])
        order, targets = np.concatenate([order[-1:], order, order[:1]]), targets % period
    # Rounding noise must not break exact ties differently from one element to the next.
    found = np.searchsorted((values[1:] + values[:-1]) / 2, targets - 1e-10 * np.ptp(values))
    return order[found], targets - values[found]


def _real_states(array: PhasedArray, control: Control, codes: Codes) -> Complexes:
    """A control's gains as [channel or 1, state], while the other controls hold these `codes`."""
    gains = control.table.at(array.frequency_hz)
    if not array.joint_errors or control.continuous:
        return gains
    states = {kind: array.element_states(kind, codes)[:, None] for kind in KINDS}
    states[control.kind] = np.arange(gains.shape[1])[None]
    joint = array.joint_gains(
        np.arange(array.size)[:, None], states["phase"], states["attenuator"], array.frequency_hz
    )
    return np.asarray(gains * control.mean(joint))


def _per_channel(control: Control, values: Floats) -> Floats:
    return np.broadcast_to(values, (control.channels, values.shape[-1]))


def _resting_states(attenuator: Control, frequency_hz: float) -> Ints:
    """The least loss; or, beside elements with no attenuator, the state that matches them."""
    state = 0
    if not attenuator.reached.all():
        levels_db = to_db(attenuator.table.at(frequency_hz) * attenuator.headroom).mean(axis=0)
        state = int(np.abs(levels_db).argmin())
    return np.full(attenuator.channels, state)


def _phasing_delays(
    line: Control, delays_s: Floats, needed: Complexes, frequency_hz: float
) -> Floats:
    """The delays nearest to `delays_s` that give each element the phase that is `needed`."""
    turns = channel_phases(line, needed * phasors(frequency_hz * delays_s)) / (2 * np.pi)
    moved = delays_s - line.spread(turns, 0.0) / frequency_hz
    return np.asarray(moved - min(moved.min(), 0) if line.reached.all() else moved)


def _round_delays(line: Control, delays_s: Floats) -> tuple[Ints, str | None]:
    states = line.table.delays_s
    assert states is not None
    chosen, error = nearest(_per_channel(line, states), line.mean(delays_s))
    short = np.flatnonzero(error > 0.51 * states[1])
    warning = (
        f"delay channels {format_indices(short)} need up to {delays_s.max():.4g} s and get the "
        f"longest delay, {states[-1]:.4g} s"
    )
    return chosen, warning if short.size else None


def _round_amplitudes(
    attenuator: Control, levels: Floats, amplitudes: Floats, offset_db: float, alive: Bools
) -> tuple[Ints, str | None]:
    states, targets = (
        _per_channel(attenuator, levels),
        to_db(_live_mean(attenuator, amplitudes, alive)),
    )
    if attenuator.reached.all():
        targets = targets - (targets - states[:, 0]).max() + offset_db
    chosen, error = nearest(states, targets)
    half_step = np.ptp(levels[0]) / (levels.shape[1] - 1) / 2
    beyond = (targets < levels.min(axis=1)) & (error < -1.01 * half_step)
    # The most that a continuous attenuator gives is as good as off.
    short = np.flatnonzero(beyond & attenuator.gather(alive) & (not attenuator.continuous))
    warning = (
        f"attenuator channels {format_indices(short)} need more than the "
        f"{np.ptp(levels[0]):.4g} dB range and get the most attenuation"
    )
    return chosen, warning if short.size else None


def _live_mean(control: Control, values: Floats, alive: Bools) -> Floats:
    """Each channel's mean over its live elements. A dead one's error is no guide."""
    return np.asarray(control.gather(values * alive) / np.maximum(control.gather(1.0 * alive), 1))


def _round_phases(
    shifter: Control, phases: Floats, needed: Complexes, offset_rad: float
) -> tuple[Ints, str | None]:
    states, targets = _per_channel(shifter, phases), channel_phases(shifter, needed)
    if shifter.reached.all():
        targets = targets + states[shifter.channel_of[0], 0] + offset_rad
    chosen, error = nearest(states, targets, 2 * np.pi)
    short = np.flatnonzero(np.abs(error) > 2 * np.pi / phases.shape[1] * 1.5)
    warning = (
        f"phase channels {format_indices(short)} need phases that the shifter lacks, and are up to "
        f"{np.degrees(np.abs(error).max()):.0f}° off"
    )
    return chosen, warning if short.size else None
