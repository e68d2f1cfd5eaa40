"""The three instruments of a bench, and what is known of their state."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from beamctl.config.bench import Bench
from beamctl.errors import HardwareError
from beamctl.lab.mount import reached_angle, table_angle
from beamctl.model.controls import codes_document
from beamctl.model.setting import Setting
from beamctl.model.units import Document
from beamctl.simulation.bench import Wiring
from beamctl_drivers.beamformers.shift_register import ShiftRegisterBeamformer
from beamctl_drivers.bridges.bus_pirate import BusPirate
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Beamformer, Instrument, Positioner, Receiver
from beamctl_drivers.positioners.arrival import Arrival
from beamctl_drivers.positioners.rotctld import Rotctld
from beamctl_drivers.receivers.scpi_vna import ScpiVna


class Station:
    """One thread drives it; any may read `status`. `applied` is None while codes are unknown."""

    def __init__(self, bench: Bench, wiring: Wiring) -> None:
        self.bench, self.array = bench, bench._array
        self.applied: Setting | None = None
        self.angle_deg: float | None = None
        self.identities: dict[str, str] = {}
        chips, link = wiring.beamformer
        bridge = BusPirate(link, chips.timeout_s, chips.boot_s)
        self._beamformer: Beamformer = ShiftRegisterBeamformer(bridge, chips.chain(bench._array))
        self.radio, link = wiring.receiver
        self._receiver: Receiver = ScpiVna(
            link, self.radio.power_dbm, self.radio.if_bandwidth_hz, self.radio.timeout_s
        )
        self.mount, link = wiring.positioner
        arrival = Arrival(
            self.mount.tolerance_deg, self.mount.settle_s, self.mount.stall_s, wiring.clock
        )
        self._positioner: Positioner = Rotctld(link, arrival, self.mount.timeout_s)

    def connect(self, stack: ExitStack) -> None:
        instruments: dict[str, Instrument] = {
            "beamformer": self._beamformer,
            "receiver": self._receiver,
            "positioner": self._positioner,
        }
        for role, instrument in instruments.items():
            stack.callback(_close_quietly, instrument)
            with _faults_of(role):
                self.identities[role] = instrument.connect()

    def apply(self, setting: Setting) -> None:
        self.applied = None
        with _faults_of("beamformer"):
            self._beamformer.write({kind: codes.tolist() for kind, codes in setting.codes.items()})
        self.applied = setting

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        """Returns the angle that the turntable confirmed."""
        self.angle_deg = None
        with _faults_of("positioner"):
            reading = self._positioner.move_to(table_angle(self.mount, angle_deg), checkpoint)
        self.angle_deg = reached_angle(self.mount, angle_deg, reading)
        return self.angle_deg

    def read(self) -> list[complex]:
        with _faults_of("receiver"):
            return self._receiver.read()

    @contextmanager
    def radiating(self, frequencies_hz: Sequence[float]) -> Iterator[None]:
        """RF is on inside the block. However it ends, the turntable stops and RF goes off."""
        try:
            with _faults_of("receiver"):
                self._receiver.start(frequencies_hz)
            yield
        except BaseException as error:
            if problems := self._make_safe():
                raise HardwareError(f"{error}. Then {problems}") from error
            raise
        if problems := self._make_safe():
            raise HardwareError(problems)

    def status(self) -> Document:
        applied = self.applied
        return {
            "bench": self.bench.name,
            "simulated": self.bench.simulated,
            "frequency_hz": self.bench.frequency_hz,
            "elements": self.bench._array.size,
            "instruments": {role: {"identity": name} for role, name in self.identities.items()},
            "angle_deg": self.angle_deg,
            "beam": applied and {"name": applied.name} | codes_document(applied.codes),
        }

    def _make_safe(self) -> str:
        problems = []
        for doubt, stop in [
            ("the turntable may still be moving", self._positioner.stop),
            ("RF may still be on", self._receiver.stop),
        ]:
            try:
                stop()
            except DeviceError as error:
                problems.append(f"{doubt}: {error}")
        return "; ".join(problems)


@contextmanager
def _faults_of(role: str) -> Iterator[None]:
    try:
        yield
    except DeviceError as error:
        raise HardwareError(f"{role}: {error}") from error


def _close_quietly(instrument: Instrument) -> None:
    with suppress(DeviceError):
        instrument.close()
