"""ADAR1000 chips behind an SPI bridge, up to four on each chip select."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from beamctl_drivers.beamformers.adar1000_keys import Bias, ChipKeys, check_banks
from beamctl_drivers.beamformers.adar1000_tables import PHASE_REGISTERS
from beamctl_drivers.bridges.binary import Lines
from beamctl_drivers.bridges.choice import BridgeSettings
from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.adar1000 import Adar1000Chip, Adar1000Emulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.settings import Flag, Whole

_CONFIG, _SCRATCH, _LOAD, _BIAS_CONTROL, _SWITCH = 0x000, 0x00A, 0x028, 0x030, 0x031
_RESET, _SDO_ON = 0x81, 0x18
_READ, _ALL_CHIPS = 0x80, 0x08
# Both paths' enables, and control by the T/R pin.
_PATH_BITS = 0x64
# Bias follows the paths between its on and off values; and the LNAs' output is driven.
_BIAS_TOGGLES, _LNA_BIAS_OUT = 0x40, 0x10
_BIAS_REGISTERS = {"pa_on_v": 0x029, "lna_on_v": 0x02D, "pa_off_v": 0x046, "lna_off_v": 0x04A}
_BIAS_DACS = {*range(0x029, 0x02E), *range(0x046, 0x04B)}
# These clear themselves, or belong to the ADC.
_UNREADABLE = {_CONFIG, _LOAD, 0x032, 0x033}
# The LDO's trim takes effect only once it is selected.
_COMMON_SETUP = {0x401: 0x02, 0x400: 0x55, 0x038: 0x60}
_SETUP = {
    "rx": {0x02E: 0x7F, 0x034: 0x08, 0x035: 0x16, _SWITCH: 0xB0},
    "tx": {0x02F: 0x7F, 0x036: 0x2D, 0x037: 0x06, _SWITCH: 0xD2},
}
# The first gain register, the first phase register, and the bit that loads them.
_PATHS = {"rx": (0x010, 0x014, 0x01), "tx": (0x01C, 0x020, 0x02)}
_CN0566_MAP = (6, 7, 4, 5, 2, 3, 0, 1)
_Register = Annotated[str, Field(pattern=r"^(0x)?[0-7]?[0-9A-Fa-f]{1,2}$")]


class _Chip(NamedTuple):
    line: int | None
    address: int

    def __str__(self) -> str:
        return f"{self.address}{'' if self.line is None else f' on line {self.line}'}"


class Adar1000Settings(ChipKeys, BridgeSettings):
    chips: Annotated[tuple[Annotated[Whole, Field(le=3)], ...], Field(min_length=1)] = (0,)
    selects: tuple[Whole, ...] | None = None
    read_back: Flag = True
    reset: Flag | None = None
    reset_s: Annotated[float, Field(ge=0, le=10)] = 0.01
    registers: dict[_Register, Annotated[Whole, Field(le=255)]] = {}

    def wired(self) -> list[_Chip]:
        lines = self.selects or [None] * len(self.chips)
        chips = [_Chip(*each) for each in zip(lines, self.chips, strict=False)]
        if len(set(chips)) != len(self.chips) or len(lines) != len(self.chips):
            raise ValueError(
                f"`chips` {list(self.chips)} must be different addresses; or give each chip's "
                "line in `selects`, with different addresses on each line"
            )
        return chips

    def doubts(self, context: Context) -> list[str]:
        is_cn0566 = (self.chips, self.selects, self.channel_map) == ((0, 1), None, _CN0566_MAP)
        doubts = super().doubts(context)
        if _CONFIG in (int(each, 16) for each in self.registers):
            doubts.append(
                "register 0 is not sent; to reset the chips at start-up, set `reset = true`"
            )
        return doubts + is_cn0566 * [
            "this `channel_map` is the CN0566's, whose chips are both at address 0, on two chip "
            "selects; for that board use `beamctl init phaser`, or `chips = [0, 0]` with `selects`"
        ]


class Adar1000:
    """Only changed registers are written, and a broadcast on each line then loads its chips.

    Connecting changes nothing that an amplifier or a beam depends on.
    """

    def __init__(self, settings: Adar1000Settings, link: Link, context: Context) -> None:
        self._settings, self._context, self._chips = settings, context, settings.wired()
        self._lines = list(dict.fromkeys(chip.line for chip in self._chips))
        self._bridge = settings.bridge_on(link, Lines(tuple(sorted({*(settings.selects or ())}))))
        check_banks(context.banks, len(self._chips))
        self._gains = settings.gain_values(context.banks.get("attenuator"))
        own = {int(register, 16): value for register, value in settings.registers.items()}
        self._setups = {
            chip: _setup(bias, _COMMON_SETUP | _SETUP[settings.mode] | own)
            for chip, bias in zip(self._chips, settings.biases(len(self._chips)), strict=True)
        }
        self._on = own.get(_SWITCH, _SETUP[settings.mode][_SWITCH])
        self._held: dict[tuple[_Chip, int], int] | None = None
        self._reading: _Chip | None = None
        self._enabled = False

    @property
    def acknowledgement(self) -> str:
        return "read back from the chips" if self._settings.read_back else "by the bridge only"

    def connect(self) -> str:
        self._held, self._reading = None, None
        bridge = self._bridge.connect()
        self._mark()
        chips = ", ".join(map(str, self._chips))
        return f"ADAR1000 at {chips} ({self._settings.mode}) behind {bridge}"

    def start(self) -> None:
        """The paths stay off until the first beam is loaded."""
        if self._settings.reset:
            for chip in self._chips:
                self._put(chip, _CONFIG, _RESET)
            self._context.clock.sleep(self._settings.reset_s)
        self._set_up()
        self.make_safe()
        self._check_tokens()

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        self._context.check_codes(codes)
        if self._held is None:
            self._set_up()
        held, self._held = self._held or {}, None
        wanted = self._registers(codes)
        self._put_all({place: value for place, value in wanted.items() if held.get(place) != value})
        self._check_tokens()
        for line in self._lines:
            self._bridge.transfer(
                bytes([_ALL_CHIPS, _LOAD, _PATHS[self._settings.mode][2]]), 0, line
            )
        if not self._enabled:
            self._switch(self._on)
        self._held, self._enabled = wanted, True

    def confirm(self) -> None:
        held, self._held = self._held, None
        self._bridge.confirm()
        self._check_tokens()
        self._held = held

    def make_safe(self) -> None:
        self._enabled = False
        self._switch(self._on & ~_PATH_BITS)

    def close(self) -> None:
        self._held = None
        self._bridge.close()

    def _mark(self) -> None:
        for chip in self._chips:
            self._put(chip, _SCRATCH, self._token(chip))
        self._check_tokens()

    def _set_up(self) -> None:
        """Chips that kept their power hold these values already, so nothing of theirs changes."""
        self._held, self._reading, self._enabled = None, None, False
        # Marked first, so that a reset in the middle of all this shows.
        self._mark()
        for stage in range(3):
            self._put_all(
                {
                    (chip, register): value
                    for chip, stages in self._setups.items()
                    for register, value in stages[stage].items()
                }
            )
        self._held = {}

    def _registers(self, codes: Mapping[str, Sequence[int]]) -> dict[tuple[_Chip, int], int]:
        gain, phase, _ = _PATHS[self._settings.mode]
        shift, registers = 7 - self._context.banks["phase"].bits, {}
        for index, code in enumerate(codes["phase"]):
            chip, channel = self._chips[index // 4], index % 4
            loss = codes["attenuator"][index] if "attenuator" in codes else 0
            registers[chip, gain + channel] = self._gains[loss]
            for offset, value in enumerate(PHASE_REGISTERS[code << shift]):
                registers[chip, phase + 2 * channel + offset] = value
        return registers

    def _switch(self, value: int) -> None:
        self._put_all({(chip, _SWITCH): value for chip in self._chips})

    def _token(self, chip: _Chip) -> int:
        return 0x80 | (0x25 + chip.address + 4 * self._lines.index(chip.line)) % 0x7F

    def _check_tokens(self) -> None:
        """Each chip's scratchpad holds its own pattern, which a reset or address clash spoils."""
        for chip in self._chips:
            self._check(chip, _SCRATCH, self._token(chip))

    def _put_all(self, values: Mapping[tuple[_Chip, int], int]) -> None:
        for (chip, register), value in values.items():
            self._put(chip, register, value)
        for (chip, register), value in values.items():
            if register not in _UNREADABLE:
                self._check(chip, register, value)

    def _check(self, chip: _Chip, register: int, value: int) -> None:
        if not self._settings.read_back:
            return
        line, address = chip
        if self._reading != chip:
            # Only one chip may drive the data line, and chip 0's setting reaches them all.
            self._reading = None
            self._put(_Chip(line, 0), _CONFIG, _SDO_ON if address == 0 else 0)
            for other in (1, 2, 3) if address == 0 else (address,):
                self._put(_Chip(line, other), _CONFIG, 0 if address == 0 else _SDO_ON)
            self._reading = chip
        frame = bytes([_READ | address << 5 | register >> 8, register & 0xFF])
        [got] = self._bridge.transfer(frame, 1, line)
        if got != value:
            self._reading = None
            raise DeviceError(
                f"ADAR1000 {chip} holds {got:02X} in register {register:03X}, not {value:02X}; "
                "check its power, its address pins and chip select (`chips`, `selects`), that SDO "
                "is wired, and its 1.8 V levels"
            )

    def _put(self, chip: _Chip, register: int, value: int) -> None:
        frame = bytes([chip.address << 5 | register >> 8, register & 0xFF, value])
        self._bridge.transfer(frame, 0, chip.line)


def _setup(bias: Bias, registers: Mapping[int, int]) -> list[dict[int, int]]:
    """A chip's registers in three stages: the bias voltages, their outputs, and the rest."""
    voltages = {
        _BIAS_REGISTERS[key] + channel: code
        for key, codes in bias.codes().items()
        for channel, code in enumerate(codes)
    }
    outputs = {_BIAS_CONTROL: _BIAS_TOGGLES | _LNA_BIAS_OUT * (bias.lna_on_v is not None)}
    stages = [voltages, outputs if voltages else {}, {}]
    for register, value in registers.items():
        if register not in (_SWITCH, _CONFIG):
            stages[0 if register in _BIAS_DACS else 1 if register == _BIAS_CONTROL else 2][
                register
            ] = value
    return stages


def _emulate(settings: Adar1000Settings, world: World) -> Emulator:
    gains, wired = settings.gain_values(world.context.banks.get("attenuator")), settings.wired()
    lines: dict[int | None, dict[int, Adar1000Chip]] = {chip.line: {} for chip in wired}
    for place, (line, address) in enumerate(wired):
        lines[line][address] = Adar1000Chip(place, settings.mode, gains, world)
    targets = {line: Adar1000Emulator(chips) for line, chips in lines.items()}
    return settings.emulated_bridge(targets, world.context.clock)


DRIVER = Driver(Adar1000Settings, Adar1000, _emulate, attenuation_db=ChipKeys.attenuation_db)
