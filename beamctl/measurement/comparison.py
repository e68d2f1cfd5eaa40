"""One measured pattern against its prediction, and how that is found for a cut."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.checks import CutChecker, MeasuredCheck, unsettled
from beamctl.measurement.coverage import MIN_SAMPLES, BeamSweep, beam_in_cut
from beamctl.measurement.cut_metrics import CutMetrics, cut_metrics, gaps_in, tidy_cut
from beamctl.measurement.noise import Noise, estimate_noise
from beamctl.measurement.peak_figures import PeakFigures, polarization_at, polarization_of
from beamctl.model.findings import Finding
from beamctl.model.pattern import Cut, Pattern, PatternMap, polarized_field
from beamctl.model.spec import Level, NonNegative, Spec
from beamctl.model.units import (
    DB_PER_NEPER,
    Bools,
    Complexes,
    Document,
    Floats,
    Ints,
    direction_cosines,
    is_in_front,
    to_db,
    wrap_deg,
)
from beamctl.range.view import ProbeView, far_field_of
from beamctl.synthesis.beam import Goal

# The default limit: the residual may hold a tenth of the pattern's power. No fixed level would do,
# because a narrow beam leaves little stray signal even when it is missing altogether.
_DEFAULT_MARGIN_DB = 10.0
MAIN_BEAM = 10 ** (-10 / 20)
_UNKNOWN = PeakFigures()


class Limits(Spec):
    max_stray_db: Level | None = None
    max_pointing_error_deg: NonNegative | None = None
    max_beamwidth_error_deg: NonNegative | None = None
    max_sidelobe_error_db: NonNegative | None = None
    max_main_beam_rms_db: NonNegative | None = None

    def overridden_by(self, other: "Limits") -> "Limits":
        return self.model_copy(update=other.model_dump(exclude_none=True))


@dataclass(frozen=True, slots=True)
class Uncertainty:
    """The standard deviations that a cut's own noise gives its figures."""

    measured: CutMetrics
    stray_signal_db: float
    main_beam_rms_db: float | None
    pointing_error_deg: float | None

    def to_dict(self) -> Document:
        own = self.measured
        return asdict(own) | {
            "pointing_error_deg": self.pointing_error_deg,
            "beamwidth_error_deg": own.beamwidth_deg,
            "sidelobe_error_db": own.sidelobe_db,
            "stray_signal_db": self.stray_signal_db,
            "main_beam_rms_db": self.main_beam_rms_db,
        }


@dataclass(frozen=True, slots=True)
class Comparison:
    """Errors are measured minus predicted, and levels count from the beam's predicted peak.

    `offset_db` puts the readings on that scale, and `noise_db` is the noise power in one of them.
    `predicted` is what the probe should see. If that is not the far field, `far_field` is.
    """

    verdict: Literal["pass", "fail"]
    stray_signal_db: float
    pointing_error_deg: float | None
    beamwidth_error_deg: float | None
    sidelobe_error_db: float | None
    main_beam_rms_db: float | None
    findings: tuple[Finding, ...]
    checks: tuple[MeasuredCheck, ...]
    limits: dict[str, float]
    measured: CutMetrics
    predicted: CutMetrics
    uncertainty: Uncertainty
    noise_db: float
    frequency_hz: float
    phi_deg: float
    misses_the_beam: bool
    samples: int
    offset_db: float
    layout: Literal["cut", "cuts", "raster"] = "cut"
    far_field: CutMetrics | None = None
    measured_peak: PeakFigures = _UNKNOWN
    predicted_peak: PeakFigures = _UNKNOWN

    def to_dict(self) -> Document:
        return {key: getattr(self, key) for key in self.__slots__ if key[-5:] != "_peak"} | {
            "findings": [each.to_dict() for each in self.findings],
            "checks": [each.to_dict() for each in self.checks],
            "limits": dict(self.limits),
            "measured": asdict(self.measured) | self.measured_peak.to_dict(),
            "predicted": asdict(self.predicted) | self.predicted_peak.to_dict(),
            "far_field": self.far_field and asdict(self.far_field),
            "uncertainty": self.uncertainty.to_dict(),
        }


def best_scale(measured: Floats, predicted: Floats) -> float:
    """The factor that puts the readings on the prediction, by least squares."""
    return float(measured @ predicted) / max(float(measured @ measured), 1e-300)


def compare_cut(
    cut: Cut, prediction: Pattern | BeamSweep, goal: Goal, limits: Limits
) -> Comparison:
    """Stray signal = RMS(s·|measured| - |predicted|) / predicted peak, with s by least squares.

    Only angles within ±90° count. Both curves' peaks, widths and sidelobes are read from the same
    angles in the same way, so the error of sampling cancels.
    """
    front = is_in_front(cut.angles_deg)
    angles, measured = wrap_deg(cut.angles_deg)[front], cut.magnitudes[front]
    if len(np.unique(angles)) < MIN_SAMPLES:
        raise InputError(
            f"only {len(np.unique(angles))} measured angles lie within ±90° of boresight; "
            f"a comparison needs {MIN_SAMPLES}"
        )
    beam = beam_in_cut(prediction, goal.aim, cut.phi_deg)
    if beam.peak < 1e-9:
        raise InputError(f"the predicted φ = {cut.phi_deg:g}° cut is all null; measure another cut")
    fields = prediction.cut(angles, cut.phi_deg) / beam.peak
    phases = None if cut.phases_deg is None else cut.phases_deg[front]
    once = np.unique(angles.round(9), return_index=True)[1]
    match = Match.of(measured, phases, fields, angles[once], once)
    measured, predicted, noise = match.measured, match.predicted, match.noise

    miss, top = beam.miss(angles), beam.top / beam.peak
    in_lobe = (angles >= beam.low_deg) & (angles <= beam.high_deg)
    main = in_lobe & (predicted >= top * MAIN_BEAM)
    seen = not miss and main.sum() >= 3 and predicted[main].max() > 0.8 * top
    got = expected = errors = CutMetrics()
    if not miss:
        (got, errors), (expected, _) = (
            cut_metrics(angles, levels, beam.aimed_deg, beam.within_db, beam.is_difference, noise)
            for levels in (measured, predicted)
        )
    checks = unsettled(goal, "the cut misses the beam, from which its level counts")
    if checks and not miss and isinstance(prediction, Pattern):
        checks = CutChecker(*tidy_cut(angles, measured), noise, prediction, beam, goal).checks()
    notes = _gaps(angles[once])
    if miss:
        kind = "main_beam_not_covered" if beam.better_phi_deg is None else "cut_misses_beam"
        notes.insert(0, Finding(kind, miss, fails=True))
    elif not seen:
        message = (
            f"the measured angles do not resolve the main beam ({beam.low_deg:.1f}° to "
            f"{beam.high_deg:.1f}°), so only the stray signal is known; measure across it in finer "
            "steps"
        )
        notes.insert(0, Finding("main_beam_not_covered", message))
    pointing = change(got.peak_deg, expected.peak_deg), errors.peak_deg
    figures = Figures(
        got, errors, expected, *pointing, change(got.beamwidth_deg, expected.beamwidth_deg)
    )
    comparison = match.judged(
        figures, main if seen else None, checks, notes, limits, prediction.frequency_hz
    )
    comparison = replace(comparison, phi_deg=cut.phi_deg)
    if miss or not isinstance(prediction, Pattern):
        return comparison
    if isinstance(prediction, ProbeView):
        far = beam_in_cut(far_field_of(prediction), goal.aim, cut.phi_deg)
        shape = far.aimed_deg, far.within_db, far.is_difference, Noise()
        far_figures = cut_metrics(far.angles_deg, far.levels / beam.peak, *shape)[0]
        comparison = replace(comparison, far_field=far_figures)
    if cut.parts is None or not seen:
        return comparison
    peak_deg = angles[main][measured[main].argmax()] if beam.is_difference else got.peak_deg
    peak = np.array(direction_cosines(peak_deg or 0.0, cut.phi_deg))
    return with_polarization(comparison, cut, np.flatnonzero(front)[main], peak, prediction)


@dataclass(frozen=True)
class Figures:
    """A pattern's figures as measured, their errors, and as predicted at the same samples."""

    got: CutMetrics
    errors: CutMetrics
    expected: CutMetrics
    pointing_error_deg: float | None = None
    pointing_spread_deg: float | None = None
    beamwidth_error_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Match:
    """Measured and predicted magnitudes on one scale, which `offset_db` put the readings on."""

    measured: Floats
    predicted: Floats
    noise: Noise
    offset_db: float

    @classmethod
    def of(
        cls,
        sizes: Floats,
        phases_deg: Floats | None,
        fields: Complexes | Floats,
        along: Floats,
        rows: Ints,
    ) -> "Match":
        """The noise is read from the samples in `rows`, which lie at distinct, rising `along`."""
        predicted, unit = np.abs(fields), max(sizes.max(), 1e-300)
        scale = best_scale(sizes / unit, predicted)
        measured = sizes / unit * scale
        values = measured if phases_deg is None else measured * np.exp(1j * np.radians(phases_deg))
        noise = estimate_noise(along, values[rows], fields[rows].astype(complex))
        return cls(measured, predicted, noise, float(to_db(scale) - to_db(unit)))

    def judged(
        self,
        figures: Figures,
        main: Bools | None,
        checks: list[MeasuredCheck],
        notes: list[Finding],
        limits: Limits,
        frequency_hz: float,
    ) -> Comparison:
        """`main` marks the main beam, if it is resolved. A note that fails says it was missed."""
        measured, predicted, noise = self.measured, self.predicted, self.noise
        stray, stray_error = _rms(measured - predicted, noise.at(measured))
        shape = shape_error = None
        errors: dict[str, Any] = dict.fromkeys(
            ("pointing_error_deg", "beamwidth_error_deg", "sidelobe_error_db")
        )
        if main is not None:
            shape, shape_error = _main_beam_rms_db(measured[main], predicted[main], noise)
            errors = {
                "pointing_error_deg": figures.pointing_error_deg,
                "beamwidth_error_deg": figures.beamwidth_error_deg,
                "sidelobe_error_db": change(figures.got.sidelobe_db, figures.expected.sidelobe_db),
            }
        errors |= {"stray_signal_db": float(to_db(stray)), "main_beam_rms_db": shape}
        default_db = round(float(to_db(np.sqrt(np.mean(predicted**2)))) - _DEFAULT_MARGIN_DB, 1)
        applied = {"max_stray_db": default_db} | limits.model_dump(exclude_none=True)
        misses = any(each.fails for each in notes)
        broken = [*_broken_limits(errors, applied), *(_missed(c) for c in checks if c.met is False)]
        findings = notes if misses else broken + notes
        stray_spread = DB_PER_NEPER * math.log1p(stray_error / max(stray, 1e-15))
        return Comparison(
            verdict="fail" if any(each.fails for each in findings) else "pass",
            **errors,
            findings=tuple(findings),
            checks=tuple(checks),
            limits=applied,
            measured=figures.got,
            predicted=figures.expected,
            uncertainty=Uncertainty(
                figures.errors, stray_spread, shape_error, figures.pointing_spread_deg
            ),
            noise_db=float(to_db(2**0.5 * noise.floor)),
            frequency_hz=frequency_hz,
            phi_deg=0.0,
            misses_the_beam=misses,
            samples=len(measured),
            offset_db=self.offset_db,
        )


def with_polarization(
    comparison: Comparison, measured: Cut | PatternMap, main: Ints, peak: Floats, pattern: Pattern
) -> Comparison:
    """Adds the polarisation at `peak`, from the main lobe's samples, and any that is predicted."""
    assert measured.parts is not None
    got = polarization_at(peak, measured.directions[main], measured.parts[main])
    parts = polarized_field(pattern, peak[None])
    expected = _UNKNOWN if parts is None else polarization_of(parts[0])
    return replace(comparison, measured_peak=got, predicted_peak=expected)


def _rms(values: Floats, spreads: Floats) -> tuple[float, float]:
    """The RMS of noisy values, and its standard deviation."""
    rms, own = float(np.sqrt(np.mean(values**2))), 2 * float(np.sum(spreads**4))
    variance = max(4 * float(np.sum((values * spreads) ** 2)) - own, own)
    return rms, math.sqrt(variance) / len(values) / (2 * max(rms, float(spreads.mean()), 1e-300))


def _missed(check: MeasuredCheck) -> Finding:
    message = (
        f"{check.description} measures {check.value:.1f}{check.unit}, and the beam asks for "
        f"{check.limit:g}{check.unit}"
    )
    return Finding("missed_limit", message, fails=True)


def _gaps(angles_deg: Floats) -> list[Finding]:
    gaps = np.flatnonzero(gaps_in(angles_deg))
    listed = ", ".join(f"{angles_deg[at]:g}° to {angles_deg[at + 1]:g}°" for at in gaps[:4])
    message = f"nothing was measured from {listed}, so a lobe there would go unseen"
    return [Finding("gap", message)] if gaps.size else []


def change(got: float | None, expected: float | None) -> float | None:
    return None if got is None or expected is None else got - expected


def _main_beam_rms_db(measured: Floats, predicted: Floats, noise: Noise) -> tuple[float, float]:
    """The spread of the difference in dB, which is the error of shape, and its uncertainty."""
    differences = to_db(measured) - to_db(predicted)
    return _rms(differences - differences.mean(), DB_PER_NEPER * noise.at(predicted) / predicted)


def _broken_limits(figures: dict[str, float | None], limits: dict[str, float]) -> list[Finding]:
    findings = []
    for limit_key, key, kind, unit, either_way in [
        ("max_stray_db", "stray_signal_db", "stray_signal", " dB", False),
        ("max_pointing_error_deg", "pointing_error_deg", "pointing_error", "°", True),
        ("max_beamwidth_error_deg", "beamwidth_error_deg", "beamwidth_error", "°", True),
        ("max_sidelobe_error_db", "sidelobe_error_db", "sidelobe_error", " dB", False),
        ("max_main_beam_rms_db", "main_beam_rms_db", "main_beam_error", " dB", False),
    ]:
        limit, value, name = limits.get(limit_key), figures[key], kind.replace("_", " ")
        if limit is None:
            continue
        if value is None:
            findings.append(
                Finding(kind, f"the {name} has a limit, but this run does not show it", fails=True)
            )
        elif (abs(value) if either_way else value) > limit:
            message = f"the {name} is {value:.2f}{unit}, beyond the limit of {limit:g}{unit}"
            findings.append(Finding(kind, message, fails=True))
    return findings
