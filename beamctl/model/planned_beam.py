"""A planned beam as the bench needs it: its codes, and what they were meant to do."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import Excitation
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Pattern
from beamctl.model.units import Document


@dataclass(frozen=True, eq=False)
class PlannedBeam:
    """`plan` is the plan's document. Codes that were given as they are have no `excitation`."""

    codes: Codes
    aim: Aim
    excitation: Excitation | None
    plan: Document

    @property
    def name(self) -> str:
        return str(self.plan["name"])

    @cached_property
    def summary(self) -> Document:
        """The plan less its weights and positions, which take longer to send than the codes."""
        summary = _without(self.plan, "positions_wavelengths")
        for key in summary.keys() & {"ideal", "rounded", "quantized"}:
            summary[key] = _without(summary[key], "weights")
        if "band" in summary:
            summary["band"] = [_without(each, "weights") for each in summary["band"]]
        return summary

    def noting(self, **facts: object) -> "PlannedBeam":
        return replace(self, plan=self.plan | facts)

    def predicted(self, array: PhasedArray, frequency_hz: float | None = None) -> Pattern:
        return array.pattern(array.weights(self.codes, frequency_hz), frequency_hz)

    def intended(self, array: PhasedArray, frequency_hz: float | None = None) -> Pattern:
        if self.excitation is None:
            return self.predicted(array, frequency_hz)
        return array.pattern(self.excitation.weights(array, frequency_hz), frequency_hz)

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
            Aim(tuple(stored["aim"]["direction"]), axis and tuple(axis)),
            ideal and Excitation(**{key: np.array(each) for key, each in ideal.items()}),
            stored["plan"],
        )


def _without(document: Document, unwanted: str) -> Document:
    return {key: value for key, value in document.items() if key != unwanted}


_CACHED_ELEMENTS = 200_000


def planned_beam_cache() -> LRUCache[Hashable, PlannedBeam]:
    return LRUCache(
        _CACHED_ELEMENTS, lambda setting: max(len(setting.plan["positions_wavelengths"]), 64)
    )
