"""What can be asked of a bench."""

from typing import Annotated, Any, Self

from pydantic import Base64Bytes, BeforeValidator, Field, SerializeAsAny, model_validator

from beamctl.calibration.effects.base import Part
from beamctl.errors import InputError
from beamctl.measurement.comparison import Limits
from beamctl.measurement.traces import Judging
from beamctl.model.read_options import ReadOptions
from beamctl.model.spec import Count, Flag, Hertz, Index, Name, Number, Spec, expecting
from beamctl.planning import DEFAULT_QUANTIZER
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.methods import METHODS, parse_beam
from beamctl.synthesis.sector import Sector

MAX_BEAMS = 1024
MAX_CODEBOOK_BEAMS = 10_000
MAX_ANGLES = 36_001
MAX_FREQUENCIES = 2001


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


CodebookName = Annotated[Name, Field(pattern=r"^\w")]
Entry = Annotated[Index | Name, expecting("an entry's index or name")]


_Several = Field(min_length=1, max_length=MAX_ANGLES)
_Angles = Annotated[tuple[Annotated[Number, Field(ge=-360, le=360)], ...], _Several]
_Places = Annotated[tuple[Annotated[Number, Field(ge=-1e5, le=1e5)], ...], _Several]
_Gain = Annotated[Number, Field(ge=-60, le=80)]


class FileOptions(ReadOptions, Judging):
    """How to read the file, and how to judge it."""

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))


class PlanRequest(Spec):
    beam: AnyBeam
    quantizer: str = DEFAULT_QUANTIZER


class PreviewRequest(PlanRequest):
    """The cut is at `phi_deg`, or else in the plane that the bench measures."""

    phi_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    frequency_hz: Hertz | None = None


class CompareRequest(PlanRequest):
    """`file_name` is only a label for messages."""

    file_name: Name
    content_base64: Base64Bytes
    options: FileOptions = FileOptions()


class PlanOptions(Spec):
    quantizer: str = DEFAULT_QUANTIZER
    allow_missed: Flag = False


class CodebookRequest(PlanOptions):
    name: CodebookName
    beams: Annotated[tuple[AnyBeam, ...], Field(min_length=1, max_length=MAX_CODEBOOK_BEAMS)]
    replace: Flag = False
    sector: Sector | None = None

    @model_validator(mode="after")
    def _covers_with_one_beam(self) -> Self:
        if self.sector and len(self.beams) > 1:
            raise ValueError("a `sector` is covered by steering one beam; give only one")
        return self


class RunChanges(Spec):
    """An empty name or note removes it."""

    name: Name | None = None
    notes: Annotated[str, Field(max_length=10_000)] | None = None
    add_tags: Annotated[tuple[Annotated[Name, Field(min_length=1)], ...], Field(max_length=50)] = ()
    remove_tags: tuple[Name, ...] = ()


class BeamFile(Spec):
    """A beam file's bytes, or the keys to write as one."""

    file_name: Name = "the beam file"
    content_base64: Base64Bytes | None = None
    beam: AnyBeam | None = None

    @model_validator(mode="after")
    def _is_one_of_them(self) -> Self:
        if len(self.given("content_base64", "beam")) != 1:
            raise ValueError("give either `content_base64` or `beam`")
        return self


class ApplyRequest(PlanOptions):
    beam: AnyBeam | None = None
    codebook: Name | None = None
    entry: Entry | None = None

    @model_validator(mode="after")
    def _names_one_beam(self) -> Self:
        if self.given("beam", "codebook", "entry") not in (["beam"], ["codebook", "entry"]):
            raise ValueError("give either a beam, or a `codebook` and an `entry`")
        return self


class MeasureRequest(PlanOptions):
    """With neither `beams` nor a `codebook`, the beam now applied is measured."""

    beams: Annotated[tuple[AnyBeam, ...], Field(max_length=MAX_BEAMS)] = ()
    codebook: Name | None = None
    entries: Annotated[tuple[Entry, ...], Field(min_length=1, max_length=MAX_BEAMS)] | None = None
    angles_deg: _Angles | None = None
    elevations_deg: _Angles | None = None
    rolls_deg: _Angles | None = None
    planes_deg: Annotated[_Angles, Field(max_length=16)] | None = None
    principal: Flag = False
    x_mm: _Places | None = None
    y_mm: _Places | None = None
    dry_run: Flag = False
    zeroed: Flag = False
    frequencies_hz: (
        Annotated[tuple[Hertz, ...], Field(min_length=1, max_length=MAX_FREQUENCIES)] | None
    ) = None
    power_dbm: Annotated[Number, Field(ge=-150)] | None = None
    reference_every: Count | None = None
    name: Name | None = None
    notes: Annotated[str, Field(max_length=10_000)] | None = None
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        frequencies = self.frequencies_hz or (0.0,)
        if len(set(frequencies)) < len(frequencies):
            raise ValueError("`frequencies_hz` holds a frequency twice; list each once")
        ways = self.given("elevations_deg", "rolls_deg", "planes_deg")
        if len(ways) + self.principal > 1 + (self.principal and ways == ["elevations_deg"]):
            raise ValueError(
                "give one of `elevations_deg`, `rolls_deg`, `planes_deg` and `principal`"
            )
        if self.beams if self.codebook is not None else self.entries:
            raise ValueError("give either beams, or a `codebook` with any of its `entries`")
        return self


class CalibrateRequest(Spec):
    """What the active calibration knows, and this does not measure, is kept unless `afresh`."""

    deep: Flag = False
    afresh: Flag = False
    angle_deg: Annotated[Number, Field(ge=-89, le=89)] | None = None
    distance_m: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    frequencies_hz: Annotated[tuple[Hertz, ...], Field(max_length=MAX_FREQUENCIES)] | None = None
    seed: Index = 0
    zeroed: Flag = False


class CharacterizeRequest(Spec):
    """`effort` scales the number of sweeps. `resume` finishes one that was cut short.

    The parts to `keep` are taken from the active calibration, and only the rest are learnt.
    """

    keep: Annotated[tuple[Part, ...], Field(max_length=2)] | None = None
    frequencies_hz: Annotated[tuple[Hertz, ...], Field(max_length=32)] | None = None
    effort: Annotated[Number, Field(ge=0.2, le=10)] | None = None
    seed: Index = 0
    resume: Flag = False
    zeroed: Flag = False
    dry_run: Flag = False

    @model_validator(mode="after")
    def _resumes_as_it_began(self) -> Self:
        if self.resume and (given := self.given("frequencies_hz", "effort", "keep")):
            raise ValueError(f"it resumes as it began; leave out `{given[0]}`")
        return self


class ReferenceRequest(Spec):
    """The standard antenna's gain: one figure, or pairs of a frequency and a gain.

    `distance_m` is from that antenna to the probe, if it does not stand on the axes.
    """

    gain_dbi: Annotated[
        _Gain | Annotated[tuple[tuple[Hertz, _Gain], ...], Field(min_length=1, max_length=10_000)],
        expecting("a gain from -60 to 80 dBi, or pairs of a frequency in hertz and a gain"),
    ]
    distance_m: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    frequencies_hz: Annotated[tuple[Hertz, ...], Field(max_length=MAX_FREQUENCIES)] | None = None
    power_dbm: Annotated[Number, Field(ge=-150)] | None = None
    zeroed: Flag = False


class UseCalibrationRequest(Spec):
    calibration: (
        Annotated[Index | dict[str, Any], expecting("a number, or a calibration")] | None
    ) = None


class RefineRequest(Spec):
    beam: AnyBeam
    max_readings: Annotated[Count, Field(le=1000)] | None = None
    save: CodebookName | None = None
    zeroed: Flag = False
