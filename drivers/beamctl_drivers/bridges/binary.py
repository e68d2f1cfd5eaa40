"""What the serial-to-SPI bridges share: waking up, and exact replies."""

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError
from beamctl_drivers.interfaces import Link

# Longer than the 16 ms for which a USB serial chip may hold a reply.
QUIET_S = 0.05
_SECONDS_PER_BYTE = 1e-4


@dataclass(frozen=True)
class Lines:
    """The lines that pick parts out, if the bridge's own chip select will not do.

    A chip select rests high and is low during its frame. A latch rests low, and is pulsed after it.
    """

    numbers: tuple[int, ...] = ()
    are_latches: bool = False


class BinaryBridge(ABC):
    def __init__(
        self, link: Link, timeout_s: float, boot_s: float, spi_hz: int, lines: Lines
    ) -> None:
        self._link, self._timeout_s, self._boot_s, self._spi_hz = link, timeout_s, boot_s, spi_hz
        self._lines, self._in_step = lines, False

    @abstractmethod
    def _handshake(self) -> str: ...

    @abstractmethod
    def _transfer(self, data: bytes, read_count: int, line: int | None) -> bytes: ...

    @abstractmethod
    def _ping(self) -> None: ...

    def connect(self) -> str:
        self._in_step = False
        self._link.recover()
        identity = self._handshake()
        self._in_step = True
        return identity

    def transfer(self, data: bytes, read_count: int = 0, line: int | None = None) -> bytes:
        if not self._in_step:
            self.connect()
        self._in_step = False
        reply = self._transfer(data, read_count, line)
        self._in_step = True
        return reply

    def confirm(self) -> None:
        was_in_step, self._in_step = self._in_step, False
        self._ping()
        self._in_step = was_in_step

    def close(self) -> None:
        self._in_step = False
        self._link.close()

    def _knock(
        self, call: bytes, answer: bytes, pause_s: float, device: str, hint: str = ""
    ) -> None:
        """Keeps calling for `boot_s`, since a board that resets as its port opens drops input."""
        deadline = time.monotonic() + self._boot_s
        self._link.discard(0)
        while True:
            self._link.write(call)
            with suppress(DeviceTimeoutError):
                self._link.read_until(answer, pause_s)
                break
            if time.monotonic() > deadline:
                raise DeviceTimeoutError(
                    f"no {device} answered on {self._link.name} within {self._boot_s:g} s; "
                    f"check the port, `bridge` and `baud`, or raise `boot_s`{hint}"
                )
        # Every surplus call earns another answer.
        self._link.discard(QUIET_S)

    def _read(self, count: int) -> bytes:
        return self._link.read(count, self._timeout_s) if count else b""

    def _expect(self, command: bytes, wanted: bytes) -> None:
        self._link.write(command)
        self._check(command, self._reply_to(command, len(wanted)), wanted)

    def _reply_to(self, command: bytes, count: int) -> bytes:
        try:
            return self._link.read(count, self._timeout_s + _SECONDS_PER_BYTE * len(command))
        except DeviceTimeoutError as error:
            raise DeviceTimeoutError(f"{error}, after command {command[0]:02X}") from error

    def _check(self, command: bytes, reply: bytes, wanted: bytes) -> None:
        if reply != wanted:
            raise DeviceError(
                f"the bridge on {self._link.name} answered command {command[0]:02X} with "
                f"{reply.hex(' ')}, not {wanted.hex(' ')}"
            )
