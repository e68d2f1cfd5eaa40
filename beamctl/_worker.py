"""Calls functions in another process, which can crash, hang or be killed without harming this one.

Requests and replies cross the child's standard input and output as pickles.
"""

import faulthandler
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import chdir, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

from beamctl.errors import BeamctlError

_T = TypeVar("_T")
_Message: TypeAlias = tuple[str, Any]
_POLL_S, _PROGRESS_GAP_S = 0.02, 0.05
# Not multiprocessing, which would run the user's script again in the child.
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from beamctl._worker import serve; serve()"
)
# These two are set only in a child.
_replies: IO[bytes] | None = None
_last_report = 0.0


class WorkerError(Exception):
    """The function raised something unforeseen, or its process ended.

    `stage` is the last that it reported, and `details` is its traceback if it left one.
    """

    def __init__(self, problem: str, stage: str, details: str | None = None) -> None:
        super().__init__(problem)
        self.stage, self.details = stage, details


class Worker:
    """One child process, which serves one call at a time and is started again after a failure."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def start(self) -> subprocess.Popen[bytes]:
        """Starts the process now, which hides its loading time from the first call."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            # A file in the working directory must not shadow a module.
            search_path = json.dumps([str(each) for each in sys.path if each])
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, search_path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL if self._quiet else None,
            )
            self._messages: queue.SimpleQueue[_Message] = queue.SimpleQueue()
            self._relay = threading.Thread(
                target=_relay, args=[self._process.stdout, self._messages], daemon=True
            )
            self._relay.start()
        return self._process

    def call(
        self, function: Callable[[], _T], stage: str, progress: Callable[[str, int, int], None]
    ) -> _T:
        """Returns what `function` does, or raises its BeamctlError or else a WorkerError.

        `progress` is called often, with `stage` until the function reports its own. If it raises,
        the child is killed.
        """
        with self._lock:
            try:
                kind, value = self._ask(function, stage, progress)
            except BaseException:
                self.close()
                raise
        if kind == "error":
            raise value
        result: _T = value
        return result

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            self._relay.join()
            with suppress(OSError):
                process.__exit__(None, None, None)

    def _ask(
        self, function: Callable[[], Any], stage: str, progress: Callable[[str, int, int], None]
    ) -> _Message:
        requests = self.start().stdin
        assert requests is not None
        request = pickle.dumps((_working_directory(), function))
        with suppress(OSError):  # If the child has died, the relay says so.
            requests.write(request)
            requests.flush()
        done, total, allowed_s, since = 0, 1, float("inf"), time.monotonic()
        while True:
            progress(stage, done, total)
            try:
                kind, value = self._messages.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if kind == "progress":
                stage, done, total = value
            elif kind == "deadline":
                (stage, allowed_s), since = value, time.monotonic()
            elif kind == "bug":
                raise WorkerError(value[0], stage, value[1])
            elif kind == "ended":
                is_late = time.monotonic() - since > 0.9 * allowed_s
                raise WorkerError(f"took over {allowed_s:.0f} s" if is_late else "crashed", stage)
            else:
                return kind, value


def is_in_worker() -> bool:
    return _replies is not None


def report_progress(stage: str, done: int, total: int) -> None:
    """Stands in for the caller's `progress`, as an argument of a function that a worker calls."""
    global _last_report
    if time.monotonic() - _last_report > _PROGRESS_GAP_S:
        _last_report = time.monotonic()
        _send("progress", (stage, done, total))


def set_deadline(stage: str, seconds: float) -> None:
    """In a worker, ends the process unless the call ends or sets another deadline in time."""
    if is_in_worker():
        _send("deadline", (stage, seconds))
        # This watchdog is a C thread, so it works while a regular expression holds the interpreter.
        faulthandler.dump_traceback_later(seconds, exit=True)


def serve() -> None:
    """The child's whole life."""
    global _replies
    # Ctrl-C in a terminal reaches this process too, but its parent decides when it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library's stray print must not corrupt the replies.
    os.chdir(Path(sys.executable).anchor)  # Windows cannot remove a folder that a process is in.
    with suppress(EOFError, BrokenPipeError):
        while True:
            _send(*_outcome(*pickle.load(sys.stdin.buffer)))


def _outcome(folder: str, function: Callable[[], Any]) -> _Message:
    try:
        with chdir(folder):
            return "result", function()
    except BeamctlError as error:
        return "error", error
    except Exception as error:
        return "bug", (f"raised {error!r}"[:200], traceback.format_exc())
    finally:
        faulthandler.cancel_dump_traceback_later()


def _send(kind: str, value: Any) -> None:
    assert _replies is not None
    pickle.dump((kind, value), _replies)
    _replies.flush()


def _relay(stream: IO[bytes], messages: queue.SimpleQueue[_Message]) -> None:
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
    finally:
        messages.put(("ended", None))


def _working_directory() -> str:
    try:
        return str(Path.cwd())
    except OSError:  # It has been removed.
        return "."
