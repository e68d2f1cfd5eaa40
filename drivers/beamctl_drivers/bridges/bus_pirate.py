"""Bus Pirate v3 or v4 in binary SPI mode. It needs firmware 5.5 or later."""

import struct
from contextlib import suppress

from beamctl_drivers.bridges.binary import QUIET_S, BinaryBridge
from beamctl_drivers.errors import DeviceTimeoutError, FatalDeviceError

_MAX_TRANSFER_BYTES = 4096
_OK, _PING, _PONG = b"\x01", b"\x01", b"SPI1"
_SUPPLIES_ON, _CALLS = 0x48, 6
_WHOLE_FRAME, _PART_OF_A_FRAME = 4, 5
SPEEDS_HZ = (30_000, 125_000, 250_000, 1_000_000, 2_000_000, 2_600_000, 4_000_000, 8_000_000)
# The input buffer overflows if the zeros that enter binary mode come faster.
_ENTRY_PAUSE_S = 0.01


class BusPirate(BinaryBridge):
    """Leaving SPI mode would cut its supplies and let the latches float, so it never does."""

    # Firmware 7.1 says nothing after a frame that only writes.
    _acknowledges_writes = False
    _has_answered = False

    def _handshake(self) -> str:
        if not self._is_in_spi_mode():
            hint = "; a Bus Pirate 5 or 6 must be in its legacy binary mode"
            self._knock(b"\x00", b"BBIO1", _ENTRY_PAUSE_S, "Bus Pirate", hint)
            self._ping()
        # The supplies and the lines; the speed; mode 0 with push-pull outputs.
        self._set_lines()
        for setting in (0x60 + SPEEDS_HZ.index(self._spi_hz), 0x8A):
            self._expect(bytes([setting]), _OK)
        self._has_answered = True
        return "Bus Pirate (BBIO1, SPI1)"

    def _is_in_spi_mode(self) -> bool:
        """Its terminal ignores these calls, and they fill up any frame that was cut short."""
        pause_s = max(self._timeout_s / _CALLS, QUIET_S) if self._has_answered else QUIET_S
        self._link.discard(0)
        for _ in range(_CALLS):
            self._link.write(_PING)
            with suppress(DeviceTimeoutError):
                self._link.read_until(_PONG, pause_s)
                self._link.discard(QUIET_S)
                return True
        return False

    def _set_lines(self, turned: int | None = None) -> None:
        """Puts every line at rest, but for the one that is `turned`."""
        flags = _SUPPLIES_ON
        for line in (0, 1):
            rests_high = not self._lines.are_latches if line in self._lines.numbers else line == 0
            flags |= (rests_high != (line == turned)) << line
        self._expect(bytes([flags]), _OK)

    def _transfer(self, data: bytes, read_count: int, line: int | None) -> bytes:
        fits = 0 < len(data) + read_count <= _MAX_TRANSFER_BYTES
        if not fits and (read_count or not data):
            raise FatalDeviceError(
                f"a Bus Pirate's frame that reads must have 1 to {_MAX_TRANSFER_BYTES} bytes"
            )
        if fits and not line and not self._lines.are_latches:
            return self._frame(_WHOLE_FRAME, data, read_count)
        # A long chain goes in pieces, and is latched only once.
        if not self._lines.are_latches:
            self._set_lines(line or 0)
        for start in range(0, len(data), _MAX_TRANSFER_BYTES):
            reply = self._frame(
                _PART_OF_A_FRAME, data[start : start + _MAX_TRANSFER_BYTES], read_count
            )
        if self._lines.are_latches:
            self._set_lines(line)
        self._set_lines()
        return reply

    def _frame(self, kind: int, data: bytes, read_count: int) -> bytes:
        command = struct.pack(">BHH", kind, len(data), read_count) + data
        if read_count or self._acknowledges_writes:
            self._expect(command, _OK)
            return self._read(read_count)
        self._link.write(command + _PING)
        first = self._reply_to(command, 1)
        self._check(command, first, _PONG[:1] if first == _PONG[:1] else _OK)
        rest = _PONG[first != _OK :]
        self._check(command, self._reply_to(command, len(rest)), rest)
        self._acknowledges_writes = first == _OK
        return b""

    def _ping(self) -> None:
        # After a reset it is back in its terminal, which does not answer this.
        self._expect(_PING, _PONG)
