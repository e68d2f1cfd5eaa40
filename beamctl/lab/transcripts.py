"""What was said on each wire during a check: recorded by an owner, and replayed here."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field

from beamctl._version import __version__
from beamctl.lab.station import Station, try_out
from beamctl.model.units import Document
from beamctl_drivers import Axis, Bank, Context, DeviceError, DeviceTimeoutError, Link
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.registry import find_driver

FORMAT_VERSION = 1
_PLACES = {"port", "resource", "address", "visa_library"}


@dataclass
class RecordingLink:
    """`exchanges` holds each write, with all that was read before the next, as Latin-1 text."""

    link: Link
    exchanges: list[list[str]] = field(default_factory=lambda: [["", ""]])
    is_fresh: bool = False

    def __post_init__(self) -> None:
        self.name, self.has_messages = self.link.name, getattr(self.link, "has_messages", False)

    def recover(self) -> bool:
        self.is_fresh = self.link.recover()
        return self.is_fresh

    def close(self) -> None:
        self.link.close()

    def write(self, data: bytes) -> None:
        self.link.write(data)
        self.exchanges.append([data.decode("latin-1"), ""])

    def read(self, count: int, timeout_s: float) -> bytes:
        return self._kept(lambda: self.link.read(count, timeout_s))

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        return self._kept(lambda: self.link.read_until(terminator, timeout_s))

    def discard(self, quiet_s: float) -> bytes:
        return self._kept(lambda: self.link.discard(quiet_s))

    def _kept(self, read: Callable[[], bytes]) -> bytes:
        """A reply that was not as expected is the part that matters most, so it is kept too."""
        try:
            data = read()
        except DeviceTimeoutError:
            self.exchanges[-1][1] += bytes(getattr(self.link, "unread", b"")).decode("latin-1")
            raise
        self.exchanges[-1][1] += data.decode("latin-1")
        return data


class ReplayLink:
    """Gives the recorded replies, for as long as the driver sends what was sent then."""

    def __init__(self, name: str, recorded: Document) -> None:
        self.name, self.has_messages = name, recorded["has_messages"]
        self._is_fresh, self._left = recorded["is_fresh"], list(recorded["exchanges"])
        self._pending = self._left.pop(0)[1].encode("latin-1")

    def recover(self) -> bool:
        return bool(self._is_fresh)

    def close(self) -> None:
        pass

    def write(self, data: bytes) -> None:
        sent, reply = (each.encode("latin-1") for each in (self._left or [["", ""]]).pop(0))
        if data != sent:
            raise DeviceError(f"the driver sent {data!r}, where the transcript has {sent!r}")
        self._pending = reply

    def read(self, count: int, timeout_s: float) -> bytes:
        if not 0 <= count <= len(self._pending):
            raise DeviceTimeoutError(f"{self.name} did not answer")
        data, self._pending = self._pending[:count], self._pending[count:]
        return bytes(data)

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        end = self._pending.find(terminator)
        return self.read(end + len(terminator) * (end >= 0), timeout_s)

    def discard(self, quiet_s: float) -> bytes:
        return self.read(len(self._pending), quiet_s)


def transcript_of(station: Station, links: Mapping[str, RecordingLink]) -> Document:
    """The station's last check. Its instruments' addresses are left out."""
    bench, instruments = station.bench, {}
    for role, choice in bench.instruments.chosen.items():
        instruments[role] = station.instruments[role].status() | {
            "settings": choice.settings.model_dump(
                mode="json", exclude=_PLACES, exclude_unset=True
            ),
            "axes": [asdict(each) for each in bench.instruments.context(role).axes],
            "links": [
                {key: getattr(link, key) for key in ("has_messages", "is_fresh", "exchanges")}
                for name, link in links.items()
                if name.partition(" ")[0] == role
            ],
        }
    return {
        "format_version": FORMAT_VERSION,
        "beamctl": __version__,
        "simulated": bench.simulated,
        "frequency_hz": bench.frequency_hz,
        "banks": {kind: asdict(bank) for kind, bank in bench.instruments.banks.items()},
        "instruments": instruments,
    }


def replayed(transcript: Document) -> dict[str, str | None]:
    """Today's drivers on the recorded replies: each instrument's error, or None if it passes."""
    banks = {kind: Bank(**own) for kind, own in transcript["banks"].items()}
    errors: dict[str, str | None] = {}
    for role, own in transcript["instruments"].items():
        driver = find_driver(own["settings"]["driver"], role.partition(".")[0])
        assert driver is not None
        settings = driver.settings(**own["settings"])
        link, *more = (ReplayLink(role, each) for each in own["links"])
        axes = tuple(Axis(**each) for each in own["axes"])
        device = driver.build(settings, link, Context(banks, SimulatedClock(), axes, *more))
        try:
            device.connect()
            try_out(role, transcript["frequency_hz"], getattr(settings, "power_dbm", None), device)
            errors[role] = None
        except DeviceError as error:
            errors[role] = str(error)
    return errors
