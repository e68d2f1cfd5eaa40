"""Writing results: files that appear whole or not at all, and JSON too large to hold."""

import json
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from beamctl.errors import InputError

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_PIECE_BYTES = 1 << 16


def write_file(path: Path, content: str | bytes) -> Path:
    with writing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return path.absolute()


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """Gives a draft that becomes `path` at the end, so a failure leaves an older file whole."""
    draft = path.parent / f".beamctl-{secrets.token_hex(4)}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            # A pipe or device must not be replaced.
            with tempfile.TemporaryFile() as file, path.open("wb") as device:
                yield file
                file.seek(0)
                shutil.copyfileobj(file, device)
        else:
            with draft.open("wb") as file:
                yield file
            draft.replace(path.resolve())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}; choose another path"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def json_pieces(document: Any) -> Iterator[bytes]:
    """Encodes JSON a piece at a time. An iterator of lists stands for all those lists joined."""
    pending = bytearray()
    for piece in _encoded(document):
        pending += piece
        if len(pending) > _PIECE_BYTES:
            yield bytes(pending)
            pending.clear()
    yield bytes(pending)


def joined(document: Any) -> Any:
    """The plain dicts and lists that `json_pieces` would encode."""
    return json.loads(b"".join(json_pieces(document)))


def _encoded(value: Any) -> Iterator[bytes]:
    if isinstance(value, dict):
        yield b"{"
        for index, (key, each) in enumerate(value.items()):
            yield b"," * bool(index) + json.dumps(str(key)).encode() + b":"
            yield from _encoded(each)
        yield b"}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, each in enumerate(value):
            yield b"," if index else b"["
            yield from _encoded(each)
        yield b"]"
    elif isinstance(value, Iterator):
        # Several times faster on numbers than `json`, but slow to import.
        from pydantic_core import to_json

        yield b"["
        for index, block in enumerate(filter(None, value)):
            yield b"," * bool(index) + to_json(block, inf_nan_mode="null")[1:-1]
        yield b"]"
    else:
        yield json.dumps(value).encode()
