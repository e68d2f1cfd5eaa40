"""SCPI on a line channel: checked settings, numbers and binary blocks."""

import math

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.links.lines import LineChannel


class ScpiChannel(LineChannel):
    def command(self, command: str) -> None:
        """Sends a setting and checks the error queue."""
        # One write for both lines: a second would wait 40 ms on Nagle's algorithm.
        with self.exchange(f"{command}\nSYST:ERR?"):
            reply = self.read_line()
            if self._number(reply.split(",")[0], "SYST:ERR?") != 0:
                raise DeviceError(f"{self.link.name} refused `{command}`: {reply}")

    def query_number(self, query: str, extra_s: float = 0.0) -> float:
        with self.exchange(query):
            return self._number(self.read_line(extra_s), query)

    def query_block(self, query: str) -> bytes:
        """A definite-length block, read by its count because it may hold newlines."""
        with self.exchange(query):
            start = self.link.read(2, self.timeout_s)
            if start[:1] != b"#" or start[1:] not in b"123456789":
                raise DeviceError(
                    f"{self.link.name} answered `{query}` with {start!r}, not a block"
                )
            length = self.link.read(int(start[1:]), self.timeout_s)
            if not length.isdigit():
                raise DeviceError(f"{self.link.name} sent a block of length {length!r}")
            data = self.link.read(int(length), self.timeout_s)
            if self.read_line():
                raise DeviceError(f"{self.link.name} sent more than its block's length")
            return data

    def _number(self, reply: str, query: str) -> float:
        try:
            if math.isfinite(number := float(reply)):
                return number
        except ValueError:
            pass
        raise DeviceError(f"{self.link.name} answered `{query}` with {reply[:40]!r}, not a number")
