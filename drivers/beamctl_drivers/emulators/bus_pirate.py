"""A Bus Pirate v3: its terminal, bit-bang and SPI states."""

import struct

from beamctl_drivers.emulators.spi import BridgeEmulator, Parser

_BANNER = b"\r\nBus Pirate v3.5\r\nFirmware v6.2 (emulated)\r\nHiZ>"
_ZEROS_TO_ENTER = 20
_MODE_0_PUSH_PULL, _SUPPLIES = 0x8A, 0x08


class BusPirateEmulator(BridgeEmulator):
    """It drives its target only in mode 0 with push-pull outputs, as that has no pull-ups.

    Firmware 7.1 does not acknowledge a frame that only writes.
    """

    acknowledges_writes = True

    def reset(self) -> None:
        """It powers its target, which loses its state too."""
        super().reset()
        self.wiring.reset()

    def _parse(self) -> Parser:
        zeros = 0
        while True:
            zeros = zeros + 1 if (yield 1) == b"\x00" else 0
            if zeros == _ZEROS_TO_ENTER:
                yield from self._bit_bang()
                zeros = 0

    def _bit_bang(self) -> Parser:
        self._output += b"BBIO1"
        while (command := (yield 1)[0]) != 0x0F:
            if command == 0x01:
                yield from self._spi()
                if self._flags & _SUPPLIES:
                    self.wiring.reset()
            self._output += b"BBIO1" if command <= 0x01 else b"\x00"
        self._output += b"\x01" + _BANNER

    def _spi(self) -> Parser:
        self._driving, self._flags = False, 0x03
        self._output += b"SPI1"
        while (command := (yield 1)[0]) != 0x00:
            if command in (0x04, 0x05):
                yield from self._write_then_read(selects=command == 0x04)
            elif command >> 4 == 0x1:
                self._output += b"\x01"
                for _ in range((command & 0x0F) + 1):
                    self._output += self._exchange((yield 1))
            else:
                self._output += self._setting(command)

    def _setting(self, command: int) -> bytes:
        if command == 0x01:
            return b"SPI1"
        if command in (0x02, 0x03):
            self._flags = self._flags & ~1 | command & 1
        elif command >> 4 == 0x4:
            self._flags = command & 0x0F
        elif command >> 4 == 0x8:
            self._driving = command & 0xFE == _MODE_0_PUSH_PULL
        elif not 0x60 <= command <= 0x67:
            return b"\x00"
        for line in (0, 1):
            self._select(not self._flags >> line & 1, line)
        return b"\x01"

    def _write_then_read(self, selects: bool) -> Parser:
        write_count, read_count = struct.unpack(">HH", (yield 4))
        if max(write_count, read_count) > 4096 or write_count + read_count == 0:
            self._output += b"\x00"
            return
        data = yield write_count
        if selects:
            self._select(True)
        self._exchange(data)
        if read_count or self.acknowledges_writes:
            self._output += b"\x01" + self._exchange(b"\xff" * read_count)
        if selects:
            self._select(False)
