"""Logs the bytes that cross a link."""

import logging

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link

TRACE = logging.getLogger("beamctl.trace")


class TracedLink:
    def __init__(self, link: Link, label: str) -> None:
        self.name, self._link, self._label = link.name, link, label
        self.has_messages = getattr(link, "has_messages", False)

    def recover(self) -> bool:
        return self._link.recover()

    def close(self) -> None:
        self._link.close()

    def write(self, data: bytes) -> None:
        self._link.write(self._logged(">", data))

    def read(self, count: int, timeout_s: float) -> bytes:
        try:
            return self._logged("<", self._link.read(count, timeout_s))
        except DeviceError as error:
            TRACE.debug("%s ! %s", self._label, error)
            raise

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        try:
            return self._logged("<", self._link.read_until(terminator, timeout_s))
        except DeviceError as error:
            TRACE.debug("%s ! %s", self._label, error)
            raise

    def discard(self, quiet_s: float) -> bytes:
        return self._logged("< (dropped)", self._link.discard(quiet_s))

    def _logged(self, mark: str, data: bytes) -> bytes:
        if data:
            is_text = (
                data.isascii() and data.decode().replace("\r", "").replace("\n", "").isprintable()
            )
            TRACE.debug(
                "%s %s %s", self._label, mark, repr(data.decode()) if is_text else data.hex(" ")
            )
        return data
