"""SCPI on a line channel: checked settings and binary blocks."""

import re

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel


class ScpiChannel(LineChannel):
    def __init__(self, link: Link, timeout_s: float) -> None:
        super().__init__(link, timeout_s, marker=("*IDN?", r"^[A-Za-z][^,]*,[^,]+,[^,]*,"))

    def command(self, command: str) -> None:
        """Sends a setting and checks the error queue."""
        # One write for both lines: a second would wait 40 ms on Nagle's algorithm.
        with self.exchange(f"{command}\nSYST:ERR?"):
            reply = self.read_line()
            if self.number(reply.split(",")[0], "SYST:ERR?") != 0:
                raise DeviceError(f"{self.link.name} refused `{command}`: {reply[:100]!r}")

    def query_block(self, query: str) -> bytes:
        """A definite-length block, read by its count because it may hold newlines."""
        with self.exchange(query):
            reply = self.link.read_until(b"\n", self.timeout_s)
            if not re.match(rb"#[1-9]", reply):
                raise self.wrong(query, reply.decode("latin-1"), "a block")
            start = 2 + int(reply[1:2])
            if len(reply) <= start or not reply[2:start].isdigit():
                raise self.wrong(query, reply.decode("latin-1"), "a block's length")
            end = start + int(reply[2:start])
            if len(reply) <= end:
                reply += self.link.read(end + 1 - len(reply), self.timeout_s)
                if not reply.endswith(b"\n"):
                    reply += self.link.read_until(b"\n", self.timeout_s)
            if rest := reply[end:].strip():
                raise self.wrong(query, rest.decode("latin-1"), "the block's end")
            return reply[start:end]
