"""The one place where files are opened and their bytes become text."""

import codecs
import re
from pathlib import Path

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.formats.isolation import allow_time_for

MAX_FILE_BYTES = 128 * 2**20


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
    """UTF-8 or UTF-16, with or without a byte-order mark; or else Windows-1252."""
    start = data[:200]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif start.count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # DOS ended its files with Ctrl-Z.
            return re.sub(r"\r\r\n|\r\n?", "\n", text).rstrip("\x1a").lstrip("\ufeff")
    raise InputError(f"{source} is not a text file; save it as text or CSV")
