"""The options that say how to read a measured file."""

from contextlib import suppress
from typing import Annotated, Any

from typer import Option

from beamctl.errors import InputError

Column = Annotated[str | None, Option(help="The level's column: its name, or its number from 1.")]
LevelUnit = Annotated[str | None, Option(help="db, loss_db, field or power.")]
PhaseUnit = Annotated[str | None, Option(help="deg or rad.")]
FrequencyUnit = Annotated[str | None, Option(help="hz, khz, mhz or ghz.")]
Select = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only these rows.")]
Sheet = Annotated[str | None, Option(help="The workbook's sheet.")]
AngleColumn = Annotated[str | None, Option(help="The angle's column.")]
AngleUnit = Annotated[str | None, Option(help="deg or rad.")]
AngleOffset = Annotated[float | None, Option(help="Added to the file's angles.")]
ReverseAngles = Annotated[bool, Option("--reverse-angles", help="The file counts the other way.")]
Frequency = Annotated[float | None, Option(help="Which of the file's frequencies.")]
Cut = Annotated[str | None, Option(help="Its φ or elevation; or horizontal or vertical.")]
Polarization = Annotated[
    str | None, Option(help="total, theta, phi, x, y, rhcp, lhcp, co or cross.")
]


def reading_in(parameters: dict[str, Any]) -> dict[str, Any]:
    from beamctl.model.read_options import ReadOptions

    given = {
        key: parameters[key]
        for key in ReadOptions.model_fields
        if parameters.get(key) or isinstance(parameters.get(key), float)
    }
    if "cut" in given:
        given["cut"] = _number_or_text(given["cut"].lower())
    if pairs := given.get("select"):
        if not all("=" in pair for pair in pairs):
            raise InputError("--select: expected COLUMN=VALUE, such as beam=0")
        given["select"] = {
            name: _number_or_text(value) for name, value in (pair.split("=", 1) for pair in pairs)
        }
    return {
        key: value.lower() if key.endswith("_unit") or key == "polarization" else value
        for key, value in given.items()
    }


def _number_or_text(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text
