"""The one place where result files are written."""

import secrets
from contextlib import suppress
from pathlib import Path

from beamctl.errors import InputError

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def write_file(path: Path, content: str | bytes) -> Path:
    """Writes beside `path` and renames, so that a failure leaves an older file whole."""
    data = content.encode() if isinstance(content, str) else content
    draft = path.parent / f".beamctl-{secrets.token_hex(4)}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # A pipe or device must not be replaced.
        else:
            draft.write_bytes(data)
            draft.replace(path.resolve())
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(
            f"{path} cannot be written: {error.strerror}; choose another path"
        ) from None
    return path.absolute()
