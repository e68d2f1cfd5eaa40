"""An ADALM-PHASER as its two iiods show it: the board's devices, and its Pluto.

The attributes are those that Linux's drivers give, on top of the same chips that SPI drives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from beamctl_drivers.beamformers.adar1000_tables import PHASE_REGISTERS
from beamctl_drivers.driver import World
from beamctl_drivers.emulators.adar1000 import Adar1000Chip
from beamctl_drivers.emulators.iiod import Attribute, Device, IiodEmulator

# Each attribute's register and mask. With a third entry, it is held inverted.
_FIELDS: dict[str, tuple[int, ...]] = {
    **{f"rx_{name}_enable": (0x2E, 1 << at) for at, name in enumerate(("vga", "vm", "lna"))},
    **{f"tx_{name}_enable": (0x2F, 1 << at) for at, name in enumerate(("vga", "vm", "drv"))},
    **{
        name: (0x31, 1 << at)
        for at, name in enumerate(
            [
                "pol",
                "tr_spi",
                "tr_source",
                "sw_drv_en_pol",
                "sw_drv_en_tr",
                "rx_en",
                "tx_en",
                "sw_drv_tr_state",
            ]
        )
    },
    "lna_bias_on": (0x2D, 0xFF),
    "lna_bias_off": (0x4A, 0xFF),
    "lna_bias_out_enable": (0x30, 0x10),
    "bias_enable": (0x30, 0x20, True),
    "bias_ctrl": (0x30, 0x40),
    "bias_current_rx_lna": (0x34, 0x0F),
    "bias_current_rx": (0x35, 0x7F),
    "bias_current_tx": (0x36, 0x7F),
    "bias_current_tx_drv": (0x37, 0x07),
    "sequencer_enable": (0x38, 0x04),
    "bias_mem_enable": (0x38, 0x20, True),
    "beam_mem_enable": (0x38, 0x40, True),
}
# The first gain register, the first phase register, and the channel enables.
_SIDES = {"INPUT": (0x10, 0x14, 0x2E), "OUTPUT": (0x1C, 0x20, 0x2F)}
_LINES = [
    "DIV_S0",
    "RX_LOAD",
    "TR",
    "DIV_S1",
    "DIV_S2",
    "DIV_MR",
    "VCTRL_1",
    "VCTRL_2",
    "TX_SW",
    "BURST",
]
_RAMP_SETTINGS = [
    "delay-start-word",
    "delay-clk-sel-pfd-x-clk1-enable",
    "delay-start-enable",
    "ramp-delay-enable",
    "txdata-trigger-delay-enable",
    "single-full-triangle-enable",
    "txdata-trigger-enable",
]
_RAMPS = (
    "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
)
# Counts of the converter for a transmission of 1, and those of its noise and its offset.
_COUNTS, _NOISE_COUNTS, _DC_COUNTS = 1.2e4, 1.5, 20
# The second input's gain, over the first's.
_IMBALANCE = 0.92 * np.exp(0.6j)


@dataclass
class Scene:
    """What the board and the Pluto share. The source starts at the bench's frequency."""

    source_hz: float
    source_is_on: bool = True
    wander_hz: float = 20e3
    synthesizer: Device = field(default_factory=lambda: Device("adf4159"))
    lines: dict[str, Attribute] = field(default_factory=dict)
    chips: list[Adar1000Chip] = field(default_factory=list)

    @property
    def oscillator_hz(self) -> float:
        """Zero unless the synthesizer is on, steady, and switched through to the mixers."""
        held = {name.split()[-1]: each.value for name, each in self.synthesizer.attributes.items()}
        is_through = all(self.lines[f"VCTRL_{each}"].value == "1" for each in (1, 2))
        is_steady = (held["powerdown"], held["ramp_mode"]) == ("0", "disabled")
        return 4 * float(held["frequency"]) * (is_through and is_steady)


def scene_of(world: World) -> Scene:
    scene: Scene = world.shared.setdefault("phaser", Scene(world.frequency_hz))
    return scene


def emulated_board(
    labels: Sequence[str], mode: str, gains: Sequence[int], world: World
) -> IiodEmulator:
    scene = scene_of(world)
    scene.chips = [Adar1000Chip(place, mode, gains, world) for place in range(len(labels))]
    scene.lines = {label: Attribute() for label in _LINES}
    lines = Device("one-bit-adc-dac", {"INPUT voltage0 label": Attribute("MUXOUT")})
    lines.attributes["INPUT voltage0 raw"] = Attribute()
    for at, (label, level) in enumerate(scene.lines.items()):
        lines.attributes[f"OUTPUT voltage{at} label"] = Attribute(label)
        lines.attributes[f"OUTPUT voltage{at} raw"] = level
    tuning = {"frequency": "3000000000", "powerdown": "0", "ramp_mode": "disabled"}
    tuning |= {f"frequency_deviation_{each}": "0" for each in ("range", "step", "time")}
    scene.synthesizer.attributes = {
        **{f"OUTPUT altvoltage0 {name}": Attribute(value) for name, value in tuning.items()},
        "OUTPUT altvoltage0 ramp_mode_available": Attribute(_RAMPS),
        **{f"DEBUG adi,{name}": Attribute() for name in _RAMP_SETTINGS},
    }
    chips = [
        Device(f"adar1000_{at}", _attributes_of(chip), label)
        for at, (label, chip) in enumerate(zip(labels, scene.chips, strict=True))
    ]

    def reset() -> None:
        for chip in scene.chips:
            chip.write(0, 0x81)
        for line in scene.lines.values():
            line.value = "0"

    monitor = Device("ad7291", {"INPUT temp0 raw": Attribute("149")})
    return IiodEmulator([lines, monitor, scene.synthesizer, *chips[::-1]], reset)


def emulated_pluto(world: World, reference_input: int | None = None) -> IiodEmulator:
    """Each input has one chip's elements; or with a reference, one has the whole array."""
    scene, rng, radio = scene_of(world), np.random.default_rng(0), Device("ad9361-phy")

    def reset() -> None:
        values = {"OUTPUT altvoltage0 frequency": "2400000000"}
        values |= {
            "INPUT voltage0 sampling_frequency": "30720000",
            "INPUT voltage0 rf_bandwidth": "18000000",
        }
        for channel in ("voltage0", "voltage1"):
            values[f"INPUT {channel} gain_control_mode"] = "slow_attack"
            values[f"INPUT {channel} hardwaregain"] = "71.000000 dB"
            values[f"OUTPUT {channel} hardwaregain"] = "-10.000000 dB"
        radio.attributes = {name: Attribute(value) for name, value in values.items()}

    def number(name: str) -> float:
        return float(radio.attributes[name].value.split()[0])

    def capture(count: int) -> bytes:
        rate_hz = number("INPUT voltage0 sampling_frequency")
        scene.source_hz += rng.normal(0, scene.wander_hz)
        offset_hz = scene.oscillator_hz - scene.source_hz - number("OUTPUT altvoltage0 frequency")
        samples = _NOISE_COUNTS * rng.normal(size=(count, 4)).view(complex) + _DC_COUNTS
        if scene.source_is_on and abs(offset_hz) < number("INPUT voltage0 rf_bandwidth") / 2:
            gains = [10 ** (number(f"INPUT voltage{each} hardwaregain") / 20) for each in (0, 1)]
            tone = np.exp(2j * np.pi * (offset_hz / rate_hz * np.arange(count) + rng.random()))
            samples += _COUNTS * np.outer(
                tone, np.conj(_inputs(world, scene, reference_input)) * gains
            )
        world.context.clock.sleep(count / rate_hz)
        return bytes(np.clip(samples.view(float).round(), -2048, 2047).astype("<i2").tobytes())

    reset()
    channels = {f"INPUT voltage{each} calibscale": Attribute("1") for each in range(4)}
    return IiodEmulator([radio, Device("cf-ad9361-lpc", channels, capture=capture)], reset)


def _inputs(world: World, scene: Scene, reference_input: int | None) -> list[complex]:
    if reference_input is not None:
        [whole] = world.transmission([scene.source_hz], True)
        return [0.05j, whole] if reference_input == 1 else [whole, 0.05j]
    assert world.of_channels is not None
    halves = [
        world.of_channels(range(4 * at, 4 * at + 4))([scene.source_hz], True)[0] * chip.is_live
        for at, chip in enumerate(scene.chips)
    ]
    return [halves[0], halves[1] * _IMBALANCE]


def _attributes_of(chip: Adar1000Chip) -> dict[str, Attribute]:
    attributes = {name: _bits(chip, *own) for name, own in _FIELDS.items()}
    for side, (gain, phase, enables) in _SIDES.items():
        for at in range(4):
            own = {
                "hardwaregain": _bits(chip, gain + at, 0x7F),
                "attenuation": _bits(chip, gain + at, 0x80),
                "powerdown": _bits(chip, enables, 0x40 >> at, True),
                "phase": _phase(chip, phase + 2 * at),
            }
            if side == "OUTPUT":
                own |= {
                    "pa_bias_on": _bits(chip, 0x29 + at, 0xFF),
                    "pa_bias_off": _bits(chip, 0x46 + at, 0xFF),
                }
            attributes |= {f"{side} voltage{at} {name}": each for name, each in own.items()}

    def access(text: str) -> None:
        if len(numbers := [int(each, 0) for each in text.split()]) == 2:
            chip.write(*numbers)

    return attributes | {
        "rx_load_spi": Attribute(show=str, store=lambda _: chip.write(0x28, 1)),
        "tx_load_spi": Attribute(show=str, store=lambda _: chip.write(0x28, 2)),
        "reset": Attribute(show=str, store=lambda _: chip.write(0, 0x81)),
        "DEBUG direct_reg_access": Attribute(show=str, store=access),
    }


def _bits(chip: Adar1000Chip, register: int, mask: int, inverted: int = False) -> Attribute:
    unit = mask & -mask

    def store(text: str) -> None:
        value = (int(float(text)) ^ inverted) * unit & mask
        chip.write(register, chip.registers[register] & ~mask | value)

    return Attribute(show=lambda: (chip.registers[register] & mask) // unit ^ inverted, store=store)


def _phase(chip: Adar1000Chip, register: int) -> Attribute:
    def show() -> str:
        pair = chip.registers[register], chip.registers[register + 1]
        return f"{PHASE_REGISTERS.index(pair) * 360 / 128 if pair in PHASE_REGISTERS else 0:f}"

    def store(text: str) -> None:
        for offset, value in enumerate(PHASE_REGISTERS[round(float(text) * 128 / 360) % 128]):
            chip.write(register + offset, value)

    return Attribute(show=show, store=store)
