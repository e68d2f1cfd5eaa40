"""Exact reads on top of a source that gives whatever has arrived."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, explained

_LONGEST_CHATTER_S = 5.0
_MAX_REPLY_BYTES = 16 << 20


class BufferedLink(ABC):
    def __init__(self, name: str, reopening_flushes: bool) -> None:
        self.name = name
        self._reopening_flushes = reopening_flushes
        self._pending = bytearray()
        self._is_open = False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, timeout_s: float) -> bytes:
        """What arrives first, or nothing once the time is up."""

    @property
    def unread(self) -> bytes:
        """What has arrived, and has not yet been asked for."""
        return bytes(self._pending)

    def recover(self) -> bool:
        if self._reopening_flushes or not self._is_open:
            self.close()
            with self._reporting("cannot be opened"):
                self._open()
            self._is_open = True
        return self._reopening_flushes

    def close(self) -> None:
        self._pending.clear()
        if self._is_open:
            self._is_open = False
            with suppress(OSError):
                self._close()

    def write(self, data: bytes) -> None:
        self._require_open()
        with self._reporting("cannot be written to"):
            self._send(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while len(self._pending) < count:
            self._fill(deadline, timeout_s)
        return self._take(count)

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while (end := self._pending.find(terminator)) < 0:
            self._fill(deadline, timeout_s)
        return self._take(end + len(terminator))

    def discard(self, quiet_s: float) -> bytes:
        self._require_open()
        deadline = time.monotonic() + _LONGEST_CHATTER_S + quiet_s
        with self._reporting("cannot be read"):
            while data := self._receive(quiet_s):
                self._pending += data
                if time.monotonic() > deadline:
                    raise DeviceError(f"{self.name} never stops sending; is it the right device?")
        return self._take(len(self._pending))

    def _take(self, count: int) -> bytes:
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data

    def _fill(self, deadline: float, timeout_s: float) -> None:
        self._require_open()
        left = deadline - time.monotonic()
        with self._reporting("cannot be read"):
            data = self._receive(left) if left > 0 else b""
        if not data or len(self._pending) > _MAX_REPLY_BYTES:
            raise DeviceTimeoutError(f"{self.name} did not answer within {timeout_s:.3g} s")
        self._pending += data

    def _require_open(self) -> None:
        if not self._is_open:
            raise DeviceError(f"{self.name} is not open")

    @contextmanager
    def _reporting(self, failure: str) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # pyserial lets termios errors through, which are no OSError.
            self.close()
            raise DeviceError(f"{self.name} {failure}: {explained(error)}") from error
