"""The process that plans beams for the daemon: pickles in, pickles out."""

import os
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress

from beamctl.errors import BeamctlError, DaemonError
from beamctl.planning import plan_beam

_PROGRESS_GAP_S = 0.05


def main() -> None:
    # Ctrl-C in a terminal reaches this process too; the daemon decides when it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library's stray print must not corrupt the replies.
    reported = 0.0

    def send(*message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _PROGRESS_GAP_S:
            reported = time.monotonic()
            send("progress", (stage, done, total))

    with suppress(EOFError, BrokenPipeError):
        while True:
            array, beam, quantizer = pickle.load(sys.stdin.buffer)
            try:
                send("plan", plan_beam(array, beam, quantizer, progress))
            except BeamctlError as error:
                send("error", error)
            except BrokenPipeError:
                break
            except Exception as error:
                traceback.print_exc()
                send("error", DaemonError(f"planning hit a bug, shown in the log: {error!r}"))


if __name__ == "__main__":
    main()
