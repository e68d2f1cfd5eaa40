"""ADAR1000 chips on one chip select, as far as their registers are published."""

from collections import defaultdict
from collections.abc import Sequence

from beamctl_drivers.beamformers.adar1000_tables import PHASE_REGISTERS
from beamctl_drivers.driver import World

# Gain and phase registers, the load bit, the channel enables, and the path's bit in register 031.
_PATHS = {"rx": (0x10, 0x14, 1, 0x2E, 0x20), "tx": (0x1C, 0x20, 2, 0x2F, 0x40)}
_RAM_BYPASSED = 0x60


class Adar1000Emulator:
    """A channel that is off, or holds no valid state, shows as the most attenuation."""

    def __init__(self, chips: Sequence[int], mode: str, gains: Sequence[int], world: World) -> None:
        self._path, self._gains, self._world = _PATHS[mode], gains, world
        self.registers: dict[int, defaultdict[int, int]] = {
            chip: defaultdict(int) for chip in chips
        }
        self._loaded: dict[int, dict[int, int]] = {chip: {} for chip in chips}
        self._frame = bytearray()
        self._publish()

    def reset(self) -> None:
        for chip in self.registers:
            self._write(chip, 0, 0x81)

    def select(self, active: bool) -> None:
        frame, self._frame = self._frame, bytearray()
        if active or len(frame) < 3 or frame[0] & 0x90:
            return
        chip, register = frame[0] >> 5, (frame[0] & 7) << 8 | frame[1]
        everyone = chip == 0 and (frame[0] & 0x08 or register == 0)
        for each in self.registers if everyone else self.registers.keys() & {chip}:
            self._write(each, register, frame[2])

    def exchange(self, data: bytes) -> bytes:
        reply = bytearray()
        for byte in data:
            reply.append(self._read() if len(self._frame) == 2 and self._frame[0] & 0x80 else 0)
            self._frame.append(byte)
        return bytes(reply)

    def _read(self) -> int:
        """Any other chip with its output on holds the line low."""
        chip, register = self._frame[0] >> 5 & 3, (self._frame[0] & 7) << 8 | self._frame[1]
        driving = [each for each, held in self.registers.items() if held[0] & 0x18 == 0x18]
        return self.registers[chip][register] if driving == [chip] else 0

    def _write(self, chip: int, register: int, value: int) -> None:
        if register == 0 and value & 0x81 == 0x81:
            self.registers[chip].clear()
            self._loaded[chip] = {}
        else:
            self.registers[chip][register] = value
        if register == 0x28 and value & self._path[2]:
            self._loaded[chip] = dict(self.registers[chip])
        if register in (0, 0x28, 0x31):
            self._publish()

    def _publish(self) -> None:
        gain, phase, _, enables, path_bit = self._path
        banks, codes = self._world.context.banks, self._world.codes
        for place, (chip, held) in enumerate(self.registers.items()):
            loaded = self._loaded[chip]
            live = held[0x31] & path_bit and held[enables] == 0x7F and held[0x38] == _RAM_BYPASSED
            for channel in range(4):
                pair = (loaded.get(phase + 2 * channel), loaded.get(phase + 2 * channel + 1))
                valid = (
                    live and pair in PHASE_REGISTERS and loaded.get(gain + channel) in self._gains
                )
                step = PHASE_REGISTERS.index(pair) if valid else 0  # type: ignore[arg-type]
                codes["phase"][4 * place + channel] = step >> 7 - banks["phase"].bits
                if "attenuator" in codes:
                    loss = (
                        self._gains.index(loaded[gain + channel]) if valid else len(self._gains) - 1
                    )
                    codes["attenuator"][4 * place + channel] = loss
