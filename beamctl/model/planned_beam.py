"""A planned beam as a bench needs it: its codes, and what they were meant to do."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import Excitation
from beamctl.model.figures.metrics import Aim
from beamctl.model.pattern import Pattern
from beamctl.model.units import Document

_CACHED_ELEMENTS = 200_000


@dataclass(frozen=True, eq=False)
class PlannedBeam:
    """This is what is applied, kept in a codebook, and stored with a run.

    `plan` is the plan as clients are shown it. A beam given as codes has no ideal `excitation`.
    """

    codes: Codes
    aim: Aim
    excitation: Excitation | None
    plan: Document

    @property
    def name(self) -> str:
        return str(self.plan["name"])

    @property
    def beam_keys(self) -> Document:
        return dict(self.plan["beam"])

    @property
    def warnings(self) -> list[str]:
        return list(self.plan["warnings"])

    @property
    def missed(self) -> list[str]:
        return list(self.plan["missed"])

    @property
    def calibration(self) -> int | None:
        """The number of the calibration that its codes were chosen under."""
        return self.plan.get("calibration")

    @property
    def rests_on_measurements(self) -> bool:
        """Whether its codes make up for the errors of one particular unit."""
        return self.calibration is not None or "refined" in self.plan

    @cached_property
    def summary(self) -> Document:
        """The plan less its weights and positions, which take longer to send than the codes."""
        summary = _without(self.plan, "positions_wavelengths")
        for key in summary.keys() & {"ideal", "rounded", "quantized"}:
            summary[key] = _without(summary[key], "weights")
        if "band" in summary:
            summary["band"] = [_without(each, "weights") for each in summary["band"]]
        return summary

    def predicted(self, array: PhasedArray, frequency_hz: float | None = None) -> Pattern:
        """The pattern that its codes make on `array`."""
        return array.pattern(array.weights(self.codes, frequency_hz), frequency_hz)

    def intended(self, array: PhasedArray, frequency_hz: float | None = None) -> Pattern:
        """The pattern that continuous, ideal controls would have given."""
        if self.excitation is None:
            return self.predicted(array, frequency_hz)
        return array.pattern(self.excitation.weights(array, frequency_hz), frequency_hz)

    def chosen_under(self, calibration: int | None) -> "PlannedBeam":
        return replace(self, plan=self.plan | {"calibration": calibration})

    def warned(self, *warnings: str) -> "PlannedBeam":
        """The same beam, with those of `warnings` that it does not yet carry."""
        fresh = [each for each in warnings if each not in self.warnings]
        if not fresh:
            return self
        return replace(self, plan=self.plan | {"warnings": self.warnings + fresh})

    def to_dict(self) -> Document:
        ideal = self.excitation and {
            key: each.tolist() for key, each in asdict(self.excitation).items()
        }
        codes = {kind: each.tolist() for kind, each in self.codes.items()}
        return {"codes": codes, "aim": asdict(self.aim), "excitation": ideal, "plan": self.plan}

    @classmethod
    def from_dict(cls, stored: Document) -> "PlannedBeam":
        ideal, axis = stored["excitation"], stored["aim"]["difference_axis"]
        return cls(
            {kind: np.array(each) for kind, each in stored["codes"].items()},
            Aim(
                tuple(stored["aim"]["direction"]),
                axis and tuple(axis),
                tuple(map(tuple, stored["aim"].get("others", ()))),
            ),
            ideal and Excitation(**{key: np.array(each) for key, each in ideal.items()}),
            stored["plan"],
        )


def planned_beam_cache() -> LRUCache[Hashable, PlannedBeam]:
    """Makes a memory of recent beams, sized in elements so that large arrays do not fill it."""
    return LRUCache(_CACHED_ELEMENTS, lambda beam: max(len(beam.plan["positions_wavelengths"]), 64))


def _without(document: Document, unwanted: str) -> Document:
    return {key: value for key, value in document.items() if key != unwanted}
