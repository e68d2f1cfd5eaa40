"""ADAR1000s that Linux drives and iiod serves, on any board or on the ADALM-PHASER (CN0566)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from beamctl_drivers.beamformers.adar1000_keys import Bias, ChipKeys, check_banks
from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.phaser import emulated_board
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.iiod import IioClient
from beamctl_drivers.settings import BeamformerSettings, Line

# Both paths are set up, as Analog Devices' own software does, and only one is ever switched on.
_SETUP = {
    **dict.fromkeys(("sequencer_enable", "beam_mem_enable", "bias_mem_enable", "tr_source"), 0),
    **dict.fromkeys(("sw_drv_en_tr", "sw_drv_tr_state"), 1),
    **dict.fromkeys(("rx_vga_enable", "rx_vm_enable", "rx_lna_enable"), 1),
    **dict.fromkeys(("tx_vga_enable", "tx_vm_enable", "tx_drv_enable"), 1),
    "bias_current_rx_lna": 8,
    "bias_current_rx": 0x55,
    "bias_current_tx": 0x2D,
    "bias_current_tx_drv": 6,
}
# A reset clears this, so it shows one.
_TOKEN = "bias_current_rx"
# A Phaser's LNAs bias themselves.
_PHASER_SETUP = {
    **dict.fromkeys(("pol", "sw_drv_en_pol", "lna_bias_out_enable"), 0),
    **dict.fromkeys(("bias_current_rx", "bias_current_tx"), 22),
}
# These choose its own oscillator, and hold the switches of its receive path.
_PHASER_LINES = {"VCTRL_1": 1, "VCTRL_2": 1} | dict.fromkeys(
    ("DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2", "RX_LOAD", "TR", "TX_SW"), 0
)
# The names that a Phaser's chips go by, where iiod is too old to give their labels.
_PHASER_NAMES = {"BEAM0": "adar1000_0", "BEAM1": "adar1000_1"}
_PHASE_STEP_DEG, _BYPASS_BIT = 360 / 128, 0x80


class Adar1000IioSettings(ChipKeys, BeamformerSettings):
    chips: Annotated[tuple[Line, ...], Field(min_length=1)]


class PhaserSettings(Adar1000IioSettings):
    chips: Annotated[tuple[Line, ...], Field(min_length=2, max_length=2)] = ("BEAM0", "BEAM1")
    mode: Literal["rx"] = "rx"
    bias: None = None


class Adar1000Iio:
    """Connecting only reads. Changed values are written and read back, and then each chip loads."""

    acknowledgement = "read back from Linux's driver"

    def __init__(self, settings: Adar1000IioSettings, link: Link, context: Context) -> None:
        check_banks(context.banks, len(settings.chips))
        if len(set(settings.chips)) < len(settings.chips):
            raise ValueError("chips: give each chip's own label")
        self._settings, self._context = settings, context
        self._iio, self._is_phaser = (
            IioClient(link, settings.timeout_s),
            isinstance(settings, PhaserSettings),
        )
        self._gains = settings.gain_values(context.banks.get("attenuator"))
        self._biases = settings.biases(len(settings.chips))
        self._side = "INPUT" if settings.mode == "rx" else "OUTPUT"
        self._setup = _SETUP | (_PHASER_SETUP if self._is_phaser else {})
        self._chips: list[str] = []
        self._held: dict[tuple[str, str], float] | None = None
        self._enabled = False

    def connect(self) -> str:
        self._held, labels = None, self._settings.chips
        self._iio.connect()
        names = _PHASER_NAMES if self._is_phaser else {}
        self._chips = [self._iio.find(each, names.get(each, each)).id for each in labels]
        for chip in self._chips:
            self._iio.number(chip, _TOKEN)
        kind = "ADALM-PHASER" if self._is_phaser else "ADAR1000"
        return f"{kind} with {', '.join(labels)} ({self._settings.mode}) through iiod"

    def start(self) -> None:
        self._set_up()
        self.make_safe()

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        self._context.check_codes(codes)
        if self._held is None:
            self._set_up()
        held, self._held, wanted = self._held or {}, None, self._values(codes)
        for (chip, attribute), value in wanted.items():
            if held.get((chip, attribute)) != value:
                self._put(chip, attribute, value)
        self._check_tokens()
        for chip in self._chips:
            self._iio.write(chip, f"{self._settings.mode}_load_spi", 1)
        if not self._enabled:
            self._switch(1)
        self._held, self._enabled = wanted, True

    def confirm(self) -> None:
        held, self._held = self._held, None
        self._check_tokens()
        self._held = held

    def make_safe(self) -> None:
        self._enabled = False
        self._switch(0)

    def close(self) -> None:
        self._held = None
        self._iio.close()

    def _set_up(self) -> None:
        self._held, self._enabled, iio = None, False, self._iio
        if not self._chips:
            self.connect()
        for chip, bias in zip(self._chips, self._biases, strict=True):
            self._set_bias(chip, bias)
            # A reset shows only once the token is there, so the bias is then set again.
            iio.set(chip, _TOKEN, self._setup[_TOKEN])
            self._set_bias(chip, bias)
        if self._is_phaser:
            lines = iio.find("one-bit-adc-dac", "gpios")
            for channel in lines.outputs:
                label = iio.read(lines.id, f"OUTPUT {channel} label").upper()
                if label in _PHASER_LINES:
                    iio.set(lines.id, f"OUTPUT {channel} raw", _PHASER_LINES[label])
        is_sending = self._settings.mode == "tx"
        for chip in self._chips:
            own = {"rx_en" if is_sending else "tx_en": 0, "tr_spi": int(is_sending)}
            channels = {f"{self._side} voltage{each} powerdown": 0 for each in range(4)}
            for attribute, value in (self._setup | own | channels).items():
                if attribute != _TOKEN:
                    iio.set(chip, attribute, value)
        self._check_tokens()
        self._held = {}

    def _set_bias(self, chip: str, bias: Bias) -> None:
        for key, codes in (voltages := bias.codes()).items():
            part, state, _ = key.split("_")
            for channel, code in enumerate(codes):
                place = f"OUTPUT voltage{channel} " * (part == "pa")
                self._iio.set(chip, f"{place}{part}_bias_{state}", code)
        outputs = {
            "bias_ctrl": 1,
            "lna_bias_out_enable": int("lna_on_v" in voltages),
            "bias_enable": 1,
        }
        for attribute, value in outputs.items() if voltages else ():
            self._iio.set(chip, attribute, value)

    def _values(self, codes: Mapping[str, Sequence[int]]) -> dict[tuple[str, str], float]:
        shift, values = 7 - self._context.banks["phase"].bits, dict[tuple[str, str], float]()
        for index, code in enumerate(codes["phase"]):
            chip, channel = self._chips[index // 4], f"{self._side} voltage{index % 4}"
            gain = self._gains[codes["attenuator"][index] if "attenuator" in codes else 0]
            # `attenuation` is the register's own bit, which is set to bypass the attenuator.
            values[chip, f"{channel} attenuation"] = gain // _BYPASS_BIT
            values[chip, f"{channel} hardwaregain"] = gain % _BYPASS_BIT
            values[chip, f"{channel} phase"] = (code << shift) * _PHASE_STEP_DEG
        return values

    def _put(self, chip: str, attribute: str, value: float) -> None:
        self._iio.write(chip, attribute, value)
        held = self._iio.number(chip, attribute)
        # One revision of Linux's driver shows a gain code as minus so many thousandths.
        if abs(held - value) > 0.01 and not (
            attribute.endswith("gain") and round(-1000 * held) == value
        ):
            raise DeviceError(
                f"{self._iio.name} holds {held:g} in {chip}'s `{attribute}`, not {value}"
            )

    def _switch(self, on: int) -> None:
        for chip in self._chips:
            self._iio.set(chip, f"{self._settings.mode}_en", on)

    def _check_tokens(self) -> None:
        for chip, label in zip(self._chips, self._settings.chips, strict=True):
            if self._iio.number(chip, _TOKEN) != self._setup[_TOKEN]:
                raise DeviceError(f"ADAR1000 {label} has lost its settings; check its power")


def _emulate(settings: Adar1000IioSettings, world: World) -> Emulator:
    gains = settings.gain_values(world.context.banks.get("attenuator"))
    return emulated_board(settings.chips, settings.mode, gains, world)


DRIVER = Driver(Adar1000IioSettings, Adar1000Iio, _emulate, "tcp", ChipKeys.attenuation_db)
PHASER = Driver(PhaserSettings, Adar1000Iio, _emulate, "tcp", ChipKeys.attenuation_db)
