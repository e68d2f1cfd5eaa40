"""Plans in another process, so that the daemon keeps answering and an abort is immediate."""

import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

from beamctl.errors import BeamctlError, DaemonError
from beamctl.model.array import PhasedArray
from beamctl.model.progress import Progress
from beamctl.planning import Plan
from beamctl.synthesis.beam import Beam

_POLL_S = 0.02


class Planner:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """Planning starts the process if need be; starting it earlier hides its loading time."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            # Not multiprocessing: that would run the user's script again in the child. -P keeps
            # files in the working directory from shadowing modules.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "beamctl.daemon.planning_worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
            self._reader = threading.Thread(
                target=_relay, args=[self._process.stdout, self._replies], daemon=True
            )
            self._reader.start()
        return self._process

    def plan(self, array: PhasedArray, beam: Beam, quantizer: str, progress: Progress) -> Plan:
        try:
            value = self._ask((array, beam, quantizer), progress)
        except BaseException:
            self.close()
            raise
        if isinstance(value, BeamctlError):
            raise value
        assert isinstance(value, Plan)
        return value

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            self._reader.join()
            with suppress(OSError):
                process.__exit__(None, None, None)

    def _ask(self, arguments: tuple[Any, ...], progress: Progress) -> Any:
        requests = self.start().stdin
        assert requests is not None
        with suppress(OSError):  # If it has died, its reader says so.
            pickle.dump(arguments, requests)
            requests.flush()
        stage = ("planning", 0, 1)
        while True:
            progress(*stage)
            with suppress(queue.Empty):
                kind, value = self._replies.get(timeout=_POLL_S)
                if kind == "ended":
                    raise DaemonError("the planning process died; was the machine out of memory?")
                if kind != "progress":
                    return value
                stage = value


def _relay(stream: IO[bytes], replies: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(("ended", None))
