"""A planned beam as the bench needs it: its codes, and what they were meant to do."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import Excitation
from beamctl.model.metrics import Aim
from beamctl.model.pattern import Pattern
from beamctl.model.units import Document


@dataclass(frozen=True, eq=False)
class Setting:
    """`plan` is the plan's document. Codes that were given as they are have no `excitation`."""

    codes: Codes
    aim: Aim
    excitation: Excitation | None
    plan: Document

    @property
    def name(self) -> str:
        return str(self.plan["name"])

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
    def from_dict(cls, stored: Document) -> "Setting":
        ideal, axis = stored["excitation"], stored["aim"]["difference_axis"]
        return cls(
            {kind: np.array(each) for kind, each in stored["codes"].items()},
            Aim(tuple(stored["aim"]["direction"]), axis and tuple(axis)),
            ideal and Excitation(**{key: np.array(each) for key, each in ideal.items()}),
            stored["plan"],
        )
