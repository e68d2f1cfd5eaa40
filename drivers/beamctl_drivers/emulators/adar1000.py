"""ADAR1000 chips, as far as their registers are published."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from beamctl_drivers.beamformers.adar1000_tables import PHASE_REGISTERS
from beamctl_drivers.driver import World

# Gain and phase registers, the load bit, the channel enables, and the path's bit in register 031.
_PATHS = {"rx": (0x10, 0x14, 1, 0x2E, 0x20), "tx": (0x1C, 0x20, 2, 0x2F, 0x40)}
_RAM_BYPASSED = 0x60


class Adar1000Chip:
    """The chip at `place` in the bench. `resets` counts its resets and losses of power.

    A channel that is off, or holds no valid state, shows as the most attenuation.
    """

    def __init__(self, place: int, mode: str, gains: Sequence[int], world: World) -> None:
        self._place, self._path, self._gains, self._world = place, _PATHS[mode], gains, world
        self.registers: defaultdict[int, int] = defaultdict(int)
        self.resets = 0
        self._loaded: dict[int, int] = {}
        self._publish()

    @property
    def is_live(self) -> bool:
        held, (*_, enables, path_bit) = self.registers, self._path
        return bool(
            held[0x31] & path_bit and held[enables] == 0x7F and held[0x38] & 0x6C == _RAM_BYPASSED
        )

    def write(self, register: int, value: int) -> None:
        if register == 0 and value & 0x81 == 0x81:
            self.registers.clear()
            self._loaded, self.resets = {}, self.resets + 1
        else:
            self.registers[register] = value
        if register == 0x28 and value & self._path[2]:
            self._loaded = dict(self.registers)
        if register in (0, 0x28, 0x2E, 0x2F, 0x31, 0x38):
            self._publish()

    def _publish(self) -> None:
        gain, phase, *_ = self._path
        banks, codes = self._world.context.banks, self._world.codes
        live, loaded = self.is_live, self._loaded
        for channel in range(4):
            pair = (loaded.get(phase + 2 * channel, -1), loaded.get(phase + 2 * channel + 1, -1))
            valid = live and pair in PHASE_REGISTERS and loaded.get(gain + channel) in self._gains
            step = PHASE_REGISTERS.index(pair) if valid else 0
            codes["phase"][4 * self._place + channel] = step >> 7 - banks["phase"].bits
            if "attenuator" in codes:
                loss = self._gains.index(loaded[gain + channel]) if valid else len(self._gains) - 1
                codes["attenuator"][4 * self._place + channel] = loss


class Adar1000Emulator:
    """The chips on one chip select, by their addresses."""

    def __init__(self, chips: Mapping[int, Adar1000Chip]) -> None:
        self.chips = chips
        self._frame: bytearray | None = None

    def reset(self) -> None:
        for chip in self.chips.values():
            chip.write(0, 0x81)

    def select(self, active: bool) -> None:
        frame, self._frame = self._frame, bytearray() if active else None
        if active or frame is None or len(frame) < 3 or frame[0] & 0x90:
            return
        address, register = frame[0] >> 5, (frame[0] & 7) << 8 | frame[1]
        everyone = address == 0 and (frame[0] & 0x08 or register == 0)
        for each in self.chips if everyone else self.chips.keys() & {address}:
            self.chips[each].write(register, frame[2])

    def exchange(self, data: bytes) -> bytes:
        if (frame := self._frame) is None:
            return bytes(len(data))
        reply = bytearray()
        for byte in data:
            reply.append(self._read(frame) if len(frame) == 2 and frame[0] & 0x80 else 0)
            frame.append(byte)
        return bytes(reply)

    def _read(self, header: bytearray) -> int:
        """Any other chip with its output on holds the line low."""
        address, register = header[0] >> 5 & 3, (header[0] & 7) << 8 | header[1]
        driving = [each for each, chip in self.chips.items() if chip.registers[0] & 0x18 == 0x18]
        return self.chips[address].registers[register] if driving == [address] else 0
