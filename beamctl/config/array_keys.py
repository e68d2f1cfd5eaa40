"""The keys of a bench file that describe the array and its controls."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from beamctl.model.read_options import LevelOptions
from beamctl.model.spec import (
    MAX_ELEMENTS,
    Count,
    Index,
    NonNegative,
    Number,
    Positive,
    Spec,
    Weight,
    describe_errors,
    expecting,
)
from beamctl.model.tapers.amplitudes import Taper

_Listed = Field(min_length=1, max_length=MAX_ELEMENTS)
_Spacing = Annotated[Positive | tuple[Positive, Positive], expecting("a length above 0, or [x, y]")]
_Positions = Annotated[
    Annotated[tuple[Number, ...], _Listed] | Annotated[tuple[tuple[Number, Number], ...], _Listed],
    expecting(f"a list of up to {MAX_ELEMENTS} numbers, or of [x, y] pairs"),
]
_Bits = Annotated[Count, Field(le=16)]
Per = Literal["element", "subarray", "perimeter"]


class FeedTaper(Taper):
    per: Literal["element", "subarray"] = "element"


class _FeedList(Spec):
    weights: Annotated[tuple[Weight, ...], _Listed]


def _feed(value: Any) -> Any:
    try:
        if isinstance(value, list | tuple):
            return _FeedList.model_validate({"weights": value}).weights
        return FeedTaper.model_validate(value)
    except ValidationError as error:
        raise ValueError(describe_errors(error.errors(), "")) from None


class Thinning(Spec):
    """Keeps a share of the elements, drawn by `seed`. With a `taper`, more where that is high."""

    keep: Annotated[Number, Field(gt=0, le=1)]
    seed: Index = 0
    taper: Taper | None = None


class ArrayKeys(Spec):
    elements: (
        Annotated[Count | tuple[Count, Count], expecting("a count above 0, or [nx, ny]")] | None
    ) = None
    spacing_wavelengths: _Spacing | None = None
    spacing_m: _Spacing | None = None
    positions_wavelengths: _Positions | None = None
    positions_m: _Positions | None = None
    lattice: Literal["rectangular", "triangular"] | None = None
    radius_wavelengths: Positive | None = None
    radius_m: Positive | None = None
    rings: (
        Annotated[
            Annotated[Count, Field(le=70)] | Annotated[tuple[Count, ...], _Listed],
            expecting("up to 70 rings, or a list of each ring's elements"),
        ]
        | None
    ) = None
    thinning: Thinning | None = None
    subarrays: Annotated[tuple[Count, ...], _Listed] | None = None
    membership: Annotated[tuple[Index, ...], _Listed] | None = None
    feed: Annotated[FeedTaper | tuple[Weight, ...], BeforeValidator(_feed)] | None = None
    dead_elements: tuple[Index, ...] = ()
    s_matrix: str | None = None
    radiates: Literal["current", "voltage"] | None = None
    input_power_dbm: Annotated[Number, Field(ge=-150, le=100)] | None = None

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        spacings = self.given("spacing_wavelengths", "spacing_m")
        positions = self.given("positions_wavelengths", "positions_m")
        outlines = self.given("elements", "radius_wavelengths", "radius_m", "rings")
        if len(spacings + positions) != 1 or len(spacings) != len(outlines):
            raise ValueError(
                "give either `elements` (or a `radius_m`, or `rings`) with one of "
                "`spacing_wavelengths` and `spacing_m`, or one of `positions_wavelengths` and "
                "`positions_m`"
            )
        if self.lattice and (positions or self.rings or isinstance(self.elements, int)):
            raise ValueError("a `lattice` needs `elements = [nx, ny]` or a radius; add one")
        if self.rings and isinstance(getattr(self, spacings[0]), tuple):
            raise ValueError("`rings` have one spacing, from each ring to the next; give a number")
        if self.counts[0] * self.counts[1] > MAX_ELEMENTS:
            raise ValueError(f"`elements` is over the limit of {MAX_ELEMENTS}; use fewer")
        if len(self.given("subarrays", "membership")) > 1:
            raise ValueError("give `subarrays` or `membership`, not both")
        if len(self.given("s_matrix", "radiates")) == 1:
            raise ValueError(
                '`s_matrix` and `radiates` go together. Set `radiates = "current"` for dipoles and '
                'monopoles, or "voltage" for slots and patches'
            )
        return self

    @property
    def counts(self) -> tuple[int, int]:
        return self.elements if isinstance(self.elements, tuple) else (self.elements or 0, 1)


class PhaseShifterKeys(LevelOptions):
    bits: _Bits | None = None
    direction: Literal["advance", "delay"] | None = None
    per: Per = "element"
    states: str | None = None


class AttenuatorKeys(LevelOptions):
    bits: _Bits | None = None
    step_db: Annotated[Positive, Field(le=100)] | None = None
    per: Per = "element"
    states: str | None = None
    headroom_db: Annotated[Number, Field(ge=-60, le=60)] = 0.0

    @model_validator(mode="after")
    def _steps_are_known(self) -> Self:
        if self.states is None and len(self.given("bits", "step_db")) == 1:
            raise ValueError("give both `bits` and `step_db`, or neither for a continuous one")
        return self


class DelayKeys(Spec):
    bits: _Bits | None = None
    step_s: Annotated[Positive, Field(le=1e-3)] | None = None
    per: Per = "element"

    @model_validator(mode="after")
    def _steps_are_known(self) -> Self:
        if len(self.given("bits", "step_s")) == 1:
            raise ValueError("give both `bits` and `step_s`, or neither for a continuous delay")
        return self


class UncertaintyKeys(Spec):
    gain_rms_db: Annotated[NonNegative, Field(le=10)] = 0.0
    phase_rms_deg: Annotated[NonNegative, Field(le=90)] = 0.0

    @property
    def relative_rms(self) -> float:
        return math.hypot(self.gain_rms_db * math.log(10) / 20, math.radians(self.phase_rms_deg))
