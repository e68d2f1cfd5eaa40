"""What can be asked of a bench."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from beamctl.analysis.comparison import Limits
from beamctl.errors import InputError
from beamctl.model.spec import Flag, Hertz, Name, Number, Spec
from beamctl.planning import DEFAULT_QUANTIZER
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.methods import METHODS, parse_beam

MAX_BEAMS = 1024
MAX_ANGLES = 36_001
MAX_FREQUENCIES = 2001
MAX_READINGS = 20_000_000


def _beam(keys: Any) -> Beam:
    if isinstance(keys, Beam):
        return keys
    if not isinstance(keys, dict):
        raise InputError("expected a beam's keys")
    return parse_beam(keys, "")


def _any_method() -> Any:
    methods = iter(METHODS.values())
    union: Any = next(methods)
    for method in methods:
        union |= method
    return union


AnyBeam = Annotated[
    SerializeAsAny[Beam], BeforeValidator(_beam, json_schema_input_type=_any_method())
]


class PlanOptions(Spec):
    quantizer: str = DEFAULT_QUANTIZER
    allow_missed: Flag = False


class ApplyRequest(PlanOptions):
    beam: AnyBeam


class MeasureRequest(PlanOptions):
    """Without `beams`, the beam now applied is measured."""

    beams: Annotated[tuple[AnyBeam, ...], Field(max_length=MAX_BEAMS)] = ()
    angles_deg: (
        Annotated[
            tuple[Annotated[Number, Field(ge=-360, le=360)], ...],
            Field(min_length=1, max_length=MAX_ANGLES),
        ]
        | None
    ) = None
    frequencies_hz: (
        Annotated[tuple[Hertz, ...], Field(min_length=1, max_length=MAX_FREQUENCIES)] | None
    ) = None
    name: Name | None = None
    notes: Annotated[str, Field(max_length=10_000)] | None = None
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        frequencies = self.frequencies_hz or (0.0,)
        if len(set(frequencies)) < len(frequencies):
            raise ValueError("`frequencies_hz` holds a frequency twice; list each once")
        if len(self.beams) * len(self.angles_deg or [0] * 181) * len(frequencies) > MAX_READINGS:
            raise ValueError(f"the run is over the limit of {MAX_READINGS} readings; split it")
        return self
