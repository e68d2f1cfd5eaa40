"""`calibrate`: the unit's gains, and perhaps its chips, from one stop. The rest is kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.chips import Chips, over_frequencies
from beamctl.calibration.effects.base import Effect, rms
from beamctl.calibration.effects.chips import bit_effects, chips_in, state_effects
from beamctl.calibration.effects.gains import phased_together
from beamctl.calibration.effects.leakage import Leakage, leakage
from beamctl.calibration.fit import DEEPEST_FLOOR, Estimate
from beamctl.calibration.health import unit_of
from beamctl.calibration.moved_range import OneStop, RangeNow, near_probe_warnings, range_now
from beamctl.calibration.one_stop import fit_gains
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.probing import calibrated_control
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import (
    MAX_CHECK_ERROR_DB,
    Calibration,
    FitQuality,
    LearntRange,
    LearntUnit,
    Origin,
)
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.directions import ludwig_units
from beamctl.model.elements.element import polarizations_of
from beamctl.model.excitation import mismatch
from beamctl.model.findings import Finding
from beamctl.model.identity import BenchIdentity
from beamctl.model.interpolation import at_frequency
from beamctl.model.progress import Progress
from beamctl.model.states import StateTable
from beamctl.model.threads import one_thread
from beamctl.model.units import DB_PER_NEPER, Complexes, Document, Floats, format_hz, to_db
from beamctl.range.geometry import RangeGeometry
from beamctl.range.room import Room
from beamctl.range.view import modelled_ports

# Chips that were kept are dropped if both fitted and fresh readings are this much better met
# without them. Either set is so small that it would often say so by chance.
_STALE_CHIPS_DB = 3.0
_NOTABLE_UNSEEN = 0.02
# A fit leaves more than the noise if noise alone would leave as much only by this chance.
_BY_CHANCE = 1e-3
# Bits that miss fresh readings by more than this are of a wrong bench, which no table would mend.
_HOPELESS_DB = -6.0
# The readings are doubled for the states, and again while the unknowns use up this share of them.
_MOST_DOUBLINGS, _CROWDED = 2, 0.25
# A log with no repeats has its states kept if they leave this share of what the bits did.
_WORTH_THE_STATES = 0.7
# The leakage that was learnt is given up if it is now read so many standard errors from that.
_OTHER_LEAKAGE = 3.0
# Echoes of less than this share of the direct path, -46 dB, are not worth a word.
_NOTABLE_ECHOES = 0.005
# What a characterization says of itself, which holds for as long as it is kept.
_SURVEY_FACTS = ("stops", "noise_db", "offset_m", "floor_limit")
_EARLIER = "the active calibration"


@dataclass(frozen=True)
class Calibrating:
    """`deep` also fits the chips' errors, and `leakage` a constant stray path.

    What the `earlier` calibration knows, and this does not fit again, is kept. `read_more` takes
    further readings and returns them with all before, or returns None if it cannot.
    """

    array: PhasedArray
    geometry: RangeGeometry
    deep: bool = False
    leakage: bool = False
    earlier: Calibration | None = None
    read_more: Callable[[], Sequence[Readings] | None] = lambda: None
    is_gated: bool = False

    @property
    def kept_chips(self) -> Chips:
        """One stop never shows how the chips on one control line differ, however deep it goes."""
        chips = self.earlier.unit.chips if self.earlier else Chips()
        return Chips(element_errors=chips.element_errors) if self.deep else chips

    @property
    def known_array(self) -> PhasedArray:
        """The array with all that is kept."""
        if self.earlier is None:
            return self.array
        array = self.earlier.radiating(self.array, _EARLIER)
        return self.kept_chips.applied_to(array, self.earlier.unit.frequencies_hz, _EARLIER)

    @property
    def learnt_range(self) -> RangeGeometry | None:
        """As these readings see it."""
        learnt = self.earlier.geometry_for(self.geometry) if self.earlier else None
        return learnt.behind_a_gate() if learnt and self.is_gated else learnt

    def gains_before(self, frequency_hz: float) -> Complexes:
        """Each element's gain as it was characterized, with zero for a dead one; or else ones."""
        if self.earlier is None or self.earlier.design is None:
            return np.ones(self.array.size, complex)
        unit = self.earlier.unit
        gains = at_frequency(unit.gains, unit.frequencies_hz, frequency_hz).copy()
        gains[list(unit.dead_elements)] = 0
        return gains


@dataclass(frozen=True, eq=False)
class _AtOneFrequency:
    """`spread` is the gains' standard error and `uncertainty` a weight's, each as a share.

    `misfit` is the RMS error that the fit leaves in a reading. `is_explained` says whether that is
    only noise, or is None if no repeats can tell. `used_share` of the readings went on unknowns.
    `leakage_error` is the standard error of the model's leakage, if that was fitted.
    """

    stop: OneStop
    chips: Chips
    estimate: Estimate
    identifiable: bool
    residual_rms_db: float
    spread: float
    uncertainty: float
    check_error_db: float | None
    misfit: float
    is_explained: bool | None
    used_share: float
    leakage_error: float | None
    sentences: dict[str, str]


def calibrate(
    job: Calibrating,
    sets: Sequence[Readings],
    origin: Origin,
    identity: BenchIdentity,
    progress: Progress,
) -> Calibration:
    """Fits each frequency's readings, which rise in frequency, and judges by the worst."""
    array, earlier, warnings = job.array, job.earlier, []
    fits = _fitted(job, sets, progress)
    if job.deep:
        fits = _with_states(job, sets, fits, progress)
    elif earlier and job.kept_chips:
        plain = replace(job, earlier=replace(earlier, unit=replace(earlier.unit, chips=Chips())))
        plain_fits = _fitted(plain, sets, progress)
        if np.all(_misses_db(plain_fits) < _misses_db(fits) - _STALE_CHIPS_DB):
            job, fits = plain, plain_fits
            warnings.append(
                "the bits no longer do what the active calibration says, so that was not kept; "
                "`beamctl calibrate --deep` measures them again"
            )
    frequencies = np.array([each.frequency_hz for each in sets])
    usual = int(np.abs(frequencies - array.frequency_hz).argmin())
    before, now = job.gains_before(frequencies[usual]), RangeNow(job.geometry)
    identifiable, checked = all(each.identifiable for each in fits), _check_db(fits)
    fails_its_check = checked is not None and checked > MAX_CHECK_ERROR_DB
    if learnt := job.learnt_range:
        is_sound = identifiable and not fails_its_check
        now = range_now(fits[usual].stop, before, job.geometry) if is_sound else RangeNow(learnt)
    gains = np.array([each.stop.gains_on(now.geometry) for each in fits])
    design, unseen = earlier.design if earlier else None, _unseen_error(job, gains[usual], before)
    if unseen > _NOTABLE_UNSEEN:
        warnings.append(
            "one stop shows only the sum of the elements that are phased together, and they may "
            f"{'have changed' if design else 'differ'} by {unseen:.0%} as the channels "
            f"{'have' if design else 'do'}, which plans allow for; `beamctl characterize` tells "
            "them apart"
        )
    echoes, unknown_hz = _unknown_echoes(job, now.geometry, frequencies)
    if echoes > _NOTABLE_ECHOES:
        warnings.append(
            f"the room's echoes were not learnt at {', '.join(map(format_hz, unknown_hz))}, so up "
            f"to {to_db(echoes):.0f} dB of them is in these gains, which plans allow for; give "
            "`characterize` the same frequencies, or use a gate"
        )
    fitted_error = max(each.uncertainty for each in fits)
    unit, findings = unit_of(
        array,
        frequencies,
        gains,
        over_frequencies([each.chips for each in fits]),
        math.hypot(fitted_error, design.error if design else 0, unseen, echoes),
    )
    warnings += [each.message for each in findings if each.kind == "dead_element"]
    if not identifiable:
        count, findings = calibrated_control(array).channels, []
        warnings = [
            "these readings do not fix the gains: others fit as well. Measure with each channel's "
            f"phase code drawn at random, {8 * count} readings with power alone or {2 * count} "
            "with phase, well above the noise"
        ]
    elif fails_its_check:
        warnings.append(
            f"fresh readings differ from the fit by {checked:.1f} dB, over the limit of "
            f"{MAX_CHECK_ERROR_DB:g}; check the shifter's `direction`, the signal level and the "
            "drift"
        )
    elif now.warning:
        warnings.append(now.warning)
    elif learnt is None and job.geometry.distance_m is None:
        warnings += near_probe_warnings(array, gains[usual] * before.conj(), frequencies[usual])
    # The log-gain's real and imaginary parts share the error about equally.
    part = max(each.spread for each in fits) / math.sqrt(2)
    quality = FitQuality(
        trusted=identifiable and not fails_its_check,
        identifiable=identifiable,
        readings=fits[0].stop.readings.held.size,
        residual_rms_db=max(each.residual_rms_db for each in fits),
        check_error_db=checked,
        gain_error_db=part * DB_PER_NEPER,
        phase_error_deg=math.degrees(part),
        warnings=tuple(warnings),
    )
    kept_range = earlier.range if earlier else None
    if now.warning:
        origin = replace(origin, distance_m=now.geometry.distance_m)
        is_as_stated = now.geometry is job.geometry
        kept_range = None if is_as_stated else LearntRange(now.geometry, job.geometry)
    if kept_range:
        rooms = [_rescaled(job, room, unit, fits, gains) for room in kept_range.found.rooms]
        kept_range = replace(kept_range, found=replace(kept_range.found, rooms=tuple(rooms)))
    chips_name = "the states' errors" if job.kept_chips.is_beyond_bits else "the bits' errors"
    kept = {
        "the coupling and the elements' patterns": design,
        chips_name: job.kept_chips and not job.deep,
        "the range": kept_range and not now.warning,
    }
    return Calibration(
        replace(unit, unseen_error=unseen),
        quality,
        replace(origin, kept="; ".join(name for name in kept if kept[name]) or None),
        identity,
        design,
        kept_range,
        tuple(findings),
        fits[usual].sentences,
        _survey_facts(earlier, kept_range, findings) if earlier and design else {},
    )


def from_transmissions(
    array: PhasedArray,
    measured: StateTable,
    codes: Codes,
    frequencies_hz: Floats,
    origin: Origin,
    identity: BenchIdentity,
) -> Calibration:
    """Gains from each channel's S21 at `codes`, which is the one state of `measured`."""
    strongest = np.abs(measured.gains).sum(axis=(0, 2)).argmax()
    # The common phase turns too fast to interpolate, so it goes first.
    common = np.exp(1j * np.angle(measured.gains[:, [strongest]]))
    table = replace(measured, gains=measured.gains / common)
    nominal = np.array([array.weights(codes, each) for each in frequencies_hz])
    gains = np.array([table.at(each)[:, 0] for each in frequencies_hz])
    gains = (gains / np.where(nominal == 0, 1, nominal)).astype(complex)
    unit, findings = unit_of(array, frequencies_hz, gains, Chips(), None)
    warnings = tuple(each.message for each in findings if each.kind == "dead_element")
    quality = FitQuality(readings=array.size, warnings=warnings)
    return Calibration(unit, quality, origin, identity, findings=tuple(findings))


def through_one_port(
    array: PhasedArray, geometry: RangeGeometry, readings: Readings
) -> tuple[Readings, BenchModel]:
    """The readings of the strongest port, and a model of unit gains that predicts them.

    An element of unknown polarisation is taken to have the one that the first visit's ports show.
    """
    model = BenchModel(array.positions_m, array.element, geometry, np.ones(array.size, complex))
    chosen = readings.of_port(readings.strongest_port)
    if readings.ports is None:
        return chosen, model
    poses = readings.poses(geometry)[:1]
    if polarizations_of(array.element) is not None:
        pattern = array.pattern(array.feed, readings.frequency_hz)
        is_known = modelled_ports(pattern, geometry, chosen.ports, poses) is not None
        return chosen if is_known else replace(chosen, ports=None), model
    shares = np.linalg.svd(readings.values[0], full_matrices=False)[2][0]
    ports = poses.ports[0, list(readings.ports)] @ ludwig_units(poses.directions[0]).T
    return chosen, replace(model, polarization=shares @ ports)


def _survey_facts(
    earlier: Calibration, learnt: LearntRange | None, findings: Sequence[Finding]
) -> Document:
    facts = {key: earlier.other_keys[key] for key in _SURVEY_FACTS if key in earlier.other_keys}
    weak = [n for each in findings if each.kind == "weak_element" for n in each.elements]
    return facts | {"weak_elements": weak} | ({} if learnt else {"offset_m": None})


def _unseen_error(job: Calibrating, gains: Complexes, before: Complexes) -> float:
    """How far the elements behind one shifter may be from `before`, if as far as the channels are.

    What calibrations since the characterization could not see stays unseen, and adds to that.
    """
    is_fed = job.array.feed != 0
    owners = phased_together(job.array)[is_fed]
    share = np.mean(np.bincount(owners)[owners] > 1)
    so_far = job.earlier.unit.unseen_error if job.earlier and job.earlier.design else 0.0
    return math.hypot(so_far, math.sqrt(share) * mismatch(gains[is_fed], before[is_fed]))


def _unknown_echoes(
    job: Calibrating, geometry: RangeGeometry, frequencies_hz: Floats
) -> tuple[float, list[float]]:
    """How strongly the room may echo where it was not learnt, and those frequencies."""
    unknown_hz = [hertz for hertz in frequencies_hz.tolist() if geometry.room_at(hertz) is None]
    if not unknown_hz:
        return 0.0, []
    return max((room.echoes.total for room in geometry.rooms), default=0.0), unknown_hz


def _rescaled(
    job: Calibrating,
    room: Room,
    unit: LearntUnit,
    fits: Sequence[_AtOneFrequency],
    gains: Complexes,
) -> Room:
    """The room with its leakage on the scale of a `unit` that was made of the fits' `gains`.

    It follows the factor that the gains have in common, unless it was plainly read otherwise.
    """
    row = int(np.abs(unit.frequencies_hz - room.frequency_hz).argmin())
    if room.leakage is None or not np.isclose(unit.frequencies_hz[row], room.frequency_hz, 1e-7):
        return replace(room, leakage=None)
    before = job.gains_before(room.frequency_hz) * (job.array.feed != 0)
    leaked = room.leakage * np.vdot(before, unit.gains[row]) / np.vdot(before, before)
    fitted, strongest = fits[row], np.abs(gains[row] * job.array.feed).argmax()
    is_comparable = room.is_gated == job.is_gated and fitted.stop.readings.has_phase
    if fitted.leakage_error is not None and is_comparable:
        scale = unit.gains[row, strongest] / gains[row, strongest]
        port = (fitted.stop.readings.ports or (0,))[0] if len(leaked) > 1 else 0
        read = scale * np.ravel(fitted.stop.model.leakage)[0]
        if abs(read - leaked[port]) > _OTHER_LEAKAGE * abs(scale) * fitted.leakage_error:
            leaked[port] = read
    return replace(room, leakage=leaked)


def _shares(array: PhasedArray, gains: Complexes) -> Complexes:
    """The gains over the strongest of those that they are phased with.

    A group that was wholly dead may have been mended, so it starts again from ones.
    """
    owners = phased_together(array)
    strongest = np.zeros(owners.max() + 1)
    np.maximum.at(strongest, owners, np.abs(gains) * (array.feed != 0))
    sizes = strongest[owners]
    return np.asarray(np.divide(gains, sizes, out=np.ones_like(gains), where=sizes > 0))


def _check_db(fits: Sequence[_AtOneFrequency]) -> float | None:
    return max((db for each in fits if (db := each.check_error_db) is not None), default=None)


def _misses_db(fits: Sequence[_AtOneFrequency]) -> Floats:
    """The worst miss of the fresh readings, and that of the fitted ones."""
    return np.array([_check_db(fits) or 0, to_db(max(each.misfit for each in fits))])


def _with_states(
    job: Calibrating, sets: Sequence[Readings], bits: list[_AtOneFrequency], progress: Progress
) -> list[_AtOneFrequency]:
    """Fits each state too, with more readings, if the `bits` alone leave more than the noise."""
    is_hopeless = (_check_db(bits) or -math.inf) > _HOPELESS_DB
    if is_hopeless or not all(each.identifiable for each in bits):
        return bits
    if any(each.is_explained is False for each in bits):
        fits = bits
        for _ in range(_MOST_DOUBLINGS):
            if (more := job.read_more()) is None:
                break
            fits = _fitted(job, more, progress, fits)
            if max(each.used_share for each in fits) < _CROWDED:
                break
        if fits is not bits:
            return fits
    if all(each.is_explained for each in bits) or max(each.used_share for each in bits) > _CROWDED:
        return bits
    # No more can be read, so the states must earn their place with the readings that there are.
    return [
        new if new.identifiable and new.misfit < _WORTH_THE_STATES * old.misfit else old
        for old, new in zip(bits, _fitted(job, sets, progress, bits), strict=True)
    ]


def _fitted(
    job: Calibrating,
    sets: Sequence[Readings],
    progress: Progress,
    starts: Sequence[_AtOneFrequency] = (),
) -> list[_AtOneFrequency]:
    """With fits of the bits as `starts`, every state is fitted too."""
    fits = []
    with one_thread():
        for done, readings in enumerate(sets):
            progress("fitting", done, len(sets))
            fits.append(_at_one_frequency(job, readings, starts[done].estimate if starts else None))
    return fits


def _at_one_frequency(
    job: Calibrating, readings: Readings, start: Estimate | None
) -> _AtOneFrequency:
    array, hertz = job.known_array, readings.frequency_hz
    readings, base = through_one_port(array, job.learnt_range or job.geometry, readings)
    readings = readings.normalized()
    base = replace(base, gains=_shares(array, job.gains_before(hertz)))
    others: list[Effect] = list(bit_effects(array)) if job.deep else []
    if start:
        others += state_effects(array)
    # An element with no shifter is a constant too, and could not be told from leakage.
    room = base.geometry.room_at(hertz)
    may_leak = readings.has_phase or (room and (room.unphased_leakage or room.leakage is not None))
    if job.leakage and may_leak and calibrated_control(array).reached.all():
        others.append(leakage(readings))
    found = fit_gains(Problem(readings, array), base, others, start)
    at, estimate, noise = found.fit.prediction, found.fit.estimate, found.fit.noise
    model = at.model.as_it_ended()
    chips = chips_in(model, array)
    if job.earlier:
        chips += job.kept_chips.at(job.earlier.unit.frequencies_hz, hertz)
    count, is_explained = np.sum(~readings.held) / (2 - readings.has_phase), None
    if noise < DEEPEST_FLOOR * math.sqrt(array.size):
        is_explained = True
    elif job.deep and (repeats := _repeat_errors(readings)).size:
        is_explained = _is_noise(noise, count - estimate.used_up, repeats, readings.has_phase)
        noise = noise if is_explained else rms(repeats)
    check_error_db, uncertainty = None, found.spread
    if readings.held.any():
        error = rms(at.residual[readings.held]) ** 2 * (2 - readings.has_phase)
        power = max(float(at.usual_powers[readings.held].mean()), 1e-300)
        check_error_db = float(to_db(np.sqrt(error / power)))
        # What the fresh readings show beyond the noise is error in the weights.
        uncertainty = math.sqrt(max((error - noise**2) / power, found.spread**2))
    return _AtOneFrequency(
        OneStop(array, readings, model),
        chips,
        estimate,
        found.identifiable,
        _residual_rms_db(at),
        found.spread,
        uncertainty,
        check_error_db,
        found.fit.noise,
        is_explained,
        float(estimate.used_up / count),
        rms(found.fit.standard_errors(Leakage.name)) if Leakage.name in estimate.unknowns else None,
        found.fit.sentences() if found.identifiable else {},
    )


def _repeat_errors(readings: Readings) -> Complexes:
    """How each reading differs from the last with the same codes, scaled to one reading's noise."""
    assert readings.codes is not None
    last: dict[bytes, int] = {}
    pairs = []
    for index, codes in enumerate(zip(*(each[0] for each in readings.codes.values()), strict=True)):
        if (key := b"".join(each.tobytes() for each in codes)) in last:
            pairs.append((last[key], index))
        last[key] = index
    first, second = readings.values[0, np.array(pairs, int).reshape(-1, 2).T, 0]
    # A magnitude has only half of the noise's power.
    return np.asarray((first - second) / 2**0.5 if readings.has_phase else abs(first) - abs(second))


def _is_noise(misfit: float, spare: float, repeats: Complexes, has_phase: bool) -> bool:
    """The F-test for lack of fit, where the unknowns leave `spare` complex readings over."""
    from scipy.special import fdtri

    most_ratio = fdtri(2 * max(spare, 1), len(repeats) * (1 + has_phase), 1 - _BY_CHANCE)
    return bool(misfit**2 <= most_ratio * rms(repeats) ** 2)


def _residual_rms_db(at: Prediction) -> float:
    """The misfit in level of the fitted readings that lie within 10 dB of the strongest."""
    readings = at.problem.readings
    measured, predicted = (to_db(each[~readings.held]) for each in (readings.values, at.values))
    return rms((predicted - measured)[measured > measured.max() - 10])
