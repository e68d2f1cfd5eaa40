"""The keys of a study file."""

import math
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import Field, create_model, model_validator

from beamctl.api.studies.monte_carlo import Errors
from beamctl.model.spec import (
    Count,
    Direction,
    Hertz,
    Index,
    Level,
    NonNegative,
    Number,
    Positive,
    Spec,
    expecting,
    suggest,
)

MAX_POINTS = 100_000
_T = TypeVar("_T")
_Values = Annotated[tuple[_T, ...], Field(min_length=1)]
_Source = Annotated[str | dict[str, Any], expecting("a path, or a table of keys")]


class _PlanSweep(Spec):
    phase_bits: _Values[Count] | None = None
    attenuator_bits: _Values[Count] | None = None
    attenuator_step_db: _Values[Positive] | None = None
    elements: _Values[Annotated[Count | tuple[Count, Count], expecting("N or [nx, ny]")]] | None = (
        None
    )
    steer_deg: _Values[Direction] | None = None
    taper_sidelobe_db: _Values[Level] | None = None
    quantizer: _Values[Literal["round", "search"]] | None = None
    frequency_hz: _Values[Hertz] | None = None

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for key, values in self.axes.items():
            if len(set(values)) < len(values):
                raise ValueError(f"`{key}` holds a value twice; list each once")
        if math.prod(map(len, self.axes.values())) > MAX_POINTS:
            raise ValueError(f"the sweep is over the limit of {MAX_POINTS} points; split it")
        return self

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {key: values for key, values in self if values is not None}


def _lists_of_errors() -> dict[str, Any]:
    """A field for each key of [errors], which lists values that it could have."""
    # Their order is that of the rows, so those of the first release stay first.
    keys = dict.fromkeys(["phase_rms_deg", "gain_rms_db", "failed_fraction", *Errors.model_fields])
    values: Any = _Values
    lists = {}
    for key in keys:
        kind = Errors.model_fields[key].rebuild_annotation()
        if NoneType in get_args(kind):
            kind = get_args(kind)[0]
        lists[key] = (values[kind] | None, None)
    return lists


if TYPE_CHECKING:
    Sweep = _PlanSweep
else:
    Sweep = create_model("Sweep", __base__=_PlanSweep, **_lists_of_errors())


class StudyLimits(Spec):
    """A trial is good if it meets them all."""

    max_sidelobe_db: Level | None = None
    max_gain_loss_db: Number | None = None
    max_pointing_error_deg: NonNegative | None = None
    max_beamwidth_deg: Positive | None = None
    max_null_depth_db: Level | None = None
    min_yield: Annotated[Number, Field(gt=0, le=1)] = 0.95

    @property
    def by_figure(self) -> dict[str, float]:
        return {
            key[4:]: value for key, value in self if key.startswith("max_") and value is not None
        }


class PlotKeys(Spec):
    """Which swept key goes along x, which makes the lines, and which figures are drawn."""

    x: str | None = None
    lines: str | None = None
    figures: (
        _Values[
            Literal[
                "sidelobe_db",
                "gain_loss_db",
                "pointing_error_deg",
                "beamwidth_deg",
                "null_depth_db",
                "yield",
            ]
        ]
        | None
    ) = None


class StudyKeys(Spec):
    bench: _Source
    beam: _Source
    calibration: str | None = None
    trials: Annotated[Count, Field(le=2_000_000)] = 1000
    seed: Index = 0
    sweep: Sweep = Sweep()
    errors: Errors = Errors()
    limits: StudyLimits = StudyLimits()
    plot: PlotKeys = PlotKeys()

    @model_validator(mode="after")
    def _plots_what_it_sweeps(self) -> Self:
        for name in self.plot.given("x", "lines"):
            if (key := getattr(self.plot, name)) not in self.sweep.axes:
                raise ValueError(
                    f"plot.{name}: `{key}` is not swept; {suggest(key, self.sweep.axes)}"
                )
        if self.plot.x and self.plot.x == self.plot.lines:
            raise ValueError("plot: `x` and `lines` name one key; change either")
        if "yield" in (self.plot.figures or ()) and not self.limits.by_figure:
            raise ValueError("plot.figures: a `yield` needs [limits]; add some")
        return self
