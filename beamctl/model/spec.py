"""The base and field types of all that a user types: strict, frozen, clear in its errors."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.model.units import Complexes, theta_phi

MAX_ELEMENTS = 16_384


def suggest(name: object, known: Iterable[str]) -> str:
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    return f"did you mean `{nearest[0]}`?" if nearest else f"use one of: {', '.join(choices)}"


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping):
            for key in keys:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key `{key}`; {suggest(key, cls.model_fields)}")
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
    expecting("an angle in degrees, or [theta, phi]"),
    AfterValidator(_in_front),
]
Weight = Annotated[Number | tuple[Number, Number], expecting("a number or [re, im]")]

SpecT = TypeVar("SpecT", bound=BaseModel)


def as_complex(weights: Iterable[float | tuple[float, float]]) -> Complexes:
    return np.array(
        [complex(*each) if isinstance(each, tuple) else each for each in weights], complex
    )


def plain(value: Any) -> Any:
    """NumPy and complex values as what TOML or JSON would hold."""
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
    try:
        return model.model_validate(plain(keys))
    except ValidationError as error:
        raise InputError(describe_errors(error.errors(), source)) from None


def parse_method(methods: Mapping[str, type[SpecT]], keys: Mapping[str, Any], source: str) -> SpecT:
    """Validates `keys` as those of the method that they name."""
    method = keys.get("method")
    if not isinstance(method, str) or method not in methods:
        problem = "this key is missing" if method is None else f"unknown method `{method}`"
        raise InputError(f"{source}: method: {problem}; {suggest(method, methods)}".lstrip(": "))
    return parse(methods[method], keys, source)


def describe_errors(errors: Iterable[Mapping[str, Any]], source: str, most: int = 5) -> str:
    lines = []
    for error in list(errors)[:most]:
        path = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in error["loc"])
        if error["type"] == "missing":
            problem = "this key is missing; add it"
        elif error["type"] == "value_error":
            problem = error["msg"].removeprefix("Value error, ")
        elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
            problem = f"expected a table of keys, not {_brief(error['input'])}"
        else:
            problem = f"{error['msg'].removeprefix('Input ')}, not {_brief(error['input'])}"
        lines.append(": ".join(filter(None, [source, path.removeprefix("."), problem])))
    return "\n".join(lines)
