"""Any programmer that speaks flashrom's serprog protocol, version 1."""

from beamctl_drivers.bridges.binary import BinaryBridge
from beamctl_drivers.errors import DeviceError, FatalDeviceError

_ACK, _NAK = b"\x06", b"\x15"
_NAME, _WRITE_LIMIT = 0x03, 0x08
_SPI_OPERATION, _SET_SPEED, _SET_PINS, _SET_SELECT = 0x13, 0x14, 0x15, 0x16
_KNOCK_PAUSE_S = 0.05


class Serprog(BinaryBridge):
    def _handshake(self) -> str:
        self._knock(b"\x10", _NAK + _ACK, _KNOCK_PAUSE_S, "serprog programmer")
        self._ping()
        self._expect(b"\x02", _ACK)
        able = int.from_bytes(self._read(32), "little")
        if not able >> _SPI_OPERATION & 1:
            raise DeviceError(f"the programmer on {self._link.name} has no SPI bus")
        if any(self._lines.numbers) and not able >> _SET_SELECT & 1:
            raise FatalDeviceError(
                f"the programmer on {self._link.name} has only one chip select; use another bridge"
            )
        self._has_selects, name, self._most_bytes = (
            bool(able >> _SET_SELECT & 1),
            "no name",
            1 << 24,
        )
        if able >> _NAME & 1:
            self._expect(bytes([_NAME]), _ACK)
            name = self._read(16).rstrip(b"\0").decode("latin-1")
        if able >> _WRITE_LIMIT & 1:
            self._expect(bytes([_WRITE_LIMIT]), _ACK)
            self._most_bytes = int.from_bytes(self._read(3), "little") or 1 << 24
        if able >> _SET_SPEED & 1:
            self._expect(bytes([_SET_SPEED]) + self._spi_hz.to_bytes(4, "little"), _ACK)
            self._read(4)
        if able >> _SET_PINS & 1:
            self._expect(bytes([_SET_PINS, 1]), _ACK)
        self._pins_switch = bool(able >> _SET_PINS & 1)
        return f"serprog ({name})"

    def _transfer(self, data: bytes, read_count: int, line: int | None) -> bytes:
        if len(data) > self._most_bytes:
            raise FatalDeviceError(
                f"the programmer writes {self._most_bytes} bytes at most, and this chain has "
                f"{len(data)}; split it with `latches`, or use another bridge"
            )
        # A reset shows in no reply and undoes these, so they are sent each time.
        before = [bytes([_SET_PINS, 1])] * self._pins_switch
        before += [bytes([_SET_SELECT, line or 0])] * self._has_selects
        counts = len(data).to_bytes(3, "little") + read_count.to_bytes(3, "little")
        if line:
            # The frame must not go out on another line, if this one is refused.
            self._expect(before[-1], _ACK)
        self._expect(
            b"".join([*before, bytes([_SPI_OPERATION]), counts, data]), _ACK * (len(before) + 1)
        )
        return self._read(read_count)

    def _ping(self) -> None:
        self._expect(b"\x01", _ACK + b"\x01\x00")
