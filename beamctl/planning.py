"""Beam → ideal weights → codes, with the figures of each."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import KINDS, Codes, codes_document
from beamctl.model.excitation import Excitation, channel_errors, fit_excitation, mismatch
from beamctl.model.figures.gain import Gain, gain_of
from beamctl.model.figures.metrics import (
    Metrics,
    find_lobes,
    pattern_metrics,
    reference_direction,
    scan_plane_rad,
)
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import Progress, silent
from beamctl.model.spec import suggest
from beamctl.model.units import Complexes, Document, Floats, Ints, format_hz, to_db, to_pairs
from beamctl.quantize.asked_pattern import AskedPattern, kept_weights
from beamctl.quantize.band import at_frequency
from beamctl.quantize.rounding import round_codes
from beamctl.quantize.search import best_of, search_codes
from beamctl.synthesis.beam import Beam, Goal
from beamctl.synthesis.embedded import coverage_warnings, reflection_figures
from beamctl.synthesis.focusing import at_focus, curvature, focus_figures
from beamctl.synthesis.grating_lobes import grating_warnings
from beamctl.synthesis.limits import BEYOND_THE_FLOOR, Check, check_goal, floor_warnings
from beamctl.synthesis.nulls import with_nulls
from beamctl.synthesis.search_settings import SearchSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

QUANTIZERS = ("search", "round")
DEFAULT_QUANTIZER = "search"


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """One set of weights, with its pattern and figures. Codes are None where there are none."""

    pattern: Pattern
    metrics: Metrics
    checks: tuple[Check, ...]
    phase_codes: Ints | None = None
    attenuator_codes: Ints | None = None
    delay_codes: Ints | None = None
    gain: Gain | None = None

    def __repr__(self) -> str:
        return f"<Outcome: {self.metrics.summary}>"

    @property
    def weights(self) -> Complexes:
        return self.pattern.weights

    def to_dict(self) -> Document:
        codes = {
            kind: each for kind in KINDS if (each := getattr(self, f"{kind}_codes")) is not None
        }
        return {
            **(codes_document(codes) if codes else {}),
            "weights": to_pairs(self.weights),
            "metrics": self.metrics.to_dict(),
            "gain": self.gain and asdict(self.gain),
            "checks": [check.to_dict() for check in self.checks],
        }


@dataclass(frozen=True, eq=False)
class PlanBasis:
    """What a plan was worked out from and to. `codes` covers continuous controls too.

    A beam that was given as codes has no ideal `excitation`.
    """

    array: PhasedArray
    goal: Goal
    excitation: Excitation | None
    codes: Codes


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """`ideal` is what continuous controls would radiate, with the errors that they cannot undo.

    So `quantized` is None on a bench whose controls are all continuous. `rounded` is what rounding
    would have given, where the codes were searched. `band` holds any further frequencies.
    """

    beam: Beam
    quantizer: str
    ideal: Outcome
    rounded: Outcome | None
    quantized: Outcome | None
    band: tuple[Outcome, ...]
    figures: Document
    warnings: tuple[str, ...]
    _basis: PlanBasis

    def __repr__(self) -> str:
        missed = f"; misses {len(self.missed)} of its limits" if self.missed else ""
        return f"<Plan {self.name!r}: {(self.quantized or self.ideal).metrics.summary}{missed}>"

    def _repr_html_(self) -> str:
        from beamctl.report.notebook import figures_html

        columns = {label: each.metrics.to_dict() for label, each in self._outcomes.items()}
        notes = [*(f"Missed {each}" for each in self.missed), *self.warnings]
        return figures_html(self.name, columns, notes)

    def plot(self, axes: "Axes | None" = None, *, phi_deg: float | None = None) -> "Axes":
        """Draws the ideal and the quantized cut, through the beam or at `phi_deg`."""
        from beamctl.report.notebook import draw_patterns

        aim, patterns = (
            self._basis.goal.aim,
            {k: each.pattern for k, each in self._outcomes.items()},
        )
        if phi_deg is None:
            is_flat = is_line(self.positions_wavelengths)
            phi_deg = 0.0 if is_flat else float(np.degrees(scan_plane_rad(aim)))
        peaks = [find_lobes(each, aim).peak for each in patterns.values()]
        return draw_patterns(axes, self.name, patterns, phi_deg, peaks)

    def to_pandas(self) -> "DataFrame":
        """A row for each element: its place, its codes, and the weight that they give it."""
        from pandas import DataFrame

        array, weights = self._basis.array, (self.quantized or self.ideal).weights
        columns: Document = dict(zip(("x_m", "y_m"), array.positions_m.T, strict=True))
        for kind, control in array.controls.items():
            if not control.continuous:
                columns[f"{kind}_code"] = control.spread(self._basis.codes[kind], -1)
        columns |= {"amplitude_db": to_db(weights), "phase_deg": np.angle(weights, deg=True)}
        return DataFrame(columns).rename_axis("element")

    @property
    def _outcomes(self) -> dict[str, Outcome]:
        last = "Searched" if self.rounded else "Quantized"
        every = {"Ideal": self.ideal, "Rounded": self.rounded, last: self.quantized}
        return {label: each for label, each in every.items() if each}

    @property
    def name(self) -> str:
        return self.beam.name or self.beam.describe()

    @property
    def positions_wavelengths(self) -> Floats:
        return self._basis.array.positions_wavelengths

    @property
    def missed(self) -> tuple[str, ...]:
        """The beam's limits that the hardware will not meet."""
        outcomes = [("", self.quantized or self.ideal)]
        outcomes += [(f" at {format_hz(each.pattern.frequency_hz)}", each) for each in self.band]
        return tuple(
            f"{check}{at}" for at, each in outcomes for check in each.checks if not check.met
        )

    def predicted(self, frequency_hz: float | None = None) -> Pattern:
        """The pattern of the codes that go to the hardware."""
        array = self._basis.array
        return array.pattern(array.weights(self._basis.codes, frequency_hz), frequency_hz)

    def intended(self, frequency_hz: float | None = None) -> Pattern:
        """The pattern that continuous, ideal controls would give."""
        array, excitation = self._basis.array, self._basis.excitation
        if excitation is None:
            return self.predicted(frequency_hz)
        return array.pattern(excitation.weights(array, frequency_hz), frequency_hz)

    def to_dict(self) -> Document:
        document: Document = {
            "name": self.name,
            "beam": self.beam.to_dict(),
            "frequency_hz": self._basis.array.frequency_hz,
            "positions_wavelengths": self.positions_wavelengths.tolist(),
            "ideal": self.ideal.to_dict(),
            "figures": self.figures,
            "warnings": list(self.warnings),
            "missed": list(self.missed),
        }
        if self.rounded is not None:
            document["rounded"] = self.rounded.to_dict()
        if self.band:
            document["band"] = [
                {"frequency_hz": each.pattern.frequency_hz} | each.to_dict() for each in self.band
            ]
        if self.quantized is not None:
            document["quantizer"] = self.quantizer
            document["quantized"] = self.quantized.to_dict()
            for kind, control in self._basis.array.controls.items():
                if control.table.settings is not None:
                    settings = control.table.settings[
                        control.table.index_of(self._basis.codes[kind])
                    ]
                    document["quantized"][f"{kind}_settings"] = settings.tolist()
        return document


def basis_of(plan: Plan) -> PlanBasis:
    """The parts of a plan that beamctl itself works with, and which are no promise to users."""
    return plan._basis  # noqa: SLF001


def planned_beam(plan: Plan) -> PlannedBeam:
    """The plan in the form that is sent to a bench and stored."""
    basis = basis_of(plan)
    return PlannedBeam(basis.codes, basis.goal.aim, basis.excitation, plan.to_dict())


def plan_beam(
    array: PhasedArray,
    beam: Beam,
    quantizer: str = DEFAULT_QUANTIZER,
    progress: Progress = silent,
    rivals: Sequence[Codes] = (),
) -> Plan:
    """`rivals` are further codes that a search must do no worse than."""
    if quantizer not in QUANTIZERS:
        raise InputError(f"unknown quantizer `{quantizer}`; {suggest(quantizer, QUANTIZERS)}")
    settings = beam.search or SearchSettings()
    _, *band_hz = settings.frequencies_hz(array.frequency_hz)
    for frequency in band_hz:
        array.check_frequency(frequency)
    synthesis = beam.synthesize(array, progress)
    goal, warnings = synthesis.goal, list(synthesis.warnings)
    if synthesis.codes is None:
        basis, range_warnings = _rounded(array, goal, synthesis.weights)
        warnings += range_warnings
    else:
        basis = PlanBasis(array, goal, None, synthesis.codes)
    rounded = None
    if quantizer == "search" and basis.excitation:
        if array.has_discrete_controls:
            rounded = _coded(array, goal, basis.codes)
            basis = _searched(basis, settings, progress, rivals)
        elif band_hz or _is_spoilt(array, goal):
            basis = _searched_continuously(basis, settings, progress)
    codes, ideal, figures = basis.codes, _ideal(basis), dict(synthesis.figures)
    warnings += grating_warnings(ideal.pattern, reference_direction(ideal.pattern, goal.aim))
    reflections, blindness = reflection_figures(array, array.weights(codes))
    figures, warnings = figures | reflections, warnings + blindness + coverage_warnings(array, goal)
    if goal.focus_m:
        figures |= focus_figures(array, array.weights(codes), goal.aim, goal.focus_m)
    figures |= _against_the_asked(basis, ideal, rounded)
    quantized = _coded(array, goal, codes) if array.has_discrete_controls else None
    warnings += _beyond_the_floor(array, goal, quantized or ideal)
    return Plan(
        beam=beam,
        quantizer=quantizer,
        ideal=ideal,
        rounded=rounded,
        quantized=quantized,
        band=_band(basis, band_hz),
        figures=figures,
        warnings=tuple(warnings),
        _basis=basis,
    )


def with_codes(plan: Plan, codes: Codes, array: PhasedArray) -> Plan:
    """The plan with refined codes in place of its own, and their figures on `array`."""
    basis = replace(basis_of(plan), array=array, codes=codes)
    # Refining reads the nulls, or else the sidelobes, so it knows them better than the floor does.
    read = "nulls" if basis.goal.nulls else ""
    return replace(
        plan,
        quantizer="refine",
        warnings=tuple(
            each
            for each in plan.warnings
            if not (each.startswith(read) and BEYOND_THE_FLOOR in each)
        ),
        figures={key: each for key, each in plan.figures.items() if key != "pattern_error_db"}
        | reflection_figures(array, array.weights(codes))[0],
        ideal=plan.ideal if plan.quantized else _coded(array, basis.goal, codes),
        quantized=plan.quantized and _coded(array, basis.goal, codes),
        band=_band(basis, [each.pattern.frequency_hz for each in plan.band]),
        _basis=basis,
    )


def _rounded(array: PhasedArray, goal: Goal, weights: Complexes) -> tuple[PlanBasis, list[str]]:
    """The codes nearest to a method's weights, and warnings of any range that fell short."""
    excitation = fit_excitation(array, weights, goal.aim.direction)
    codes, warnings = round_codes(array, excitation, phase_only=goal.phase_only)
    if (error := mismatch(weights, excitation.weights(array))) > 1e-3:
        warnings.insert(0, f"the attenuators' headroom changed the weights by {error:.1%} RMS")
    return PlanBasis(array, goal, excitation, codes), warnings


def _is_spoilt(array: PhasedArray, goal: Goal) -> bool:
    """Whether errors or dead elements keep even continuous controls from the beam's design."""
    return goal.asked is not None or (goal.sidelobe_db is not None and not array.feed.all())


def _searched(
    basis: PlanBasis, settings: SearchSettings, progress: Progress, rivals: Sequence[Codes] = ()
) -> PlanBasis:
    array, goal, excitation = basis.array, basis.goal, basis.excitation
    assert excitation is not None
    seen = at_focus(array, goal.aim.direction, goal.focus_m) if goal.focus_m else array
    codes = search_codes(seen, excitation, goal, basis.codes, settings, progress)
    if rivals:
        codes = best_of(seen, goal, excitation.weights(seen), [codes, *rivals])
    return replace(basis, codes=codes)


def _searched_continuously(
    basis: PlanBasis, settings: SearchSettings, progress: Progress
) -> PlanBasis:
    """Continuous controls can set whatever the search finds, so that becomes the ideal.

    At one frequency they can also make its nulls exact again.
    """
    array, goal, codes = basis.array, basis.goal, _searched(basis, settings, progress).codes
    if codes is basis.codes:
        return basis
    weights = array.weights(codes)
    if settings.band_hz is None:
        return _rounded(array, goal, with_nulls(array, weights, goal))[0]
    return replace(_rounded(array, goal, weights)[0], codes=codes)


def _ideal(basis: PlanBasis) -> Outcome:
    array, excitation = basis.array, basis.excitation
    if excitation is None:
        weights, attenuation = array.weights(basis.codes), _attenuation(array, basis.codes)
    else:
        weights = excitation.weights(array)
        attenuation = excitation.amplitudes / np.maximum(np.abs(channel_errors(array)), 1e-300)
    return _outcome(array, basis.goal, weights, attenuation)


def _against_the_asked(basis: PlanBasis, ideal: Outcome, rounded: Outcome | None) -> Document:
    """How far the codes are from the user's own weights, or what a taper was meant to give."""
    array, goal, figures = basis.array, basis.goal, {}
    if goal.keeps_pattern and (array.has_discrete_controls or goal.asked is not None):
        asked = AskedPattern(array, goal, kept_weights(goal, ideal.weights))
        figures["pattern_error_db"] = float(asked.errors_db(array.weights(basis.codes))[0])
        if rounded:
            figures["rounded_pattern_error_db"] = float(asked.errors_db(rounded.weights)[0])
    if goal.asked is not None:
        level_db = pattern_metrics(array.pattern(goal.asked), goal.aim).sidelobe_db
        figures |= {} if level_db is None else {"flawless_sidelobe_db": level_db}
    return figures


def _beyond_the_floor(array: PhasedArray, goal: Goal, sent: Outcome) -> list[str]:
    if array.uncertainty is None:
        return []
    pattern, metrics = sent.pattern, sent.metrics
    if goal.focus_m:
        pattern = array.pattern(sent.weights * curvature(array, goal.aim.direction, goal.focus_m))
        metrics = pattern_metrics(pattern, goal.aim, array.uncertainty)
    return floor_warnings(pattern, metrics, sent.checks, goal, array.uncertainty)


def _band(basis: PlanBasis, frequencies_hz: Sequence[float]) -> tuple[Outcome, ...]:
    array, outcomes = basis.array, []
    for hertz in frequencies_hz:
        ideal = basis.excitation
        weights = ideal.weights(array, hertz) if ideal else array.weights(basis.codes, hertz)
        outcomes.append(_coded(*at_frequency(array, basis.goal, hertz, weights), basis.codes))
    return tuple(outcomes)


def _outcome(array: PhasedArray, goal: Goal, weights: Complexes, attenuation: Floats) -> Outcome:
    """`attenuation` is what the attenuators multiply each element's weight by."""
    pattern = array.pattern(weights)
    metrics = pattern_metrics(pattern, goal.aim, array.uncertainty)
    checks = check_goal(pattern, metrics, goal, array.uncertainty)
    return Outcome(pattern, metrics, checks, gain=gain_of(array, metrics, attenuation))


def _coded(array: PhasedArray, goal: Goal, codes: Codes) -> Outcome:
    shown = {kind: each for kind, each in codes.items() if not array.controls[kind].continuous}
    return replace(
        _outcome(array, goal, array.weights(codes), _attenuation(array, codes)),
        phase_codes=shown.get("phase"),
        attenuator_codes=shown.get("attenuator"),
        delay_codes=shown.get("delay"),
    )


def _attenuation(array: PhasedArray, codes: Codes) -> Floats:
    if (control := array.controls.get("attenuator")) is None:
        return np.ones(array.size)
    return np.abs(control.gains(codes["attenuator"], array.frequency_hz))
