"""Text commands and replies that never fall out of step."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link


class LineChannel:
    """After any failed exchange the link is opened anew, so a late reply answers nothing."""

    def __init__(self, link: Link, timeout_s: float) -> None:
        self.link = link
        self.timeout_s = timeout_s
        self._in_step = False

    @contextmanager
    def exchange(self, command: str) -> Iterator[None]:
        """Sends `command`. The block reads its whole reply."""
        if not self._in_step:
            self.link.open()
        self._in_step = False
        self.link.write(command.encode("ascii") + b"\n")
        yield
        self._in_step = True

    def read_line(self, extra_s: float = 0.0) -> str:
        return self.link.read_until(b"\n", self.timeout_s + extra_s).decode("latin-1").strip()

    def query(self, command: str, extra_s: float = 0.0) -> str:
        with self.exchange(command):
            return self.read_line(extra_s)

    def close(self) -> None:
        self._in_step = False
        with suppress(DeviceError):
            self.link.close()
