"""Exact reads on top of a source that gives whatever has arrived."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError

_MAX_REPLY_BYTES = 16 << 20


class BufferedLink(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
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

    def open(self) -> None:
        self.close()
        with self._reporting("cannot be opened"):
            self._open()
        self._is_open = True

    def close(self) -> None:
        self._pending.clear()
        if self._is_open:
            self._is_open = False
            with self._reporting("cannot be closed"):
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
        except (OSError, ValueError) as error:
            raise DeviceError(f"{self.name} {failure}: {error}") from error
