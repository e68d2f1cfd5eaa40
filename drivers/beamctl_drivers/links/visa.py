"""A VISA resource, through pyvisa."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, explained

_OPEN_TIMEOUT_MS = 5000
_MOST_DISCARDED = 100_000


class VisaLink:
    def __init__(self, resource: str, library: str = "@py", baud: int = 9600) -> None:
        self.name, self._library, self._baud = resource, library, baud
        self._is_serial = resource.upper().startswith("ASRL")
        self._resource: Any = None
        self._timeout_s: float | None = None

    def recover(self) -> bool:
        import pyvisa

        if self._resource is None or not self._is_serial:
            self.close()
            with self._reporting("cannot be opened"):
                manager = pyvisa.ResourceManager(self._library)
                self._resource = manager.open_resource(self.name, open_timeout=_OPEN_TIMEOUT_MS)
                if self._is_serial:
                    self._resource.baud_rate = self._baud
                elif not self.name.upper().endswith("SOCKET"):
                    # GPIB and VXI-11 keep a reply for the next session. On a socket this can hang.
                    self._resource.clear()
        return not self._is_serial

    def close(self) -> None:
        resource, self._resource, self._timeout_s = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def discard(self, quiet_s: float) -> bytes:
        """Only a serial device can speak unasked; reading any other would upset it."""
        data = b""
        with suppress(DeviceTimeoutError), self._reporting("cannot be read"):
            while (
                self._is_serial
                and len(data) < _MOST_DISCARDED
                and (quiet_s or self._opened().bytes_in_buffer)
            ):
                data += self.read(1, max(quiet_s, 0.01))
        return data

    def write(self, data: bytes) -> None:
        with self._reporting("cannot be written to"):
            self._opened().write_raw(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        with self._reporting("cannot be read", timeout_s):
            return bytes(self._opened(timeout_s).read_bytes(count))

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        with self._reporting("cannot be read", timeout_s):
            resource = self._opened(timeout_s)
            if resource.read_termination != terminator.decode():
                resource.read_termination = terminator.decode()
            return bytes(resource.read_raw())

    def _opened(self, timeout_s: float | None = None) -> Any:
        if self._resource is None:
            raise DeviceError(f"{self.name} is not open")
        if timeout_s is not None and timeout_s != self._timeout_s:
            self._resource.timeout, self._timeout_s = timeout_s * 1000, timeout_s
        return self._resource

    @contextmanager
    def _reporting(self, failure: str, timeout_s: float = 0.0) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # pyvisa-py raises plain Exception for a failed connection.
            from pyvisa.constants import StatusCode

            if timeout_s and getattr(error, "error_code", None) == StatusCode.error_timeout:
                message = f"{self.name} did not answer within {timeout_s:.3g} s"
                raise DeviceTimeoutError(message) from error
            self.close()
            raise DeviceError(f"{self.name} {failure}: {explained(error)}") from error
