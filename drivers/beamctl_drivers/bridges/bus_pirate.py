"""Bus Pirate v3 or v4 in binary SPI mode. It needs firmware 5.5 or later."""

import struct

from beamctl_drivers.bridges.binary import BinaryBridge
from beamctl_drivers.errors import FatalDeviceError

_MAX_TRANSFER_BYTES = 4096
_OK, _SELECT, _DESELECT = b"\x01", b"\x02", b"\x03"
_WHOLE_FRAME, _PART_OF_A_FRAME = 4, 5
SPEEDS_HZ = (30_000, 125_000, 250_000, 1_000_000, 2_000_000, 2_600_000, 4_000_000, 8_000_000)
# The input buffer overflows if the zeros that enter binary mode come faster.
_ENTRY_PAUSE_S = 0.01


class BusPirate(BinaryBridge):
    """It is left in SPI mode on closing: leaving would release the pins, and the latches float."""

    def _handshake(self) -> str:
        self._knock(b"\x00", b"BBIO1", _ENTRY_PAUSE_S, "Bus Pirate")
        self._expect(b"\x01", b"SPI1")
        # Power on with chip select high; the speed; mode 0 with push-pull outputs.
        for setting in (0x49, 0x60 + SPEEDS_HZ.index(self._spi_hz), 0x8A):
            self._expect(bytes([setting]), _OK)
        return "Bus Pirate (BBIO1, SPI1)"

    def _transfer(self, data: bytes, read_count: int) -> None:
        if 0 < len(data) + read_count <= _MAX_TRANSFER_BYTES:
            self._expect(struct.pack(">BHH", _WHOLE_FRAME, len(data), read_count) + data, _OK)
            return
        if read_count or not data:
            raise FatalDeviceError(
                f"a Bus Pirate's frame that reads must have 1 to {_MAX_TRANSFER_BYTES} bytes"
            )
        # A long chain goes in pieces, and chip select stays low so that it latches only once.
        self._expect(_SELECT, _OK)
        for start in range(0, len(data), _MAX_TRANSFER_BYTES):
            piece = data[start : start + _MAX_TRANSFER_BYTES]
            self._expect(struct.pack(">BHH", _PART_OF_A_FRAME, len(piece), 0) + piece, _OK)
        self._expect(_DESELECT, _OK)

    def _ping(self) -> None:
        # After a reset it is back in its terminal, which does not answer this.
        self._expect(b"\x01", b"SPI1")
