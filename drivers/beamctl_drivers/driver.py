"""How a driver presents itself: its settings, how to build it, and how to emulate its device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Axis, Instrument, Link
from beamctl_drivers.settings import LinkSettings

Wire: TypeAlias = Literal["serial", "visa", "tcp"]
# S21 at each frequency, given whether the source is on.
Transmission: TypeAlias = Callable[[Sequence[float], bool], Sequence[complex]]


@dataclass(frozen=True)
class Bank:
    """One kind of control as the hardware has it. `step` is in degrees, dB or seconds."""

    channels: int
    bits: int
    step: float | None = None
    safe_code: int = 0


@dataclass(frozen=True)
class Context:
    """`banks` has the keys "phase", "attenuator" and "delay", where the bench has those.

    `axes` are those that a positioner is to move. A driver that `shares_beamformer` gets a
    `beamformer_link`: a connection of its own to the beamformer's address.
    """

    banks: Mapping[str, Bank] = field(default_factory=dict)
    clock: Clock = REAL_CLOCK
    axes: tuple[Axis, ...] = ()
    beamformer_link: Link | None = None

    def safe_codes(self) -> dict[str, list[int]]:
        return {kind: [bank.safe_code] * bank.channels for kind, bank in self.banks.items()}

    def check_codes(self, codes: Mapping[str, Sequence[int]]) -> None:
        given = {kind: len(each) for kind, each in codes.items()}
        needed = {kind: bank.channels for kind, bank in self.banks.items()}
        if given != needed:
            raise FatalDeviceError(f"the hardware needs {needed} codes, not {given}")
        for kind, bank in self.banks.items():
            if not 0 <= min(codes[kind]) <= max(codes[kind]) < 1 << bank.bits:
                raise FatalDeviceError(f"a {kind} code does not fit in {bank.bits} bits")


@dataclass(frozen=True)
class World:
    """What an emulator acts on. A beamformer's writes into `codes`, by control and channel.

    A positioner's has one of `turntables` for each of its axes, and `turntable` is the first.
    """

    context: Context
    codes: dict[str, list[int]]
    turntable: Turntable
    transmission: Transmission
    frequency_hz: float
    turntables: tuple[Turntable, ...] = ()
    # What the probe's ports `v` and `h` receive, where the receiver has `channels`.
    ports: Mapping[str, Transmission] = field(default_factory=dict)
    # The transmission through only some of the hardware's channels.
    of_channels: Callable[[Sequence[int]], Transmission] | None = None
    # What the emulators of one bench have in common, by any names that they choose.
    shared: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Driver:
    """`build` does no I/O, and raises ValueError for settings that do not fit the bench.

    `wire` is the link that its emulator is reached by, unless the bench file names another.
    `attenuation_db` gives each attenuator code's real loss, where the steps are uneven.
    A positioner whose `most_axes` is above 1 has `move_axes`.
    """

    settings: type[LinkSettings]
    build: Callable[[Any, Link, Context], Instrument]
    emulate: Callable[[Any, World], Emulator] | None = None
    wire: Wire = "serial"
    attenuation_db: Callable[[Any, Bank], Sequence[float]] | None = None
    most_axes: int = 1
    shares_beamformer: bool = False
