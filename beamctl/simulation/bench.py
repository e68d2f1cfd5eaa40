"""Emulated instruments round the physics, each at the far end of its own wire."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from beamctl.config.bench import Bench
from beamctl.config.instrument_keys import BeamformerKeys, PositionerKeys, ReceiverKeys
from beamctl.simulation.physics import Physics
from beamctl_drivers.clock import Clock, SimulatedClock
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import HAS_PSEUDO_TERMINALS, DirectLink, PtyHost, TcpHost
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.emulators.shift_register import ShiftRegisterEmulator
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.emulators.vna import PnaEmulator
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.serial_port import SerialLink
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.links.visa import VisaLink


@dataclass(frozen=True)
class Wiring:
    """Each instrument's settings and the link to it."""

    beamformer: tuple[BeamformerKeys, Link]
    receiver: tuple[ReceiverKeys, Link]
    positioner: tuple[PositionerKeys, Link]
    clock: Clock


class SimulatedBench:
    def __init__(self, bench: Bench) -> None:
        keys = bench._keys
        self._beamformer = keys.beamformer or BeamformerKeys(port="")
        self._receiver = keys.receiver or ReceiverKeys(resource="")
        self._positioner = keys.positioner or PositionerKeys()
        self._offset_deg = keys.simulation.turntable_offset_deg
        self.clock = SimulatedClock(keys.simulation.speed)
        self.physics = Physics(bench._array, keys.simulation)
        self.chips = ShiftRegisterEmulator(self._beamformer.chain(bench._array))
        limits = (self._positioner.min_deg, self._positioner.max_deg)
        self.turntable = Turntable(self.clock, limits_deg=limits)
        self.bridge = BusPirateEmulator(self.chips, self.clock, self._beamformer.baud)
        self.analyser = PnaEmulator(self._transmission, self.clock)
        self.rotator = RotctldEmulator(self.turntable)

    def wire(self, stack: ExitStack, direct: bool = False) -> Wiring:
        """Hosts the emulators until `stack` closes. `direct` links skip the operating system."""
        serial: Link = DirectLink(self.bridge, "the emulated bridge")
        visa: Link = DirectLink(self.analyser, "the emulated analyser")
        tcp: Link = DirectLink(self.rotator, "the emulated turntable")
        if not direct:
            if HAS_PSEUDO_TERMINALS:
                serial = SerialLink(stack.enter_context(PtyHost(self.bridge)).port)
            visa = VisaLink(stack.enter_context(TcpHost(self.analyser)).visa_resource)
            tcp = TcpLink("127.0.0.1", stack.enter_context(TcpHost(self.rotator)).port)
        return Wiring(
            (self._beamformer, serial), (self._receiver, visa), (self._positioner, tcp), self.clock
        )

    def _transmission(self, frequencies_hz: Sequence[float], rf_on: bool) -> list[complex]:
        mount = self._positioner
        turned = self.turntable.angle_deg - mount.boresight_deg
        # With an offset the table reads that much more than the true angle.
        angle = (-turned if mount.reverse else turned) - self._offset_deg
        return [
            self.physics.reading(
                rf_on * self.physics.field(self.chips.codes, frequency, angle, mount.cut_phi_deg),
                frequency,
                self.clock.now(),
            )
            for frequency in frequencies_hz
        ]
