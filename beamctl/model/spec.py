"""The base and field types of all that a user types: strict, frozen, clear in its errors."""

import difflib
import json
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.model.directions import frame_at
from beamctl.model.units import Complexes, theta_phi

MAX_ELEMENTS = 16_384
# The power of ten in each other unit that a key may be written in.
_OTHER_UNITS = {"m": {"mm": -3, "cm": -2}, "hz": {"khz": 3, "mhz": 6, "ghz": 9}}


def suggest(name: object, known: Iterable[str]) -> str:
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    return f"did you mean `{nearest[0]}`?" if nearest else f"use one of: {', '.join(choices)}"


def in_base_units(keys: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Turns keys such as `spacing_mm` and `frequency_ghz` into the `known` ones in m and Hz."""
    forms, converted = _other_forms(known), {}
    for written, value in keys.items():
        key, exponent = forms.get(written, (written, 0))
        if key in converted:
            raise ValueError(f"`{key}` is given twice, in different units; remove one")
        converted[key] = _scaled(value, exponent) if exponent else value
    return converted


def _other_forms(known: Collection[str]) -> dict[str, tuple[str, int]]:
    return {
        form: (key, exponent)
        for key in known
        for stem, _, unit in [key.rpartition("_")]
        for other, exponent in _OTHER_UNITS.get(unit, {}).items()
        if (form := f"{stem}_{other}") not in known
    }


def _mend(key: object, known: Collection[str]) -> str:
    """To offer `spacing_m` for `spacing_in` would invite a slip, so all its units are listed."""
    stem, forms = str(key).rpartition("_")[0], _other_forms(known)
    if not any(each.rpartition("_")[0] == stem for each in forms):
        return suggest(key, known)
    same = [each for each in [*known, *forms] if each.rpartition("_")[0] == stem]
    return f"use one of: {', '.join(same)}"


def _scaled(value: Any, exponent: int) -> Any:
    """Scales in decimal, so that 2.4 GHz is the very number that 2.4e9 is."""
    if isinstance(value, list | tuple):
        return [_scaled(each, exponent) for each in value]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(Decimal(str(value)).scaleb(exponent)) if is_number else value


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        known = cls.model_fields
        if not isinstance(keys, Mapping) or keys.keys() <= known.keys():
            return keys
        keys = in_base_units(keys, known)
        for key in keys:
            if key not in known:
                raise ValueError(f"unknown key `{key}`; {_mend(key, known)}")
        return keys

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]


def expecting(description: str) -> WrapValidator:
    """Replaces a union's error for each branch with one sentence."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"expected {description}, not {_brief(value)}") from None

    return WrapValidator(validate)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _in_front(direction: Any) -> Any:
    theta = theta_phi(direction)[0]
    if abs(theta) > 90:
        raise ValueError(f"{theta:g}° is behind the array; angles count from boresight, up to ±90°")
    return direction


def _from_azimuth_elevation(direction: Any) -> Any:
    if not isinstance(direction, Mapping):
        return direction
    try:
        keys = _AzimuthElevation.model_validate(direction)
    except ValidationError as error:
        raise ValueError(describe_errors(error.errors(), "")) from None
    if not keys.elevation:
        return keys.azimuth
    u, v, w = frame_at(keys.azimuth, keys.elevation)[0]
    return tuple(np.degrees([np.arctan2(np.hypot(u, v), w), np.arctan2(v, u)]).round(10).tolist())


def _below_peak(level_db: float) -> float:
    return -abs(level_db)


def _one_line(text: str) -> str:
    for character in text:
        if not is_plain(character):
            raise ValueError(f"remove {character!r}; use one line of printable characters")
    return text


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Count = Annotated[Index, Field(ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]
Hertz = Annotated[Number, Field(ge=1e3, le=1e13)]
Level = Annotated[Number, Field(ge=-300, le=300), AfterValidator(_below_peak)]
Direction = Annotated[
    Number | tuple[Number, Number],
    expecting("an angle in degrees, [theta, phi], or { azimuth = 30, elevation = 20 }"),
    BeforeValidator(_from_azimuth_elevation),
    AfterValidator(_in_front),
]
Weight = Annotated[Number | tuple[Number, Number], expecting("a number or [re, im]")]


class _AzimuthElevation(Spec):
    azimuth: Annotated[Number, Field(ge=-90, le=90)] = 0.0
    elevation: Annotated[Number, Field(ge=-90, le=90)] = 0.0


SpecT = TypeVar("SpecT", bound=BaseModel)


def as_complex(weights: Iterable[float | tuple[float, float]]) -> Complexes:
    return np.array(
        [complex(*each) if isinstance(each, tuple) else each for each in weights], complex
    )


def plain(value: Any) -> Any:
    """NumPy and complex values as what TOML or JSON would hold."""
    if type(value) in (int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    return value


def parse(model: type[SpecT], keys: Any, source: str) -> SpecT:
    """Validates `keys`; errors name `source` and the key."""
    keys = plain(keys)
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        refused = error.errors()
    with suppress(ValidationError):
        return model.model_validate(_mended(keys, "", _refusals(refused)))
    raise InputError(describe_errors(refused, source))


def _refusals(errors: Sequence[Mapping[str, Any]]) -> Callable[[str], set[str]]:
    """Looks up the `repr` of each value that was refused under a key, in whatever unit."""

    @cache
    def under(key: str) -> set[str]:
        stem = key.rpartition("_")[0] or key
        return {
            repr(each["input"])
            for each in errors
            if isinstance(each["input"], str | list)
            and any(str(at).startswith(stem) for at in each["loc"])
        }

    return under


def _mended(
    value: Any, key: str, refused: Callable[[str], set[str]], is_refused: bool = False
) -> Any:
    """Takes a refused `"4"` for the number, and `"Delay"` for the keyword."""
    if key and not is_refused and isinstance(value, str | list):
        is_refused = bool(refused(key)) and repr(value) in refused(key)
    if isinstance(value, dict):
        return {own: _mended(each, str(own), refused, is_refused) for own, each in value.items()}
    if isinstance(value, list):
        return [_mended(each, key, refused, is_refused) for each in value]
    if not (is_refused and isinstance(value, str)):
        return value
    text = _as_keyword(value)
    with suppress(ValueError):
        return json.loads(text)
    return text


def _as_keyword(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().rstrip(".").lower()


def parse_method(methods: Mapping[str, type[SpecT]], keys: Mapping[str, Any], source: str) -> SpecT:
    """Validates `keys` as those of the method that they name."""
    method = keys.get("method")
    if isinstance(method, str) and _as_keyword(method) in methods:
        keys = {**keys, "method": (method := _as_keyword(method))}
    if not isinstance(method, str) or method not in methods:
        problem = "this key is missing" if method is None else f"unknown method `{method}`"
        raise InputError(f"{source}: method: {problem}; {suggest(method, methods)}".lstrip(": "))
    return parse(methods[method], keys, source)


def describe_errors(errors: Iterable[Mapping[str, Any]], source: str, most: int = 5) -> str:
    lines: list[str] = []
    told: set[tuple[Any, ...]] = set()
    for error in errors:
        # A list's first bad item speaks for the rest, and for the list's being short of good ones.
        place = tuple(error["loc"])
        listed = place[:-1] if place and isinstance(place[-1], int) else place
        if listed in told or len(lines) == most:
            continue
        told.add(listed)
        path = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in error["loc"])
        if error["type"] == "missing":
            problem = "this key is missing; add it"
        elif error["type"] == "value_error":
            problem = error["msg"].removeprefix("Value error, ")
        elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
            problem = f"expected a table of keys, not {_brief(error['input'])}"
        elif error["type"] == "greater_than_equal" and "_hz" in path and error["input"] > 0:
            value = error["input"]
            problem = f"{value:g} Hz is too low; if you mean {value:g} GHz, write {value:g}e9"
        elif error["type"] in ("too_short", "too_long"):
            sizes = error["ctx"]
            problem = (
                f"give at least {sizes['min_length']}"
                if "min_length" in sizes
                else f"give at most {sizes['max_length']}"
            ) + f", not {len(error['input'])}"
        else:
            problem = f"{error['msg'].removeprefix('Input ')}, not {_brief(error['input'])}"
        lines.append(": ".join(filter(None, [source, path.removeprefix("."), problem])))
    return "\n".join(lines)
