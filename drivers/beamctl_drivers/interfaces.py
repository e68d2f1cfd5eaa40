"""What beamctl asks of a driver. Every method raises DeviceError when it fails.

After a failure beamctl calls `connect` and tries again, so a driver need not retry by itself.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


class Link(Protocol):
    """A byte pipe. A read gives all that was asked for, or raises DeviceTimeoutError."""

    name: str

    def recover(self) -> bool:
        """Makes the link usable. True if no earlier reply can still arrive on it.

        A working serial port stays open, because opening one resets many controllers.
        """

    def close(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, timeout_s: float) -> bytes: ...

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes: ...

    def discard(self, quiet_s: float) -> bytes:
        """Takes whatever arrives, until nothing has for `quiet_s`."""


class Instrument(Protocol):
    def connect(self) -> str:
        """Gets in step with the instrument and returns its identity. Nothing may move."""

    def close(self) -> None: ...


class SpiBridge(Instrument, Protocol):
    def transfer(self, data: bytes, read_count: int = 0, line: int | None = None) -> bytes:
        """One frame in SPI mode 0, MSB first, for one of its `Lines` or its own chip select."""

    def confirm(self) -> None:
        """Raises if the bridge has gone, or shows signs of a reset."""


class Beamformer(Instrument, Protocol):
    @property
    def acknowledgement(self) -> str:
        """How far a write is confirmed, in a few words for the user."""

    def write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """Sets every channel. The keys are "phase", "attenuator" and "delay"."""

    def confirm(self) -> None:
        """Raises if there is any sign that the last codes written no longer hold."""

    def make_safe(self) -> None: ...


class Receiver(Instrument, Protocol):
    @property
    def has_phase(self) -> bool: ...

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        """Sets up for readings at these rising frequencies."""

    def set_rf(self, on: bool) -> None: ...

    def read(self) -> list[complex]:
        """One fresh reading of the field at each frequency."""

    def restore(self) -> None:
        """Puts back the settings that `configure` changed."""


@runtime_checkable
class StoringReceiver(Protocol):
    """A receiver that keeps its sweep, so that the next beam can be sent while it is fetched."""

    def sweep(self) -> Callable[[], list[complex]]:
        """Measures, and gives the function that fetches what `read` would have given."""


@runtime_checkable
class MultiChannelReceiver(Protocol):
    """A receiver whose `read` gives every channel's reading at one frequency, then the next."""

    @property
    def channel_names(self) -> Sequence[str]: ...


@runtime_checkable
class ConfirmingBeamformer(Protocol):
    def confirm_and_write(self, codes: Mapping[str, Sequence[int]]) -> None:
        """Does `confirm` and then `write`, in less time than the two calls would take."""


class Positioner(Instrument, Protocol):
    @property
    def is_absolute(self) -> bool:
        """Whether its zero is the same after a power cut."""

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        """Returns the angle read back at rest. `checkpoint` is called often, and may raise."""

    def stop(self) -> None: ...


@dataclass(frozen=True)
class Axis:
    """One axis of a positioner. `tolerance` and `speed_per_s` are in its `unit`, "deg" or "mm".

    `letter` is what the bench file says that the controller calls it.
    """

    name: str
    unit: str
    tolerance: float
    speed_per_s: float
    letter: str | None = None


@runtime_checkable
class MultiAxisPositioner(Protocol):
    def move_axes(self, targets: Sequence[float], checkpoint: Callable[[], None]) -> list[float]:
        """Does what `move_to` does, for all the axes of the driver's `Context` at once."""


@runtime_checkable
class LimitedPositioner(Protocol):
    def refusal(self, targets: Sequence[float]) -> str | None:
        """Why it cannot be sent to these readings, as far as is known without any I/O."""


@runtime_checkable
class CountingPositioner(Protocol):
    """One that may count from wherever it stood when it started."""

    def readings(self) -> list[float]:
        """What each axis now reads."""

    def trust_zero(self) -> None:
        """Takes its present zero to be right, even if it has restarted."""


@runtime_checkable
class StartingBeamformer(Protocol):
    def start(self) -> None:
        """Sets up what must be right before any beam, such as bias. Only a daemon calls it."""


@dataclass(frozen=True)
class Condition:
    """A receiver's state of error `correction` in words, and any `warnings` on its readings."""

    correction: str | None = None
    warnings: tuple[str, ...] = ()


@runtime_checkable
class ReportingReceiver(Protocol):
    @property
    def condition(self) -> Condition:
        """As found since the last `configure`."""


@runtime_checkable
class SearchingReceiver(Protocol):
    def find_source(self) -> float:
        """The frequency of a source that runs free. The receiver must be configured."""
