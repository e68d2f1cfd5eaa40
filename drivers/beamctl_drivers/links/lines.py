"""Text commands and replies that never fall out of step."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError
from beamctl_drivers.interfaces import Link

_QUIET_S, _OPTIONAL_S = 0.05, 1.0
_T = TypeVar("_T")


class LineChannel:
    """After a failed exchange no late reply may answer the next command.

    A socket is opened anew. A serial line cannot be, so `marker`, a query and a pattern that only
    its reply matches, is sent, and everything before that reply is dropped. Without a marker the
    line is left to go quiet for `timeout_s`.
    """

    def __init__(
        self,
        link: Link,
        timeout_s: float,
        terminator: str = "\n",
        reply_terminator: str = "\n",
        marker: tuple[str, str] | None = None,
    ) -> None:
        self.link, self.timeout_s = link, timeout_s
        self._terminator, self._reply_terminator = terminator.encode(), reply_terminator.encode()
        self._marker = marker
        # Whether a reply may end in CR, LF or both.
        self.ends_with_either = False
        self._in_step = self._used = False

    @contextmanager
    def exchange(self, command: str, terminated: bool = True) -> Iterator[None]:
        """Sends `command`. The block reads its whole reply, and raises if it is not right."""
        self.ready()
        self._in_step, self._used = False, True
        self.link.write(command.encode("latin-1") + self._terminator * terminated)
        try:
            yield
        except DeviceTimeoutError as error:
            asked = command.strip().partition("\n")[0][:60]
            raise DeviceTimeoutError(f"{error}, after `{asked}`") from error
        self._in_step = True

    def ready(self) -> None:
        if not self._in_step:
            self.resynchronise()

    def resynchronise(self, marker: tuple[str, str] | None = None) -> None:
        """A `marker` given here is sent on any link, which also gets past a greeting."""
        self._in_step, self._marker = False, marker or self._marker
        if not self.link.recover() or marker:
            if self._marker is not None:
                self._await_marker(*self._marker)
            self.link.discard(self.timeout_s if self._used and not self._marker else _QUIET_S)
        self._in_step = True

    def read_line(self, extra_s: float = 0.0) -> str:
        if self.ends_with_either:
            return self._read_to_either(self.timeout_s + extra_s)
        line = self.link.read_until(self._reply_terminator, self.timeout_s + extra_s)
        return line.removesuffix(self._reply_terminator).decode("latin-1").strip()

    def query(self, command: str, extra_s: float = 0.0) -> str:
        with self.exchange(command):
            return self.read_line(extra_s)

    def optional_query(self, command: str) -> str | None:
        """None if the device lacks the query, and so says nothing. It needs a `marker`."""
        assert self._marker is not None
        query, pattern = self._marker
        if getattr(self.link, "has_messages", False):
            # A second message would make the device drop its reply to the first.
            with suppress(DeviceTimeoutError):
                return self.query(command, min(_OPTIONAL_S - self.timeout_s, 0))
            return None
        with self.exchange(f"{command}{self._terminator.decode()}{query}"):
            if re.search(pattern, reply := self.read_line()):
                return None
            if not re.search(pattern, after := self.read_line()):
                raise self.wrong(query, after, "its identity")
            return reply

    def query_number(self, command: str, extra_s: float = 0.0) -> float:
        with self.exchange(command):
            return self.number(self.read_line(extra_s), command)

    def number(self, reply: str, command: str) -> float:
        with suppress(ValueError):
            if math.isfinite(number := float(reply)):
                return number
        raise self.wrong(command, reply, "a number")

    def twice(self, ask: Callable[[], _T]) -> _T:
        """These protocols have no checksum, so a reply that matters is asked for twice."""
        first = ask()
        if ask() != first:
            self._in_step = False
            raise DeviceError(f"{self.link.name} gave two answers to one question; check the cable")
        return first

    def wrong(self, command: str, reply: str, expected: str) -> DeviceError:
        self._in_step = False
        return DeviceError(
            f"{self.link.name} answered `{command}` with {reply[:60]!r}, not {expected}"
        )

    def close(self) -> None:
        self._in_step = False
        with suppress(DeviceError):
            self.link.close()

    def _read_to_either(self, timeout_s: float) -> str:
        line, deadline = "", time.monotonic() + timeout_s
        while (
            character := self.link.read(1, timeout_s).decode("latin-1")
        ) not in "\r\n" or not line:
            line = (line + character).lstrip()
            if time.monotonic() > deadline:
                raise DeviceTimeoutError(f"{self.link.name} keeps sending {line[:60]!r}")
        return line.strip()

    def _await_marker(self, query: str, pattern: str) -> None:
        self.link.discard(0)
        self.link.write(query.encode("latin-1") + self._terminator)
        deadline = time.monotonic() + 3 * self.timeout_s
        try:
            while not re.search(pattern, line := self.read_line()):
                if time.monotonic() > deadline:
                    raise DeviceTimeoutError(f"{self.link.name} keeps sending {line[:60]!r}")
        except DeviceTimeoutError as error:
            raise DeviceTimeoutError(f"{error}, after `{query.strip()}`") from error
