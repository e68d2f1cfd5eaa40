"""A NanoVNA V2's registers, and the queue of readings that it fills as it sweeps."""

import struct

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.driver import Transmission
from beamctl_drivers.emulators.hosts import Session

# The forward, reflected and transmitted waves; the point's index; and a checksum.
RECORD = struct.Struct("<6iH5xB")
_FORWARD = 4e8 - 3e8j
_VERSIONS = bytes([2, 1, 4, 1, 3])
# Each command's length, with its address and its value.
_LENGTHS = {0x10: 2, 0x11: 2, 0x12: 2, 0x18: 3, 0x20: 3, 0x21: 4, 0x22: 6, 0x23: 10}
_POINT_S = 0.005


def checksum(record: bytes) -> int:
    value = 0x46
    for byte in record[:-1]:
        value = (value ^ (value << 1 | 1) ^ byte) & 0xFF
    return value


class NanoVnaV2Emulator:
    """It never stops sweeping, so after the queue is emptied it goes on from where it was."""

    rf_on = True

    def __init__(self, transmission: Transmission, clock: Clock = REAL_CLOCK) -> None:
        self._transmission, self._clock = transmission, clock
        self.reset()

    def session(self) -> Session:
        return self._receive

    def reset(self) -> None:
        self.registers = bytearray(0xF0) + _VERSIONS + bytes(16)
        self._pending, self._next = bytearray(), 0

    def _receive(self, data: bytes) -> bytes:
        self._pending += data
        reply = b""
        while self._pending and len(self._pending) >= (size := _LENGTHS.get(self._pending[0], 1)):
            reply += self._obey(bytes(self._pending[:size]))
            del self._pending[:size]
        return reply

    def _obey(self, command: bytes) -> bytes:
        if command[0] == 0x18:
            return self._records(command[2])
        if command[0] in (0x10, 0x11, 0x12):
            return bytes(self.registers[command[1] : command[1] + (1 << command[0] - 0x10)])
        if len(command) > 2:
            self.registers[command[1] : command[1] + len(command) - 2] = command[2:]
        return b"2" * (command[0] == 0x0D)

    def _records(self, count: int) -> bytes:
        start, step, points = struct.unpack_from("<Q8xQ8xH", self.registers)
        indices = [(self._next + each) % max(points, 1) for each in range(count)]
        self._next += count
        self._clock.sleep(_POINT_S * count)
        records = b""
        values = self._transmission([start + step * each for each in indices], True)
        for index, value in zip(indices, values, strict=True):
            waves = (_FORWARD, 0j, _FORWARD * value)
            parts = [
                round(min(max(x, -2e9), 2e9)) for each in waves for x in (each.real, each.imag)
            ]
            records += RECORD.pack(*parts, index, checksum(RECORD.pack(*parts, index, 0)))
        return records
