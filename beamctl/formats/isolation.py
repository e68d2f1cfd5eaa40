"""Runs readers in a process of their own, so that no file can crash or hang the one that asked."""

import atexit
import os
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

from beamctl._worker import Worker, WorkerError, is_in_worker, set_deadline
from beamctl.errors import InputError
from beamctl.formats.accounts import Account, overhearing, tell
from beamctl.model.progress import Progress, silent

_T = TypeVar("_T")
# Many times what the slowest reader, that of workbooks, needs on a slow machine.
_LEAST_S, _S_PER_MIB = 20.0, 20.0


def read_apart(
    source: object, reader: Callable[..., _T], *arguments: object, progress: Progress = silent
) -> _T:
    """Returns `reader(*arguments)`. Any failure is an InputError that names the file.

    `source` is the file or folder that is read. `progress` may raise, which stops the reader.
    """
    if is_in_worker():
        return reader(*arguments)
    size = sum(len(each) for each in arguments if isinstance(each, bytes))
    timed = partial(_timed, str(source), _allowance_s(size), partial(reader, *arguments))
    try:
        result, accounts = _worker(os.getpid()).call(
            timed, str(source), lambda *_: progress("reading", 0, 1)
        )
    except WorkerError as error:
        raise InputError(
            f"{error.stage} seems to be damaged: its reader {error}. Save or export it again"
        ) from None
    for each in accounts:
        tell(each.source, each.notes)
    return result


def allow_time_for(source: str, size_bytes: int) -> None:
    """Tells the reading process which file it has come to, and so how long it may take."""
    set_deadline(source, _allowance_s(size_bytes))


def _allowance_s(size_bytes: int) -> float:
    return _LEAST_S + _S_PER_MIB * size_bytes / 2**20


def _timed(source: str, seconds: float, reader: Callable[[], _T]) -> tuple[_T, list[Account]]:
    set_deadline(source, seconds)
    with overhearing() as heard:
        return reader(), heard.accounts


@cache
def _worker(owner: int) -> Worker:
    """The reading process of the process `owner`. A forked child must not share its parent's."""
    worker = Worker(quiet=True)
    atexit.register(lambda: worker.close() if os.getpid() == owner else None)
    return worker
