"""Up to four ADAR1000 chips on one chip select."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from beamctl_drivers.beamformers.adar1000_tables import MAX_LOSS_DB, PHASE_REGISTERS, gain_registers
from beamctl_drivers.bridges.choice import BridgeSettings
from beamctl_drivers.driver import Bank, Context, Driver, World
from beamctl_drivers.emulators.adar1000 import Adar1000Emulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.settings import Flag, Whole

_CONFIG, _SCRATCH, _LOAD, _SWITCH = 0x000, 0x00A, 0x028, 0x031
_RESET, _SDO_ON = 0x81, 0x18
_READ, _ALL_CHIPS = 0x80, 0x08
# Both paths' enables, and control by the T/R pin.
_PATH_BITS = 0x64
_COMMON_SETUP = {0x400: 0x55, 0x038: 0x60}
_SETUP = {
    "rx": {0x02E: 0x7F, 0x034: 0x08, 0x035: 0x16, _SWITCH: 0xB0},
    "tx": {0x02F: 0x7F, 0x036: 0x2D, 0x037: 0x06, _SWITCH: 0xD2},
}
# The first gain register, the first phase register, and the bit that loads them.
_PATHS = {"rx": (0x010, 0x014, 0x01), "tx": (0x01C, 0x020, 0x02)}
_Register = Annotated[str, Field(pattern=r"^(0x)?[0-7]?[0-9A-Fa-f]{1,2}$")]


class Adar1000Settings(BridgeSettings):
    chips: Annotated[tuple[Annotated[Whole, Field(le=3)], ...], Field(min_length=1)] = (0,)
    mode: Literal["rx", "tx"] = "rx"
    read_back: Flag = True
    reset_s: Annotated[float, Field(ge=0, le=10)] = 0.01
    registers: dict[_Register, Annotated[Whole, Field(le=255)]] = {}

    def gain_values(self, bank: Bank | None) -> list[int]:
        """The gain register's nearest value for each attenuator code."""
        if bank is None:
            return [0xFF]
        if bank.step is None or bank.step * (2**bank.bits - 1) > MAX_LOSS_DB:
            raise ValueError(
                f"an ADAR1000's [attenuator] needs a `step_db`, and spans {MAX_LOSS_DB} dB at most"
            )
        losses = gain_registers(self.mode)
        wanted = [code * bank.step for code in range(2**bank.bits)]
        return [min(losses, key=lambda register: abs(losses[register] - each)) for each in wanted]


class Adar1000:
    """Only changed registers are written, and one broadcast then loads every chip together."""

    def __init__(self, settings: Adar1000Settings, link: Link, context: Context) -> None:
        self._settings, self._context, self._bridge = settings, context, settings.bridge_on(link)
        banks, chips = context.banks, settings.chips
        if "phase" not in banks or banks["phase"].bits > 7 or "delay" in banks:
            raise ValueError(
                "an ADAR1000 needs a [phase_shifter] of 7 bits at most, and no [delay]"
            )
        if len(set(chips)) < len(chips) or {bank.channels for bank in banks.values()} != {
            4 * len(chips)
        }:
            raise ValueError(
                f"`chips` {list(chips)} must be different addresses, with four channels each; to "
                f"use only some, set `channels = {4 * len(chips)}` and a `channel_map`"
            )
        self._gains = settings.gain_values(banks.get("attenuator"))
        overrides = {int(register, 16): value for register, value in settings.registers.items()}
        self._setup = _COMMON_SETUP | _SETUP[settings.mode] | overrides
        self._held: dict[tuple[int, int], int] | None = None
        self._reading: int | None = None
        self._enabled = False

    @property
    def acknowledgement(self) -> str:
        return "read back from the chips" if self._settings.read_back else "by the bridge only"

    def connect(self) -> str:
        """The paths stay off until the first beam is loaded."""
        self._held, self._reading, self._enabled = None, None, False
        bridge, chips = self._bridge.connect(), self._settings.chips
        # Chip 0's register 0 reaches every chip, so all the resets come first.
        for chip in sorted(chips):
            self._put(chip, _CONFIG, _RESET)
        self._context.clock.sleep(self._settings.reset_s)
        for chip in chips:
            for register, value in self._setup.items():
                self._put(chip, register, value & ~_PATH_BITS if register == _SWITCH else value)
            self._put(chip, _SCRATCH, _token(chip))
        self._check_tokens()
        self._held = {}
        return f"ADAR1000 at {', '.join(map(str, chips))} ({self._settings.mode}) behind {bridge}"

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        self._context.check_codes(codes)
        if self._held is None:
            self.connect()
        held, self._held = self._held or {}, None
        wanted = self._registers(codes)
        changed = {place: value for place, value in wanted.items() if held.get(place) != value}
        for (chip, register), value in changed.items():
            self._put(chip, register, value)
        for (chip, register), value in changed.items():
            self._check(chip, register, value)
        self._check_tokens()
        self._bridge.transfer(bytes([_ALL_CHIPS, _LOAD, _PATHS[self._settings.mode][2]]))
        if not self._enabled:
            self._switch(self._setup[_SWITCH])
        self._held, self._enabled = wanted, True

    def confirm(self) -> None:
        held, self._held = self._held, None
        self._bridge.confirm()
        self._check_tokens()
        self._held = held

    def make_safe(self) -> None:
        self._enabled = False
        self._switch(self._setup[_SWITCH] & ~_PATH_BITS)

    def close(self) -> None:
        self._held = None
        self._bridge.close()

    def _registers(self, codes: Mapping[str, Sequence[int]]) -> dict[tuple[int, int], int]:
        gain, phase, _ = _PATHS[self._settings.mode]
        shift, registers = 7 - self._context.banks["phase"].bits, {}
        for index, code in enumerate(codes["phase"]):
            chip, channel = self._settings.chips[index // 4], index % 4
            loss = codes["attenuator"][index] if "attenuator" in codes else 0
            registers[chip, gain + channel] = self._gains[loss]
            for offset, value in enumerate(PHASE_REGISTERS[code << shift]):
                registers[chip, phase + 2 * channel + offset] = value
        return registers

    def _switch(self, value: int) -> None:
        for chip in self._settings.chips:
            self._put(chip, _SWITCH, value)
            self._check(chip, _SWITCH, value)

    def _check_tokens(self) -> None:
        """Each chip's scratchpad holds its own pattern, which a reset or address clash spoils."""
        for chip in self._settings.chips:
            self._check(chip, _SCRATCH, _token(chip))

    def _check(self, chip: int, register: int, value: int) -> None:
        if not self._settings.read_back:
            return
        if self._reading != chip:
            # Only one chip may drive the data line, and chip 0's setting reaches them all.
            self._reading = None
            self._put(0, _CONFIG, _SDO_ON if chip == 0 else 0)
            for other in (1, 2, 3) if chip == 0 else (chip,):
                self._put(other, _CONFIG, 0 if chip == 0 else _SDO_ON)
            self._reading = chip
        [got] = self._bridge.transfer(
            bytes([_READ | chip << 5 | register >> 8, register & 0xFF]), 1
        )
        if got != value:
            self._reading = None
            raise DeviceError(
                f"ADAR1000 {chip} holds {got:02X} in register {register:03X}, not {value:02X}; "
                "check its power, address pins and 1.8 V levels, or set `read_back = false` if "
                "SDO is not wired"
            )

    def _put(self, chip: int, register: int, value: int) -> None:
        self._bridge.transfer(bytes([chip << 5 | register >> 8, register & 0xFF, value]))


def _token(chip: int) -> int:
    return 0xA5 + chip


def _attenuation_db(settings: Adar1000Settings, bank: Bank) -> list[float]:
    losses = gain_registers(settings.mode)
    return [losses[register] for register in settings.gain_values(bank)]


def _emulate(settings: Adar1000Settings, world: World) -> Emulator:
    gains = settings.gain_values(world.context.banks.get("attenuator"))
    chips = Adar1000Emulator(settings.chips, settings.mode, gains, world)
    return settings.emulated_bridge(chips, world.context.clock)


DRIVER = Driver(Adar1000Settings, Adar1000, _emulate, attenuation_db=_attenuation_db)
