"""Running under systemd: its notify protocol, and logs that the journal understands."""

import logging
import os
import socket
from contextlib import suppress

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def notify(message: str) -> None:
    """Does nothing unless systemd is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period_s() -> float | None:
    """A third of what systemd allows."""
    allowed = os.environ.get("WATCHDOG_USEC", "")
    return int(allowed) / 3e6 if allowed.isdecimal() else None


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """The journal adds the time, and reads each line's priority from its start."""
        priority = _PRIORITIES.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(level: int, trace: bool) -> None:
    handler = logging.StreamHandler()
    in_journal = (
        "JOURNAL_STREAM" in os.environ and "INVOCATION_ID" in os.environ and not os.isatty(2)
    )
    handler.setFormatter(
        _JournalFormatter() if in_journal else logging.Formatter("%(asctime)s %(message)s")
    )
    for name, threshold in (("beamctl", level), ("uvicorn.error", logging.ERROR)):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(threshold)
    logging.getLogger("beamctl.trace").setLevel(logging.DEBUG if trace else logging.INFO)
