"""SCPI on a line channel: checked settings and binary blocks."""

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
            start = self.link.read(2, self.timeout_s)
            if start[:1] != b"#" or start[1:] not in b"123456789":
                raise self.wrong(query, start.decode("latin-1"), "a block")
            length = self.link.read(int(start[1:]), self.timeout_s)
            if not length.isdigit():
                raise self.wrong(query, length.decode("latin-1"), "a block's length")
            data = self.link.read(int(length), self.timeout_s)
            if rest := self.read_line():
                raise self.wrong(query, rest, "the block's end")
            return data
