"""Keys from a TOML or JSON file, or from a mapping."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.formats.accounts import listening
from beamctl.formats.cells import PLAIN_FORMS
from beamctl.formats.text import read_text
from beamctl.model.units import Document

FORMAT_VERSION = 1
_QUOTED_OR_NOT = re.compile(
    r"""(#.*|\"{3}(?s:.*?)\"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[^#"']+"""
)
_MENDS = {
    "“": "use straight quotes",
    "\\": "write paths with / rather than \\",
}

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Keys:
    """`name` goes in error messages; paths in the keys are relative to `folder`."""

    values: Document
    name: str
    folder: Path
    stem: str | None = None
    warnings: tuple[str, ...] = ()

    def path(self, written: str) -> Path:
        try:
            return self.folder / Path(written.replace("\\", "/")).expanduser()
        except (RuntimeError, ValueError):
            raise InputError(f"{written!r} is in no user's home; write the whole path") from None


def read_keys(source: Source | Keys, what: str, newest: int = FORMAT_VERSION) -> Keys:
    """`newest` is the highest `format_version` that this kind of file may have."""
    if isinstance(source, Keys):
        keys = replace(source, values=dict(source.values))
    elif isinstance(source, Mapping):
        keys = Keys(dict(source), what, Path())
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        stem = "".join(filter(is_plain, path.stem.removesuffix(f".{what}")))[:200]
        with listening() as heard:
            text = read_text(path)
        keys = Keys(parse_keys(text, path), str(path), path.parent, stem, tuple(heard.warnings))
    else:
        raise InputError(f"the {what} must be a path or a dict, not {type(source).__name__}")
    version = keys.values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, newest + 1):
        raise InputError(
            f"{keys.name}: format_version: this beamctl reads version {newest}, "
            f"not {version!r}; upgrade beamctl"
        )
    return keys


def parse_keys(text: str, path: Path) -> Document:
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    if not text.isascii():
        # Outside its quoted strings, a typeset space or a full-width digit is only a slip.
        text = _QUOTED_OR_NOT.sub(lambda part: part[1] or part[0].translate(PLAIN_FORMS), text)
    try:
        values = json.loads(text, object_pairs_hook=_once) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = next((f"; {mend}" for mark, mend in _MENDS.items() if mark in text), "")
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}{hint}"
        ) from None
    if not isinstance(values, dict) or not values:
        raise InputError(f"{path} holds no keys; see the examples in the README")
    return values


def _once(pairs: list[tuple[str, Any]]) -> Document:
    values: Document = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key `{key}` appears twice")
        values[key] = value
    return values


def with_frequency(text: str, frequency_hz: float) -> str | None:
    """A TOML bench file with another frequency and nothing else changed, if that can be done."""
    line = re.compile(r"^frequency_[kmg]?hz\s*=\s*[\d.eE+_]+", re.MULTILINE)
    changed = line.sub(f"frequency_hz = {frequency_hz / 1e9:.4f}e9", text, count=1)
    try:
        return changed if "frequency_hz" in tomllib.loads(changed) and line.search(text) else None
    except tomllib.TOMLDecodeError:
        return None
