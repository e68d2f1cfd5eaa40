"""Bus Pirate v3 or v4 in binary SPI mode. It needs firmware 5.5 or later."""

import struct
import time
from contextlib import suppress

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError
from beamctl_drivers.interfaces import Link

MAX_TRANSFER_BYTES = 4096
_OK = b"\x01"
# Power on with chip select high; 1 MHz; mode 0 with push-pull outputs.
_SETUP = (b"\x49", b"\x63", b"\x8a")
# The input buffer overflows if the zeros that enter binary mode come faster.
_ENTRY_PAUSE_S = 0.01
# Longer than the 16 ms for which the USB chip may hold a reply.
_QUIET_S = 0.05


class BusPirate:
    def __init__(self, link: Link, timeout_s: float = 1.0, boot_s: float = 5.0) -> None:
        self._link = link
        self._timeout_s = timeout_s
        self._boot_s = boot_s
        self._in_step = False

    def connect(self) -> str:
        self._in_step = False
        self._link.open()
        self._enter_binary_mode()
        self._expect(b"\x01", b"SPI1")
        for setting in _SETUP:
            self._expect(setting, _OK)
        self._in_step = True
        return "Bus Pirate (BBIO1, SPI1)"

    def transfer(self, data: bytes, read_count: int = 0) -> bytes:
        if not 0 < len(data) + read_count <= MAX_TRANSFER_BYTES:
            raise DeviceError(
                f"a Bus Pirate moves 1 to {MAX_TRANSFER_BYTES} bytes at once, "
                f"not {len(data) + read_count}"
            )
        if not self._in_step:
            self.connect()
        self._in_step = False
        self._expect(struct.pack(">BHH", 4, len(data), read_count) + data, _OK)
        reply = self._link.read(read_count, self._timeout_s)
        self._in_step = True
        return reply

    def close(self) -> None:
        # It stays in SPI mode: leaving would release the pins and let the latches float.
        self._in_step = False
        self._link.close()

    def _enter_binary_mode(self) -> None:
        """Keeps asking for `boot_s`, since a board that resets as its port opens drops input."""
        deadline = time.monotonic() + self._boot_s
        while True:
            self._link.write(b"\x00")
            with suppress(DeviceTimeoutError):
                self._link.read_until(b"BBIO1", _ENTRY_PAUSE_S)
                break
            if time.monotonic() > deadline:
                raise DeviceTimeoutError(
                    f"no Bus Pirate answered on {self._link.name} within {self._boot_s:g} s; "
                    "check the port and its baud rate, or raise `boot_s`"
                )
        # Every surplus zero earns another answer.
        with suppress(DeviceTimeoutError):
            while time.monotonic() < deadline + self._timeout_s:
                self._link.read(1, _QUIET_S)

    def _expect(self, command: bytes, wanted: bytes) -> None:
        self._link.write(command)
        # Long frames take a while to cross the serial line: about 0.1 ms a byte.
        reply = self._link.read(len(wanted), self._timeout_s + 1e-4 * len(command))
        if reply != wanted:
            raise DeviceError(
                f"the Bus Pirate on {self._link.name} answered command {command[0]:02X} with "
                f"{reply.hex(' ')}, not {wanted.hex(' ')}"
            )
