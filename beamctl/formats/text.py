"""The one place where files are opened and their bytes become text."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.isolation import allow_time_for
from beamctl.formats.unread import refuse_known

MAX_FILE_BYTES = 128 * 2**20
_SAMPLED_CHARACTERS = 100_000
_SIGNS = "°±×µμΩθφ℃№\u3000-\u303f\u3380-\u33df\uff01-\uff5e"
# Each code page with the text that is usual in it. The first that leaves nothing unusual is taken.
_CODE_PAGES = [
    (
        "cp1252",
        "Western",
        # Accents come singly or in pairs within words, and signs stand alone.
        r"(?<![^\0-\x7f])(?:\xa0?[\xa0-\xff€…–—]\xa0?|(?<=[A-Za-z])(?:[À-ÿ]{2}|’|[ŠšŽžŒœ](?=[a-z]))"
        r"|[À-ÿ]{2}(?=[a-z])|(?<!\w)[“‘„][^\n]*?[”’“]|•(?= ))(?![^\0-\x7f])",
    ),
    ("cp932", "Japanese", f"[{_SIGNS}\u3040-\u30ff\u4e00-\u9fff]"),
    ("cp1251", "Cyrillic", r"(?<!\w)(?:[А-ЯЁ]?[а-яё]+|[А-Я]|дБ[ми]?|[кМГ]?Гц)(?!\w)|[°«»№–—\xa0]"),
    ("euc_kr", "Korean", f"[{_SIGNS}\uac00-\ud7a3]"),
    ("gbk", "Chinese", f"[{_SIGNS}\u4e00-\u9fff]"),
    ("cp949", "Korean", f"[{_SIGNS}\uac00-\ud7a3]"),
]


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            hint = (
                "check the path"
                if all(map(is_plain, str(path)))
                else "write the path with / or in 'single quotes'"
            )
            raise InputError(f"{path} {problem}; {hint}")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(f"{path} is over {MAX_FILE_BYTES >> 20} MiB; export less of the data")
        allow_time_for(str(path), size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, source: str) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark; or else the likeliest code page."""
    refuse_known(data, source)
    start = data[:200]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _from_code_page(data, source) if 0 not in data else "\0"
    if "\0" in text:
        raise InputError(f"{source} is not a text file; save it as text or CSV")
    # DOS ended its files with Ctrl-Z.
    text = re.sub(r"\r\r\n|\r\n?", "\n", text).rstrip("\x1a").lstrip("\ufeff")
    if text.lstrip().startswith("```"):
        text = re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE)
    return text


def _from_code_page(data: bytes, source: str) -> str:
    """No mark tells code pages apart, so users are warned of any but the Western one."""
    mostly = data.decode("utf-8-sig", "surrogateescape")
    sample = mostly[:_SAMPLED_CHARACTERS]
    if len(re.findall("[\xa0-\u017f]", sample)) < len(re.findall("[\udc80-\udcff]", sample)):
        for encoding, name, usual in _CODE_PAGES:
            with suppress(UnicodeDecodeError):
                text = data.decode(encoding)
                if not re.search(r"[^\0-\x7f]", re.sub(usual, "", text[:_SAMPLED_CHARACTERS])):
                    said = f"it is not UTF-8, and was read in the {name} code page ({encoding})"
                    mend = "if its text looks wrong, save it as UTF-8"
                    tell(source, [said if encoding == "cp1252" else Doubt(f"{said}; {mend}")])
                    return text
        mostly = data.decode("ascii", "surrogateescape")
    tell(
        source,
        [Doubt("its encoding is mixed or unknown, so its text may be wrong; save it as UTF-8")],
    )
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
        mostly,
    )
