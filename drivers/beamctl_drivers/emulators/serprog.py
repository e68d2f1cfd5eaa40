"""A serprog programmer with an SPI bus."""

from beamctl_drivers.emulators.spi import BridgeEmulator, Parser

_ACK, _NAK = b"\x06", b"\x15"
_WITH_ARGUMENTS = (0x12, 0x13, 0x14, 0x15)
_FIXED = {
    0x00: _ACK,
    0x01: _ACK + b"\x01\x00",
    0x03: _ACK + b"emulated".ljust(16, b"\0"),
    0x04: _ACK + b"\xff\xff",
    0x05: _ACK + b"\x08",
    0x10: _NAK + _ACK,
}
_COMMAND_MAP = sum(1 << each for each in (0x02, *_FIXED, *_WITH_ARGUMENTS)).to_bytes(32, "little")


class SerprogEmulator(BridgeEmulator):
    def _parse(self) -> Parser:
        while True:
            command = (yield 1)[0]
            if command == 0x13:
                counts = yield 6
                data = yield int.from_bytes(counts[:3], "little")
                self._select(True)
                self._exchange(data)
                reply = _ACK + self._exchange(b"\xff" * int.from_bytes(counts[3:], "little"))
                self._select(False)
            elif command == 0x14:
                speed = yield 4
                reply = _ACK + speed if any(speed) else _NAK
            elif command == 0x15:
                self._driving, reply = any((yield 1)), _ACK
            elif command == 0x12:
                reply = _ACK if (yield 1)[0] & 0x08 else _NAK
            else:
                reply = _ACK + _COMMAND_MAP if command == 0x02 else _FIXED.get(command, _NAK)
            self._output += reply
