"""Options that go together, declared once: Typer itself knows only single ones."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option

from beamctl.cli import options
from beamctl.cli.values import parse_values
from beamctl.errors import InputError

_STEPS = "START:STOP:STEP"


@dataclass
class OptionGroup:
    """A keyword-only parameter of this type stands for an option for each of its fields."""

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    parameters: list[inspect.Parameter] = []
    groups = {}
    for each in inspect.signature(command, eval_str=True).parameters.values():
        if isinstance(each.annotation, type) and issubclass(each.annotation, OptionGroup):
            members = inspect.signature(each.annotation).parameters
            groups[each.name] = each.annotation, members
            parameters += members.values()
        else:
            parameters.append(each)

    @wraps(command)
    def spread(**values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{key: values.pop(key) for key in members})
        command(**values)

    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    vars(spread)["__signature__"] = inspect.Signature(flat)
    spread.__annotations__ = {each.name: each.annotation for each in flat}
    return spread


@dataclass
class LimitOptions(OptionGroup):
    max_stray_db: Annotated[float | None, Option(help="Fail above this stray signal.")] = None
    max_pointing_error_deg: Annotated[
        float | None, Option(help="Fail beyond this pointing error.")
    ] = None
    max_beamwidth_error_deg: Annotated[
        float | None, Option(help="Fail beyond this beamwidth error.")
    ] = None
    max_sidelobe_error_db: Annotated[
        float | None, Option(help="Fail if sidelobes rise by more than this.")
    ] = None
    max_main_beam_rms_db: Annotated[
        float | None, Option(help="Fail above this RMS error over the main beam.")
    ] = None


@dataclass
class GateOptions(OptionGroup):
    gate: Annotated[
        bool | None,
        Option("--gate/--no-gate", help="Keep only the direct path of wideband sweeps."),
    ] = None
    gate_delay_ns: Annotated[
        float | None, Option(help="Where the direct path arrives. Default: found unaided.")
    ] = None
    gate_span_ns: Annotated[float | None, Option(help="How wide the gate is.")] = None


@dataclass
class StopOptions(OptionGroup):
    angles: options.Angles = None
    elevations: Annotated[
        str | None, Option(metavar=_STEPS, help="With two axes: a raster over these too.")
    ] = None
    rolls: Annotated[str | None, Option(metavar=_STEPS, help="The same, on a roll axis.")] = None
    planes: Annotated[
        str | None, Option(metavar="0,45,90", help="With two axes: a cut at each of these φ.")
    ] = None
    principal: Annotated[
        bool, Option("--principal", help="With two axes: both principal cuts through the beam.")
    ] = False
    x_mm: Annotated[str | None, Option(metavar=_STEPS, help="On a scanner.")] = None
    y_mm: Annotated[str | None, Option(metavar=_STEPS, help="On a scanner.")] = None

    def given(self) -> dict[str, Any]:
        return {"principal": self.principal} | {
            key if key.endswith("_mm") else f"{key}_deg": parse_values(
                text, "--" + key.replace("_", "-")
            )
            for key, text in super().given().items()
            if text and isinstance(text, str)
        }


@dataclass
class CodeOptions(OptionGroup):
    phase_codes: Annotated[
        str | None, Option(metavar="0,3,6,9", help="A code for each phase shifter.")
    ] = None
    attenuator_codes: Annotated[
        str | None, Option(metavar="0,3,6,9", help="The same for attenuators.")
    ] = None
    delay_codes: Annotated[
        str | None, Option(metavar="0,3,6,9", help="The same for delay lines.")
    ] = None

    def given(self) -> dict[str, Any]:
        codes = {}
        for key, text in super().given().items():
            try:
                codes[key] = [int(each) for each in text.replace(",", " ").split()]
            except ValueError:
                option = "--" + key.replace("_", "-")
                raise InputError(
                    f"{option}: expected whole numbers like 0,3,6,9, not {text!r}"
                ) from None
        return codes


@dataclass
class LevelOptions(OptionGroup):
    column: Annotated[
        str | None, Option(help="The level's column: its name, or its number from 1.")
    ] = None
    phase_column: Annotated[str | None, Option(help="The column with its phase.")] = None
    label_unit: Annotated[
        str | None, Option(help="How states are named: code, binary, hex, db, deg or volts.")
    ] = None
    level_unit: Annotated[str | None, Option(help="db, loss_db, field or power.")] = None
    phase_unit: Annotated[str | None, Option(help="deg or rad.")] = None
    frequency_unit: Annotated[str | None, Option(help="hz, khz, mhz or ghz.")] = None
    select: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only these rows.")
    ] = None
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None

    def given(self) -> dict[str, Any]:
        given = {
            key: str(value).lower() if key.endswith("_unit") or key == "polarization" else value
            for key, value in super().given().items()
            if value or isinstance(value, float)
        }
        if self.select:
            if not all("=" in pair for pair in self.select):
                raise InputError("--select: expected COLUMN=VALUE, such as beam=0")
            pairs = (pair.split("=", 1) for pair in self.select)
            given["select"] = {name: _number_or_text(value) for name, value in pairs}
        return given


@dataclass
class PatternOptions(LevelOptions):
    frequency_hz: Annotated[float | None, Option(help="Which of the file's frequencies.")] = None
    cut: Annotated[
        str | None, Option(help="Its φ or elevation; or horizontal, vertical or all.")
    ] = None
    polarization: Annotated[
        str | None, Option(help="total, v, h, theta, phi, x, y, rhcp, lhcp, co or cross.")
    ] = None
    angle_column: Annotated[str | None, Option(help="The angle's column.")] = None
    angle_unit: Annotated[str | None, Option(help="deg or rad.")] = None
    angle_offset_deg: Annotated[float | None, Option(help="Added to the file's angles.")] = None
    reverse_angles: Annotated[
        bool, Option("--reverse-angles", help="The file counts the other way.")
    ] = False

    def given(self) -> dict[str, Any]:
        return super().given() | ({"cut": _number_or_text(self.cut.lower())} if self.cut else {})


def _number_or_text(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text
