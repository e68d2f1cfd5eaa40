"""Any programmer that speaks flashrom's serprog protocol, version 1."""

from beamctl_drivers.bridges.binary import BinaryBridge
from beamctl_drivers.errors import DeviceError

_ACK, _NAK = b"\x06", b"\x15"
_SPI_OPERATION, _SET_SPEED, _SET_PINS = 0x13, 0x14, 0x15
_KNOCK_PAUSE_S = 0.05


class Serprog(BinaryBridge):
    def _handshake(self) -> str:
        self._knock(b"\x10", _NAK + _ACK, _KNOCK_PAUSE_S, "serprog programmer")
        self._ping()
        self._expect(b"\x02", _ACK)
        able = int.from_bytes(self._read(32), "little")
        if not able >> _SPI_OPERATION & 1:
            raise DeviceError(f"the programmer on {self._link.name} has no SPI bus")
        self._expect(b"\x03", _ACK)
        name = self._read(16).rstrip(b"\0").decode("latin-1")
        if able >> _SET_SPEED & 1:
            self._expect(bytes([_SET_SPEED]) + self._spi_hz.to_bytes(4, "little"), _ACK)
            self._read(4)
        if able >> _SET_PINS & 1:
            self._expect(bytes([_SET_PINS, 1]), _ACK)
        self._pins_switch = bool(able >> _SET_PINS & 1)
        return f"serprog ({name})"

    def _transfer(self, data: bytes, read_count: int) -> None:
        counts = len(data).to_bytes(3, "little") + read_count.to_bytes(3, "little")
        frame = bytes([_SPI_OPERATION]) + counts + data
        # A reset shows in no reply and may switch the pins off, so they are switched on each time.
        if self._pins_switch:
            self._expect(bytes([_SET_PINS, 1]) + frame, _ACK * 2)
        else:
            self._expect(frame, _ACK)

    def _ping(self) -> None:
        self._expect(b"\x01", _ACK + b"\x01\x00")
