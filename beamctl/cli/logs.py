"""Logs, for a terminal or for the journal."""

import logging
import os

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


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
