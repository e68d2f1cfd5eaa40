"""A serial port, through pyserial."""

import math

import serial

from beamctl_drivers.links.buffered import BufferedLink

# Changing pyserial's timeout reconfigures the port, so a fixed short one is polled instead.
_POLL_S = 0.01
_WRITE_TIMEOUT_S = 5.0


class SerialLink(BufferedLink):
    def __init__(self, port: str, baud: int = 115_200) -> None:
        super().__init__(port, reopening_flushes=False)
        self._baud = baud

    def _open(self) -> None:
        self._port = serial.Serial(
            self.name, self._baud, timeout=_POLL_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        )

    def _close(self) -> None:
        self._port.close()

    def _send(self, data: bytes) -> None:
        self._port.write(data)

    def _receive(self, timeout_s: float) -> bytes:
        if timeout_s == 0:
            return self._port.read(self._port.in_waiting)
        for _ in range(math.ceil(timeout_s / _POLL_S)):
            if first := self._port.read(1):
                return first + self._port.read(self._port.in_waiting)
        return b""
