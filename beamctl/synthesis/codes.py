"""`codes`: the hardware's own codes, one for each channel."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import KINDS, Codes
from beamctl.model.figures.metrics import infer_aim
from beamctl.model.progress import Progress
from beamctl.model.spec import MAX_ELEMENTS, Index
from beamctl.model.units import Document
from beamctl.synthesis.beam import Beam, Goal, Synthesis

_CodeList = Annotated[tuple[Index, ...], Field(max_length=MAX_ELEMENTS)]


class CodesBeam(Beam):
    """Nulls are only checked: the codes are sent as they are."""

    method: Literal["codes"] = "codes"
    phase_codes: _CodeList | None = None
    attenuator_codes: _CodeList | None = None
    delay_codes: _CodeList | None = None

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        codes: Codes = {}
        warnings = []
        for kind in KINDS:
            given, control = getattr(self, f"{kind}_codes"), array.controls.get(kind)
            if control is None:
                if given is not None:
                    raise InputError(f"{kind}_codes: the bench has no such control; remove them")
            elif given is None:
                codes[kind] = np.full(control.channels, control.table.codes[0])
                warnings.append(f"no {kind} codes were given, so all are {control.table.codes[0]}")
            else:
                codes[kind] = np.array(given, int)
        weights = array.weights(codes)
        if not weights.any():
            raise InputError("these codes switch every element off; choose others")
        aim = infer_aim(array.pattern(weights))
        goal = Goal(aim, self.null_zones(array, aim))
        return Synthesis(weights, goal, tuple(warnings), codes=codes)


def code_keys(*codes: Sequence[int] | None) -> Document:
    """Those of the phase, attenuator and delay codes that were given, as this method's keys."""
    pairs = zip(KINDS, codes, strict=True)
    return {f"{kind}_codes": each for kind, each in pairs if each is not None}
