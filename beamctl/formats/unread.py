"""Formats that beamctl knows by sight but does not read, and what to do with each."""

import re

from beamctl.errors import InputError

_AS_CSV = "save it as .xlsx or CSV"
_FAR_FIELD = "export the far field instead"
_BINARY = [
    (rb"\xd0\xcf\x11\xe0", "an old Excel file", _AS_CSV),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file", "save it with -v7"),
    (rb"\x89HDF", "an HDF5 file", "export a table from it"),
    (rb"%PDF", "a PDF", "ask its maker for the data"),
    (rb"\x1f\x8b|7z\xbc\xaf|Rar!", "a compressed archive", "unpack it"),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _AS_CSV),
    (rb"PK.{28}[^\0]{0,60}\.pa[fp]", "a Planet PAFX archive", "ask its maker for MSI or NSMA"),
]
_TEXT = [
    (
        r"\A.*\bName\b.*\bPattern\b.*\n(?s:.*)\b2 0 0 \d+ ",
        "an Atoll table",
        "export MSI from Atoll",
    ),
    (r"\A\s*TRXV\d", "a Satimo TRX file", "export it as ASCII from SatEnv"),
    (r"^\+\+\+\+\s*$", "a GRASP grid (.grd)", "export cuts (.cut) instead"),
    (r"##\s*File Type:\s*\w+ near field", "a FEKO near field", _FAR_FIELD),
    (r"^GW[ ,\t]+\d(?s:.*)^GE\b", "a NEC input deck", "run it, and give its output"),
    (r"\A\s*EZNEC", "an EZNEC table", "save its far-field table as CSV"),
    (r"\A\s*\$begin '", "an Ansys project", _FAR_FIELD),
    (r"\A\s*<(\?xml|!DOCTYPE|html)", "XML or a web page", "download or export the data itself"),
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "fetch its data with `git lfs pull`"),
]


def refuse_known(content: bytes | str, source: str) -> None:
    """Raises if these bytes, or this text, begin as one of those formats does."""
    if isinstance(content, bytes):
        found = (each for start, *each in _BINARY if re.match(start, content[:200], re.DOTALL))
    else:
        text = content[:4000]
        found = (each for mark, *each in _TEXT if re.search(mark, text, re.IGNORECASE | re.M))
    for name, mend in found:
        raise InputError(f"{source} is {name}, which beamctl does not read; {mend}")
