"""What beamctl asks of a driver. Every method raises DeviceError when it fails."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol


class Link(Protocol):
    """A byte pipe. A read gives all that was asked for, or raises DeviceTimeoutError."""

    name: str

    def open(self) -> None: ...

    def close(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, timeout_s: float) -> bytes: ...

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes: ...


class Instrument(Protocol):
    def connect(self) -> str:
        """Opens the link, brings the instrument to a known state, and returns its identity."""

    def close(self) -> None: ...


class SpiBridge(Instrument, Protocol):
    def transfer(self, data: bytes, read_count: int = 0) -> bytes:
        """One frame in SPI mode 0, MSB first, with chip select low throughout."""


class Beamformer(Instrument, Protocol):
    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """Sets every channel. The keys are "phase", "attenuator" and "delay"."""


class Receiver(Instrument, Protocol):
    def start(self, frequencies_hz: Sequence[float]) -> None:
        """Sets up for readings at these rising frequencies, and switches RF on."""

    def read(self) -> list[complex]:
        """One fresh reading at each frequency."""

    def stop(self) -> None:
        """Switches RF off and puts back the settings that `start` changed."""


class Positioner(Instrument, Protocol):
    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        """Returns the angle read back at rest. `checkpoint` is called often, and may raise."""

    def stop(self) -> None: ...
