"""A serprog programmer with an SPI bus."""

from beamctl_drivers.emulators.spi import BridgeEmulator, Parser

_ACK, _NAK = b"\x06", b"\x15"
_OTHERS = (0x08, 0x12, 0x13, 0x14, 0x15, 0x16)
_FIXED = {
    0x00: _ACK,
    0x01: _ACK + b"\x01\x00",
    0x03: _ACK + b"emulated".ljust(16, b"\0"),
    0x04: _ACK + b"\xff\xff",
    0x05: _ACK + b"\x08",
    0x10: _NAK + _ACK,
}


class SerprogEmulator(BridgeEmulator):
    """It refuses the commands that it `lacks`, and frames of over `most_bytes`."""

    lacks: tuple[int, ...] = ()
    most_bytes, selects = 65536, 256

    def _parse(self) -> Parser:
        line = 0
        while True:
            command = (yield 1)[0]
            if command in self.lacks:
                reply = _NAK
            elif command == 0x02:
                able = {0x02, *_FIXED, *_OTHERS} - set(self.lacks)
                reply = _ACK + sum(1 << each for each in able).to_bytes(32, "little")
            elif command == 0x08:
                reply = _ACK + self.most_bytes.to_bytes(3, "little")
            elif command == 0x16:
                wanted = (yield 1)[0]
                line, reply = (wanted, _ACK) if wanted < self.selects else (line, _NAK)
            elif command == 0x13:
                counts = yield 6
                data = yield int.from_bytes(counts[:3], "little")
                if len(data) > self.most_bytes:
                    self._output += _NAK
                    continue
                self._select(True, line)
                self._exchange(data)
                reply = _ACK + self._exchange(b"\xff" * int.from_bytes(counts[3:], "little"))
                self._select(False, line)
            elif command == 0x14:
                speed = yield 4
                reply = _ACK + speed if any(speed) else _NAK
            elif command == 0x15:
                self._driving, reply = any((yield 1)), _ACK
            elif command == 0x12:
                reply = _ACK if (yield 1)[0] & 0x08 else _NAK
            else:
                reply = _FIXED.get(command, _NAK)
            self._output += reply
