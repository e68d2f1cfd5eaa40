"""Beam → ideal weights → codes, with the figures of each."""

from dataclasses import dataclass

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, codes_document
from beamctl.model.excitation import Excitation, fit_excitation, mismatch
from beamctl.model.metrics import Metrics, pattern_metrics
from beamctl.model.pattern import Pattern
from beamctl.model.progress import Progress, silent
from beamctl.model.spec import suggest
from beamctl.model.units import Complexes, Document, Floats, Ints, to_pairs
from beamctl.quantize.rounding import round_codes
from beamctl.synthesis.beam import Beam, Goal
from beamctl.synthesis.limits import Check, check_goal

QUANTIZERS = ("round",)
DEFAULT_QUANTIZER = "round"


@dataclass(frozen=True, eq=False)
class Outcome:
    """One set of weights, with its pattern and figures. Codes are None where there are none."""

    pattern: Pattern
    metrics: Metrics
    checks: tuple[Check, ...]
    phase_codes: Ints | None = None
    attenuator_codes: Ints | None = None
    delay_codes: Ints | None = None

    @property
    def weights(self) -> Complexes:
        return self.pattern.weights

    def to_dict(self) -> Document:
        return {
            "weights": to_pairs(self.weights),
            "metrics": self.metrics.to_dict(),
            "checks": [check.to_dict() for check in self.checks],
        }


@dataclass(frozen=True, eq=False)
class Plan:
    """`quantized` is None on a bench whose controls are all continuous.

    Fields that start with `_` are for beamctl itself. `_codes` covers continuous controls too.
    """

    beam: Beam
    quantizer: str
    ideal: Outcome
    quantized: Outcome | None
    figures: Document
    warnings: tuple[str, ...]
    _array: PhasedArray
    _goal: Goal
    _excitation: Excitation | None
    _codes: Codes

    @property
    def name(self) -> str:
        return self.beam.name or self.beam.describe()

    @property
    def positions_wavelengths(self) -> Floats:
        return self._array.positions_wavelengths

    @property
    def missed(self) -> tuple[str, ...]:
        """The beam's limits that the hardware will not meet."""
        return tuple(str(check) for check in (self.quantized or self.ideal).checks if not check.met)

    def predicted(self, frequency_hz: float | None = None) -> Pattern:
        """The pattern of the codes that go to the hardware."""
        return self._array.pattern(self._array.weights(self._codes, frequency_hz), frequency_hz)

    def intended(self, frequency_hz: float | None = None) -> Pattern:
        """The pattern that continuous, ideal controls would give."""
        if self._excitation is None:
            return self.predicted(frequency_hz)
        weights = self._excitation.weights(self._array, frequency_hz)
        return self._array.pattern(weights, frequency_hz)

    def to_dict(self) -> Document:
        document: Document = {
            "name": self.name,
            "beam": self.beam.to_dict(),
            "frequency_hz": self._array.frequency_hz,
            "positions_wavelengths": self.positions_wavelengths.tolist(),
            "ideal": self.ideal.to_dict(),
            "figures": self.figures,
            "warnings": list(self.warnings),
            "missed": list(self.missed),
        }
        if self.quantized is not None:
            codes = _discrete(self._array, self._codes)
            document["quantizer"] = self.quantizer
            document["quantized"] = codes_document(codes) | self.quantized.to_dict()
            for kind in codes:
                table = self._array.controls[kind].table
                if table.settings is not None:
                    settings = table.settings[table.index_of(codes[kind])]
                    document["quantized"][f"{kind}_settings"] = settings.tolist()
        return document


def plan_beam(
    array: PhasedArray,
    beam: Beam,
    quantizer: str = DEFAULT_QUANTIZER,
    progress: Progress = silent,
) -> Plan:
    if quantizer not in QUANTIZERS:
        raise InputError(f"unknown quantizer `{quantizer}`; {suggest(quantizer, QUANTIZERS)}")
    synthesis = beam.synthesize(array, progress)
    goal, warnings = synthesis.goal, list(synthesis.warnings)
    weights, codes, excitation = synthesis.weights, synthesis.codes, None
    if codes is None:
        excitation = fit_excitation(array, weights, goal.aim.direction)
        weights = excitation.weights(array)
        if (error := mismatch(synthesis.weights, weights)) > 1e-3:
            warnings.append(f"the attenuators' headroom changed the weights by {error:.1%} RMS")
        codes, range_warnings = round_codes(array, excitation)
        warnings += range_warnings
    quantized = None
    if array.has_discrete_controls:
        quantized = _outcome(array, array.weights(codes), goal, _discrete(array, codes))
    ideal = _outcome(array, weights, goal, {})
    return Plan(
        beam,
        quantizer,
        ideal,
        quantized,
        synthesis.figures,
        tuple(warnings),
        array,
        goal,
        excitation,
        codes,
    )


def _discrete(array: PhasedArray, codes: Codes) -> Codes:
    return {kind: each for kind, each in codes.items() if not array.controls[kind].continuous}


def _outcome(array: PhasedArray, weights: Complexes, goal: Goal, codes: Codes) -> Outcome:
    pattern = array.pattern(weights)
    metrics = pattern_metrics(pattern, goal.aim)
    checks = check_goal(pattern, metrics, goal)
    return Outcome(
        pattern, metrics, checks, codes.get("phase"), codes.get("attenuator"), codes.get("delay")
    )
