"""SCPI on a line channel: checked settings and binary blocks."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel


class RefusedError(DeviceError):
    """The instrument heard a setting, and would not take it."""


class ScpiChannel(LineChannel):
    """Every command goes through `reword` on its way out."""

    def __init__(self, link: Link, timeout_s: float) -> None:
        super().__init__(link, timeout_s, marker=("*IDN?", r"^[A-Za-z][^,]*,[^,]+,[^,]*,"))
        self.reword: Callable[[str], str] = str

    @contextmanager
    def exchange(self, command: str, terminated: bool = True) -> Iterator[None]:
        with super().exchange(self.reword(command), terminated):
            yield

    def command(self, command: str) -> None:
        """Sends a setting and checks the error queue."""
        # One write for both lines: a second would wait 40 ms on Nagle's algorithm.
        with self.exchange(f"{command}\nSYST:ERR?"):
            reply = self.read_line()
            if self.number(reply.split(",")[0], "SYST:ERR?") != 0:
                raise RefusedError(
                    f"{self.link.name} refused `{self.reword(command)}`: {reply[:100]!r}"
                )

    def query_block(self, query: str) -> bytes:
        """A definite-length block, read by its count because it may hold newlines."""
        with self.exchange(query):
            link, timeout_s = self.link, self.timeout_s
            if not re.fullmatch(rb"#[1-9]", start := link.read(2, timeout_s)):
                raise self.wrong(query, start.decode("latin-1"), "a block")
            if not (count := link.read(int(start[1:]), timeout_s)).isdigit():
                raise self.wrong(query, count.decode("latin-1"), "a block's length")
            data = link.read(int(count), timeout_s)
            # A message may end with END alone.
            has_messages = getattr(link, "has_messages", False)
            if rest := (
                link.discard(0) if has_messages else link.read_until(b"\n", timeout_s)
            ).strip():
                raise self.wrong(query, rest.decode("latin-1"), "the block's end")
            return data
