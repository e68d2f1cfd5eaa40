"""One measured cut against its prediction."""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamctl.errors import InputError
from beamctl.measurement.cut_metrics import CutMetrics, cut_metrics
from beamctl.model.lobes import lobe_around
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Cut, Pattern, extent
from beamctl.model.spec import Level, NonNegative, Spec
from beamctl.model.units import (
    Bools,
    Document,
    Floats,
    asin_deg,
    heading_of,
    is_in_front,
    to_db,
    wrap_deg,
)

MIN_SAMPLES = 5
# The default limit: the residual may hold a tenth of the pattern's power. No fixed level would do,
# because a narrow beam leaves little stray signal even when it is missing altogether.
_DEFAULT_MARGIN_DB = 10.0
_MAIN_BEAM = 10 ** (-10 / 20)


class Limits(Spec):
    max_stray_db: Level | None = None
    max_pointing_error_deg: NonNegative | None = None
    max_beamwidth_error_deg: NonNegative | None = None
    max_sidelobe_error_db: NonNegative | None = None
    max_main_beam_rms_db: NonNegative | None = None

    def overridden_by(self, other: "Limits") -> "Limits":
        return self.model_copy(update=other.model_dump(exclude_none=True))


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str
    elements: tuple[int, ...] = ()

    def to_dict(self) -> Document:
        return asdict(self) | {"elements": list(self.elements)}


@dataclass(frozen=True, slots=True)
class Comparison:
    """Errors are measured minus predicted. `offset_db` puts the measurement on the prediction."""

    verdict: Literal["pass", "fail"]
    stray_signal_db: float
    pointing_error_deg: float | None
    beamwidth_error_deg: float | None
    sidelobe_error_db: float | None
    main_beam_rms_db: float | None
    findings: tuple[Finding, ...]
    limits: dict[str, float]
    measured: CutMetrics
    predicted: CutMetrics
    frequency_hz: float
    samples: int
    offset_db: float

    def to_dict(self) -> Document:
        return asdict(self) | {"findings": [each.to_dict() for each in self.findings]}


@dataclass(frozen=True, eq=False)
class BeamSweep:
    """A stand-in for a cut, at a fixed probe: the magnitudes of beams steered to `angles_deg`."""

    angles_deg: Floats
    magnitudes: Floats
    frequency_hz: float

    def cut(self, angles_deg: ArrayLike, phi_deg: float = 0.0) -> Floats:
        return np.asarray(
            np.interp(np.asarray(angles_deg, float), self.angles_deg, self.magnitudes)
        )


def dense_cut(pattern: Pattern | BeamSweep, phi_deg: float) -> tuple[Floats, Floats]:
    """Angles over ±90° that resolve every lobe, and the magnitudes there."""
    if isinstance(pattern, BeamSweep):
        return pattern.angles_deg, pattern.magnitudes
    angles = np.linspace(-90, 90, 2 * int(max(900, 25 * extent(pattern).max())) + 1)
    return angles, np.abs(pattern.cut(angles, phi_deg))


def best_scale(measured: Floats, predicted: Floats) -> float:
    """The factor that puts the readings on the prediction, by least squares."""
    return float(measured @ predicted) / max(float(measured @ measured), 1e-300)


def compare_cut(cut: Cut, prediction: Pattern | BeamSweep, aim: Aim, limits: Limits) -> Comparison:
    """Stray signal = RMS(s·|measured| - |predicted|) / predicted peak, with s by least squares.

    Only angles within ±90° count. Both curves' peaks, widths and sidelobes are read from the same
    angles in the same way, so the error of sampling cancels.
    """
    angles = wrap_deg(cut.angles_deg)
    front = is_in_front(angles)
    angles, measured = angles[front], cut.magnitudes[front]
    if len(np.unique(angles)) < MIN_SAMPLES:
        raise InputError(
            f"only {len(np.unique(angles))} measured angles lie within ±90° of boresight; "
            f"a comparison needs {MIN_SAMPLES}"
        )
    dense_angles, dense = dense_cut(prediction, cut.phi_deg)
    peak = max(dense.max(), 1e-300)
    if peak < 1e-9:
        raise InputError(f"the predicted φ = {cut.phi_deg:g}° cut is all null; measure another cut")
    predicted = np.abs(prediction.cut(angles, cut.phi_deg)) / peak
    unit = max(measured.max(), 1e-300)
    measured = measured / unit
    scale = best_scale(measured, predicted)
    measured = measured * scale
    stray_db = float(to_db(np.sqrt(np.mean((measured - predicted) ** 2))))

    heading = heading_of(np.radians(cut.phi_deg))
    difference = aim.difference_axis is not None and abs(float(heading @ aim.difference_axis)) > 0.5
    aimed_deg = asin_deg(float(heading @ aim.direction))
    low, high, top = _main_lobe(dense_angles, dense / peak, aimed_deg, difference)
    main = (angles >= low) & (angles <= high) & (predicted >= top * _MAIN_BEAM)
    # A grating lobe may stand above the beam, as predicted; allow for that and 3 dB more.
    within_db = 3.0 - float(to_db(top))
    got, expected = (
        cut_metrics(angles, levels, aimed_deg, within_db, difference)
        for levels in (measured, predicted)
    )
    seen = main.sum() >= 3 and (predicted[main].max() > 0.8 * top)
    figures = {
        "stray_signal_db": stray_db,
        "pointing_error_deg": got.peak_deg - expected.peak_deg if seen else None,
        "beamwidth_error_deg": _change(got.beamwidth_deg, expected.beamwidth_deg) if seen else None,
        "sidelobe_error_db": _change(got.sidelobe_db, expected.sidelobe_db) if seen else None,
        "main_beam_rms_db": _main_beam_rms_db(measured, predicted, main) if seen else None,
    }
    default_db = round(float(to_db(np.sqrt(np.mean(predicted**2)))) - _DEFAULT_MARGIN_DB, 1)
    applied = {"max_stray_db": default_db} | limits.model_dump(exclude_none=True)
    findings = _broken_limits(figures, applied)
    verdict: Literal["pass", "fail"] = "fail" if findings else "pass"
    if not seen:
        message = (
            f"the measured angles do not resolve the main beam ({low:.1f}° to {high:.1f}°), so "
            "only the stray signal is known; measure across it in finer steps"
        )
        findings.append(Finding("main_beam_not_covered", message))
    return Comparison(
        verdict=verdict,
        stray_signal_db=stray_db,
        pointing_error_deg=figures["pointing_error_deg"],
        beamwidth_error_deg=figures["beamwidth_error_deg"],
        sidelobe_error_db=figures["sidelobe_error_db"],
        main_beam_rms_db=figures["main_beam_rms_db"],
        findings=tuple(findings),
        limits=applied,
        measured=got,
        predicted=expected,
        frequency_hz=prediction.frequency_hz,
        samples=len(angles),
        offset_db=float(to_db(scale) - to_db(unit)),
    )


def _main_lobe(
    angles: Floats, levels: Floats, aimed_deg: float, difference: bool
) -> tuple[float, float, float]:
    """The predicted main lobe's first and last angle, and its height."""
    start = int(np.abs(angles - aimed_deg).argmin())
    first, top, last = lobe_around(levels, start)
    if difference:
        beyond = first - 2 if top > start else last + 2
        twin = lobe_around(levels, int(np.clip(beyond, 0, len(levels) - 1)))
        first, last = min(first, twin[0]), max(last, twin[2])
    return float(angles[first]), float(angles[last]), float(levels[first : last + 1].max())


def _change(got: float | None, expected: float | None) -> float | None:
    return None if got is None or expected is None else got - expected


def _main_beam_rms_db(measured: Floats, predicted: Floats, main: Bools) -> float:
    """The spread of the difference in dB, so the error of shape and not of level."""
    return float(np.std(to_db(measured[main]) - to_db(predicted[main])))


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
            findings.append(Finding(kind, f"the {name} has a limit, but this cut does not show it"))
        elif (abs(value) if either_way else value) > limit:
            message = f"the {name} is {value:.2f}{unit}, beyond the limit of {limit:g}{unit}"
            findings.append(Finding(kind, message))
    return findings
