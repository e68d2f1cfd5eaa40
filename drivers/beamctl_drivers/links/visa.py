"""A VISA resource, through pyvisa."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError

_OPEN_TIMEOUT_MS = 5000


class VisaLink:
    def __init__(self, resource: str, library: str = "@py") -> None:
        self.name = resource
        self._library = library
        self._resource: Any = None

    def open(self) -> None:
        import pyvisa

        self.close()
        with self._reporting("cannot be opened"):
            manager = pyvisa.ResourceManager(self._library)
            self._resource = manager.open_resource(self.name, open_timeout=_OPEN_TIMEOUT_MS)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with self._reporting("cannot be closed"):
                resource.close()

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
        if timeout_s is not None:
            self._resource.timeout = timeout_s * 1000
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
            raise DeviceError(f"{self.name} {failure}: {error}") from error
