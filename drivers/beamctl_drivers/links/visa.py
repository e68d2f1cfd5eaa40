"""A VISA resource, through pyvisa."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, explained
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.buffered import BufferedLink
from beamctl_drivers.links.tcp import TcpLink

_OPEN_TIMEOUT_S = _WRITE_TIMEOUT_S = 5.0
# A library is given this long past its timeout, and is then left behind.
_GRACE_S, _POLL_S = 0.5, 0.005
_CHUNK_BYTES, _MOST_BYTES = 1 << 20, 16 << 20
_T = TypeVar("_T")


def visa_link(resource: str, library: str = "@py", baud: int = 9600) -> Link:
    """The link that suits a resource: raw sockets and serial ports carry streams, not messages."""
    parts = resource.split("::")
    if parts[0].upper().startswith("ASRL"):
        return VisaSerialLink(resource, library, baud)
    is_socket = len(parts) == 4 and parts[3].upper() == "SOCKET" and parts[2].isdecimal()
    if is_socket and not library.endswith("@sim"):
        # pyvisa-py's own sockets spin once the other end has closed, and wait on Nagle's algorithm.
        link = TcpLink(parts[1], int(parts[2]))
        link.name = resource
        return link
    return VisaLink(resource, library)


class VisaLink:
    """GPIB, USBTMC, VXI-11 or HiSLIP, on which a reply may end with END and no terminator."""

    has_messages = True

    def __init__(self, resource: str, library: str = "@py") -> None:
        self.name, self._library = resource, library
        self._resource: Any = None
        self._pending = bytearray()

    def recover(self) -> bool:
        self.close()
        self._resource = self._call(
            "cannot be opened", _OPEN_TIMEOUT_S, lambda: _open(self.name, self._library)
        )
        return self._call("cannot be cleared", _OPEN_TIMEOUT_S, lambda: _clear(self._resource))

    def close(self) -> None:
        resource, self._resource = self._resource, None
        self._pending.clear()
        if resource is not None:
            with suppress(Exception):
                _within(_GRACE_S, resource.close)

    def write(self, data: bytes) -> None:
        resource = self._opened()
        self._pending.clear()

        def send() -> None:
            resource.timeout = 1000 * _WRITE_TIMEOUT_S
            resource.write_raw(data)

        self._call("cannot be written to", _WRITE_TIMEOUT_S, send)

    def read(self, count: int, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while len(self._pending) < count:
            self._fill(None, deadline, timeout_s)
        return self._take(count)

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while (end := self._pending.find(terminator)) < 0:
            if self._fill(terminator[-1:], deadline, timeout_s) and terminator not in self._pending:
                self._pending += terminator
        return self._take(end + len(terminator))

    def discard(self, quiet_s: float) -> bytes:
        """Only what is left of the last reply, since reading unasked would upset the device."""
        return self._take(len(self._pending))

    def _take(self, count: int) -> bytes:
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data

    def _fill(self, stop: bytes | None, deadline: float, timeout_s: float) -> bool:
        """Reads up to the byte `stop` or to END, and says whether it was END."""
        from pyvisa.constants import StatusCode

        resource, left = self._opened(), deadline - time.monotonic()

        def receive() -> tuple[bytes, StatusCode]:
            resource.timeout = max(1000 * left, 1)
            resource.read_termination = stop and stop.decode("latin-1")
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, _CHUNK_BYTES)
            return bytes(data), status

        data, status = b"", StatusCode.success
        with suppress(DeviceTimeoutError):
            if left > 0:
                data, status = self._call("cannot be read", left, receive)
        # After END, pyvisa-py's HiSLIP gives empty reads for ever.
        if not data or len(self._pending) > _MOST_BYTES:
            raise DeviceTimeoutError(f"{self.name} did not answer within {timeout_s:.3g} s")
        self._pending += data
        return status != StatusCode.success_max_count_read and data[-1:] != stop

    def _opened(self) -> Any:
        if self._resource is None:
            raise DeviceError(f"{self.name} is not open")
        return self._resource

    def _call(self, failure: str, timeout_s: float, work: Callable[[], _T]) -> _T:
        from pyvisa.constants import StatusCode

        try:
            return _within(timeout_s + _GRACE_S, work)
        except Exception as error:  # pyvisa-py raises plain Exception for a failed connection.
            is_late = getattr(error, "error_code", None) == StatusCode.error_timeout
            if not is_late:
                self.close()
            if is_late or isinstance(error, TimeoutError):
                message = f"{self.name} {failure}: it did not answer within {timeout_s:.3g} s"
                raise DeviceTimeoutError(message) from error
            raise DeviceError(f"{self.name} {failure}: {_explained(error)}") from error


class VisaSerialLink(BufferedLink):
    def __init__(self, resource: str, library: str = "@py", baud: int = 9600) -> None:
        super().__init__(resource, reopening_flushes=False)
        self._library, self._baud = library, baud

    def _open(self) -> None:
        self._resource = _open(self.name, self._library)
        self._resource.baud_rate, self._resource.timeout = self._baud, 1000 * _WRITE_TIMEOUT_S

    def _close(self) -> None:
        with suppress(Exception):
            self._resource.close()

    def _send(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def _receive(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while not (count := self._resource.bytes_in_buffer) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        return bytes(self._resource.read_bytes(count)) if count else b""


def _open(resource: str, library: str) -> Any:
    import pyvisa

    manager = pyvisa.ResourceManager(library)
    return manager.open_resource(resource, open_timeout=int(1000 * _OPEN_TIMEOUT_S))


def _clear(resource: Any) -> bool:
    """Drops a reply that was kept for the next session. pyvisa-py cannot do so over USB."""
    from pyvisa import VisaIOError
    from pyvisa.constants import StatusCode

    try:
        resource.clear()
    except NotImplementedError:
        return False
    except VisaIOError as error:
        if error.error_code != StatusCode.error_nonsupported_operation:
            raise
        return False
    return True


def _explained(error: Exception) -> str:
    if "pyusb" in str(error).lower():
        return 'USB needs libusb, and `pip install "beamctl[usb]"`'
    return explained(error)


def _within(timeout_s: float, work: Callable[[], _T]) -> _T:
    """Some of pyvisa-py's waits have no end, so the work runs on a thread that may be left."""
    results: list[_T] = []
    errors: list[Exception] = []

    def run() -> None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout_s)
    if not results:
        raise errors[0] if errors else TimeoutError
    return results[0]
