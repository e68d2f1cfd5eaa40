"""What a device's states are called: by codes in some base, or by dB, degrees or volts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.cells import to_measure
from beamctl.formats.quantities import Header
from beamctl.model.read_options import option
from beamctl.model.units import Floats

LabelUnit: TypeAlias = Literal["code", "db", "deg", "volts"]

_NUMBER = re.compile(r"(0x[0-9a-f]+|0b[01]+|(?:(?<![^\W_])-)?\d+(?:[.,p]\d+)?)")
_BASES = {"binary": (2, "0b"), "hex": (16, "0x")}
_SAID = {"db": "in dB", "deg": "in degrees", "volts": "in volts", "code": "by code"}


@dataclass(frozen=True, eq=False)
class Labels:
    """`unit` is None for bare numbers. `note` says how they were taken."""

    values: Floats
    unit: LabelUnit | None
    note: str


def read_labels(texts: Sequence[str], header: Header, given: str | None, source: str) -> Labels:
    """`header` is what they stand under or beside, and `given` is the user's `label_unit`."""
    texts = [each.strip().lower().removeprefix("'") for each in texts]
    form = given or _stated_form(header) or _base_of(set(texts), source)
    if form in _BASES:
        base, prefix = _BASES[form]
        try:
            values = [int(each.removeprefix(prefix).removesuffix("h"), base) for each in texts]
        except ValueError:
            raise InputError(
                f"{source}: not all its states are named in {form}; correct them, or "
                f"{option('label_unit')}"
            ) from None
        if max(values) >= 2**53:
            raise InputError(f"{source}: its codes are too long for any device; correct them")
        return Labels(np.array(values, float), "code", f"the states are named by code, in {form}")
    measures = [to_measure(re.sub(r"(?<=\d)p(?=\d)", ".", each)) for each in texts]
    if None in measures:
        wrong = texts[measures.index(None)]
        raise InputError(f"{source}: the state {wrong[:30]!r} is no number; name it by its code")
    numbers = np.array([each[0] for each in measures if each])
    if form == "deg" and not given and header.has("rad"):
        numbers = np.degrees(numbers)
    for unit in ("code", "db", "deg", "volts"):
        if form == unit:
            return Labels(numbers, unit, f"the states are named {_SAID[unit]}")
    return Labels(numbers, None, "the states are named by number")


def labels_of_files(files: Sequence[Path], given: str | None) -> Labels:
    """From the one number that differs between the names, so that part numbers do no harm."""
    stems, source = [file.stem.lower() for file in files], str(files[0].parent)
    start = _shared_length(stems)
    end = _shared_length([each[start:][::-1] for each in stems])
    middles = [each[start : len(each) - end] for each in stems]
    is_hex = (
        all(re.fullmatch("[0-9a-f]+", each) for each in middles)
        and not "".join(middles).isdecimal()
    )
    if is_hex and len(set(middles)) == len(files):
        return read_labels(middles, Header(""), given or "hex", source)
    pieces = [_NUMBER.split(each) for each in stems]
    usual = np.bincount([len(each) for each in pieces]).argmax()
    for file, own in zip(files, pieces, strict=True):
        if len(own) == 1 or len(own) != usual:
            raise InputError(
                f"{file}: the name does not give a state as the others do; rename it, or put `ref` "
                "in the name of a reference file"
            )
    varying = [at for at in range(1, usual, 2) if len({each[at] for each in pieces}) > 1]
    if len(varying) == 1:
        [at] = varying
        # A unit follows its number, but volts are often written before it.
        after = re.findall(r"^[ _]?([^\W\d_]+|°)", pieces[0][at + 1])
        before = re.findall(r"(?<![a-z])(v|hex|bin)[ _]?$", pieces[0][at - 1])
        words = Header(" ".join(after + before))
        labels = read_labels([each[at] for each in pieces], words, given, source)
        if len(np.unique(labels.values)) == len(files):
            return labels
    raise InputError(
        f"{source}: the file names must differ in one number, the state, and no state may appear "
        "twice; name them like 00.s2p, 01.s2p"
    )


def _shared_length(texts: Sequence[str]) -> int:
    return len([*takewhile(lambda each: len(set(each)) == 1, zip(*texts, strict=False))])


def _stated_form(header: Header) -> str | None:
    forms = {
        "hex": header.means("hex"),
        "binary": header.means("binary"),
        "db": header.is_in("decibels"),
        "deg": header.is_in("angle"),
        "volts": header.is_in("field") or header.has("voltage"),
    }
    return next((form for form, is_stated in forms.items() if is_stated), None)


def _base_of(texts: set[str], source: str) -> str | None:
    if all(re.fullmatch("0b[01]+", each) for each in texts):
        return "binary"
    if all(re.fullmatch("(0x)?[0-9a-f]+h?", each) for each in texts) and any(
        not each.isdecimal() and not re.fullmatch(r"\d+e\d+", each) for each in texts
    ):
        return "hex"
    if len(texts) <= 2 or not set("".join(texts)) <= {"0", "1"}:
        return None
    # A spreadsheet drops leading zeros, and then only a longer list is plainly binary.
    if len(set(map(len, texts))) == 1 or len(texts) > 4:
        return "binary"
    raise InputError(
        f"{source}: its states {', '.join(sorted(texts, key=int))} could be binary or decimal, and "
        f"none may appear twice; say which with {option('label_unit', 'binary or code')}"
    )
