"""Commands and replies that users write in a bench file, such as "PH {channel} {phase:02X}"."""

import re
from collections.abc import Collection, Mapping
from string import Formatter

_FORMAT = re.compile(r"[+0]{0,2}\d{0,2}(\.\d{1,2})?[dxXbefg]?")
_DIGITS = {"x": "[0-9A-Fa-f]", "X": "[0-9A-Fa-f]", "b": "[01]"}
_BASES = {"x": 16, "X": 16, "b": 2}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Template:
    """A field holds a number or a list of them. Nothing in a template is evaluated."""

    def __init__(self, text: str, fields: Collection[str], separator: str = ",") -> None:
        self.text, self._separator = text, separator
        try:
            self._parts = [
                (fixed, name, spec or "") for fixed, name, spec, _ in Formatter().parse(text)
            ]
        except ValueError as error:
            raise ValueError(f"{text!r}: {error}; write a plain brace twice") from None
        self.fields = {name for _, name, _ in self._parts if name is not None}
        for _, name, spec in self._parts:
            if name is not None and (name not in fields or not _FORMAT.fullmatch(spec)):
                known = ", ".join(f"{{{each}}}" for each in fields) or "no field"
                raise ValueError(f"{text!r} may use {known}, with a format such as :02X or :.1f")

    def render(self, values: Mapping[str, float | list[float]]) -> str:
        return "".join(
            fixed + self._filled(name, spec, values) for fixed, name, spec in self._parts
        )

    def matches(self, reply: str, values: Mapping[str, float | list[float]]) -> bool:
        """As a reply, where * stands for any text."""
        return bool(re.fullmatch(".*".join(map(re.escape, self.render(values).split("*"))), reply))

    def parse(self, line: str) -> dict[str, list[float]] | None:
        """The values that would render as `line`."""
        separator, pattern = re.escape(self._separator), ""
        for fixed, name, spec in self._parts:
            pattern += re.escape(fixed)
            if name is not None:
                one = _one_value(spec)
                pattern += f"({one}(?:{separator}{one})*)"
        match = re.fullmatch(pattern, line)
        named = [(name, spec) for _, name, spec in self._parts if name is not None]
        return (
            None
            if match is None
            else {
                name: [_value(each, spec) for each in re.findall(_one_value(spec), text)]
                for (name, spec), text in zip(named, match.groups(), strict=True)
            }
        )

    def _filled(
        self, name: str | None, spec: str, values: Mapping[str, float | list[float]]
    ) -> str:
        if name is None:
            return ""
        value = values[name]
        whole = spec[-1:] in ("d", *_BASES)
        return self._separator.join(
            format(round(each) if whole else each, spec or ".12g")
            for each in (value if isinstance(value, list) else [value])
        )


def marker_of(query: str | None, reply: str) -> tuple[str, str] | None:
    """A query, and the pattern of a `reply` that is its alone. In that, * stands for any text."""
    if query is None or not reply.strip("*"):
        return None
    return query, "^" + ".*".join(map(re.escape, reply.split("*"))) + "$"


def _one_value(spec: str) -> str:
    if padded := re.fullmatch(r"0(\d+)([dxXb])", spec):
        return f"{_DIGITS.get(padded[2], '[0-9]')}{{{padded[1]}}}"
    return f" *{_DIGITS[spec[-1]]}+" if spec[-1:] in _DIGITS else f" *{NUMBER}"


def _value(text: str, spec: str) -> float:
    return int(text, _BASES[spec[-1]]) if spec[-1:] in _BASES else float(text)
