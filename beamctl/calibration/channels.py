"""`calibrate`: the unit's gains, and perhaps its bits, from one stop. The rest is kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.chips import Chips, over_frequencies
from beamctl.calibration.effects.base import Effect, rms
from beamctl.calibration.effects.chips import bit_effects, chips_in
from beamctl.calibration.effects.gains import phased_together
from beamctl.calibration.effects.leakage import leakage
from beamctl.calibration.health import unit_of
from beamctl.calibration.one_stop import fit_gains
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.probing import calibrated_control
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import MAX_CHECK_ERROR_DB, Calibration, FitQuality, Origin
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.directions import ludwig_units
from beamctl.model.elements.element import polarizations_of
from beamctl.model.excitation import mismatch
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.identity import BenchIdentity
from beamctl.model.interpolation import at_frequency
from beamctl.model.progress import Progress
from beamctl.model.states import StateTable
from beamctl.model.threads import one_thread
from beamctl.model.units import DB_PER_NEPER, Complexes, Floats, to_db
from beamctl.range.geometry import RANGE_CHANGED, RangeGeometry, far_field_distance_m, has_changed
from beamctl.range.view import modelled_ports

_ENOUGH_FOR_CURVATURE = 10
# Bits that were kept are dropped if fresh readings are predicted this much better without them.
_STALE_BITS_DB = 3.0
_NOTABLE_UNSEEN = 0.02
_EARLIER = "the active calibration"


@dataclass(frozen=True)
class Calibrating:
    """`deep` also fits each bit's error, and `leakage` a constant stray path.

    What the `earlier` calibration knows, and this does not fit again, is kept.
    """

    array: PhasedArray
    geometry: RangeGeometry
    deep: bool = False
    leakage: bool = False
    earlier: Calibration | None = None

    @property
    def keeps_bits(self) -> bool:
        return bool(self.earlier and self.earlier.unit.chips and not self.deep)

    @property
    def known_array(self) -> PhasedArray:
        """The array with all that is kept."""
        if self.earlier is None:
            return self.array
        array = self.earlier.radiating(self.array, _EARLIER)
        return self.earlier.unit.with_its_chips(array, _EARLIER) if self.keeps_bits else array


@dataclass(frozen=True, eq=False)
class _AtOneFrequency:
    """`spread` is the gains' standard error and `uncertainty` a weight's, each as a share."""

    gains: Complexes
    chips: Chips
    identifiable: bool
    residual_rms_db: float
    spread: float
    uncertainty: float
    check_error_db: float | None
    has_moved: bool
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
    if earlier and job.keeps_bits:
        plain = replace(job, earlier=replace(earlier, unit=replace(earlier.unit, chips=Chips())))
        plain_fits = _fitted(plain, sets, progress)
        if (_check_db(plain_fits) or 0) < (_check_db(fits) or 0) - _STALE_BITS_DB:
            job, fits = plain, plain_fits
            warnings.append(
                "the bits no longer do what the active calibration says, so that was not kept; "
                "`beamctl calibrate --deep` measures them again"
            )
    frequencies = np.array([each.frequency_hz for each in sets])
    design = earlier.design if earlier else None
    unseen = 0.0 if design else _unseen_error(array, fits[0].gains)
    if unseen > _NOTABLE_UNSEEN:
        warnings.append(
            "one stop shows only the sum of the elements that are phased together, and they may "
            f"differ by {unseen:.0%} as the channels do, which plans allow for; `beamctl "
            "characterize` tells them apart"
        )
    unit, findings = unit_of(
        array,
        frequencies,
        np.array([each.gains for each in fits]),
        over_frequencies([each.chips for each in fits]),
        math.hypot(max(each.uncertainty for each in fits), design.error if design else unseen),
    )
    warnings += [each.message for each in findings if each.kind == "dead_element"]
    has_moved = any(each.has_moved for each in fits)
    identifiable, checked = all(each.identifiable for each in fits), _check_db(fits)
    fails_its_check = checked is not None and checked > MAX_CHECK_ERROR_DB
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
    elif has_moved:
        warnings.append(RANGE_CHANGED)
    elif _learnt_range(job) is None and job.geometry.distance_m is None:
        warnings += _of_curvature(array, unit.gains, frequencies)
    # The log-gain's real and imaginary parts share the error about equally.
    part = max(each.spread for each in fits) / math.sqrt(2)
    quality = FitQuality(
        trusted=identifiable and not fails_its_check,
        identifiable=identifiable,
        readings=sets[0].held.size,
        residual_rms_db=max(each.residual_rms_db for each in fits),
        check_error_db=checked,
        gain_error_db=part * DB_PER_NEPER,
        phase_error_deg=math.degrees(part),
        warnings=tuple(warnings),
    )
    learnt = earlier.range if earlier and not has_moved else None
    kept = {
        "the coupling and the elements' patterns": design,
        "the bits' errors": job.keeps_bits,
        "the range": learnt,
    }
    origin = replace(origin, kept="; ".join(name for name in kept if kept[name]) or None)
    sentences = fits[int(np.abs(frequencies - array.frequency_hz).argmin())].sentences
    return Calibration(unit, quality, origin, identity, design, learnt, tuple(findings), sentences)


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


def _unseen_error(array: PhasedArray, gains: Complexes) -> float:
    """How far the elements behind one shifter may differ, if they do as much as the channels."""
    is_fed = array.feed != 0
    owners = phased_together(array)[is_fed]
    share = np.mean(np.bincount(owners)[owners] > 1)
    return float(np.sqrt(share) * mismatch(gains[is_fed], np.ones(len(owners), complex)))


def _learnt_range(job: Calibrating) -> RangeGeometry | None:
    return job.earlier.geometry_for(job.geometry) if job.earlier else None


def _check_db(fits: Sequence[_AtOneFrequency]) -> float | None:
    return max((db for each in fits if (db := each.check_error_db) is not None), default=None)


def _fitted(
    job: Calibrating, sets: Sequence[Readings], progress: Progress
) -> list[_AtOneFrequency]:
    fits = []
    with one_thread():
        for done, readings in enumerate(sets):
            progress("fitting", done, len(sets))
            fits.append(_at_one_frequency(job, readings))
    return fits


def _at_one_frequency(job: Calibrating, readings: Readings) -> _AtOneFrequency:
    array, hertz, learnt = job.known_array, readings.frequency_hz, _learnt_range(job)
    readings, base = through_one_port(array, learnt or job.geometry, readings)
    readings = readings.normalized()
    others: list[Effect] = list(bit_effects(array)) if job.deep else []
    # An element with no shifter is a constant too, and could not be told from leakage.
    if job.leakage and readings.has_phase and calibrated_control(array).reached.all():
        others.append(leakage(readings))
    found = fit_gains(Problem(readings, array), base, others)
    at, gains, has_moved = found.fit.prediction, found.fit.model.gains, False
    chips = chips_in(at.model, array)
    if job.earlier and job.keeps_bits:
        chips = job.earlier.unit.chips_at(hertz)
    if job.earlier and learnt:
        # One stop shows only each gain times its path, so the range is told by the gains before.
        unit = job.earlier.unit
        before = at_frequency(unit.gains, unit.frequencies_hz, hertz)
        as_stated = gains * (at.response / at.response_on(job.geometry))[0, 0]
        if has_moved := has_changed(
            job.geometry, mismatch(before, gains), mismatch(before, as_stated)
        ):
            gains = as_stated
    check_error_db, uncertainty = None, found.spread
    if readings.held.any():
        error = rms(at.residual[readings.held]) ** 2 * (2 - readings.has_phase)
        power = max(float(at.usual_powers[readings.held].mean()), 1e-300)
        check_error_db = float(to_db(np.sqrt(error / power)))
        # What the fresh readings show beyond the noise is error in the weights.
        uncertainty = math.sqrt(max((error - found.fit.noise**2) / power, found.spread**2))
    return _AtOneFrequency(
        gains,
        chips,
        found.identifiable,
        _residual_rms_db(at),
        found.spread,
        uncertainty,
        check_error_db,
        has_moved,
        found.fit.sentences() if found.identifiable else {},
    )


def _residual_rms_db(at: Prediction) -> float:
    """The misfit in level of the fitted readings that lie within 10 dB of the strongest."""
    readings = at.problem.readings
    measured, predicted = (to_db(each[~readings.held]) for each in (readings.values, at.values))
    return rms((predicted - measured)[measured > measured.max() - 10])


def _of_curvature(array: PhasedArray, gains: Complexes, frequencies_hz: Floats) -> list[str]:
    """A near probe that was taken to be far leaves a phase that grows as the radius squared."""
    row = int(np.abs(frequencies_hz - array.frequency_hz).argmin())
    radius, hertz = radius_of(array.positions_m), float(frequencies_hz[row])
    if array.size < _ENOUGH_FOR_CURVATURE:
        return []
    squares = ((array.positions_m - centre_of(array.positions_m)) ** 2).sum(axis=1) / radius**2
    # From 2D²/λ inwards: there the edge lags by a sixteenth of a turn.
    lags = np.append(0, np.geomspace(1 / 16, 3, 120))
    units = np.exp(1j * np.angle(gains[row]))
    agreements = np.abs(np.exp(2j * np.pi * np.outer(lags, squares)) @ units) / array.size
    best = int(agreements.argmax())
    if agreements[best] < 0.7 or 1.001 - agreements[best] > (1 - agreements[0]) / 3:
        return []
    least_m = far_field_distance_m(array.positions_m, hertz)
    return [
        f"the phases curve as if the probe were about {least_m / 16 / lags[best]:.2g} m away, "
        f"inside 2D²/λ = {least_m:.2g} m. If so, this focuses the array on the probe and spoils "
        "its far field; set `distance_m` in [range], and calibrate again"
    ]
