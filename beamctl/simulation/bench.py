"""Emulated instruments round the physics, each at the far end of its own wire."""

from collections.abc import Sequence
from contextlib import ExitStack

from beamctl.config.bench import LoadedBench
from beamctl.config.instruments import FixedProbe
from beamctl.errors import InputError
from beamctl.simulation.physics import Physics
from beamctl_drivers import Context, Link, World
from beamctl_drivers.clock import Clock, SimulatedClock
from beamctl_drivers.emulators.hosts import (
    HAS_PSEUDO_TERMINALS,
    DirectLink,
    Emulator,
    PtyHost,
    TcpHost,
)
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.links.serial_port import SerialLink
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.links.visa import VisaLink


class SimulatedBench:
    def __init__(self, bench: LoadedBench, clock: Clock | None = None) -> None:
        self._instruments = instruments = bench.instruments
        errors, mount = bench.keys.simulation, instruments.mount
        self._offset_deg = errors.turntable_offset_deg
        self.clock = clock or SimulatedClock(errors.speed)
        self.physics = Physics(bench.array, errors)
        limits = (0.0, 0.0) if isinstance(mount, FixedProbe) else (mount.min_deg, mount.max_deg)
        self.turntable = Turntable(self.clock, errors.turntable_deg_per_s, limits)
        self.hardware_codes = {
            kind: [0] * bank.channels for kind, bank in instruments.banks.items()
        }
        context = Context(instruments.banks, self.clock)
        world = World(
            context, self.hardware_codes, self.turntable, self._transmission, bench.frequency_hz
        )
        self.emulators: dict[str, Emulator] = {}
        for role, choice in instruments.chosen.items():
            if choice.driver.emulate is None:
                raise InputError(f"{role}: the `{choice.settings.driver}` driver has no emulator")
            self.emulators[role] = choice.driver.emulate(choice.settings, world)

    @property
    def codes(self) -> dict[str, list[int]]:
        """What the hardware holds, by the bench's own channels."""
        places = self._instruments.places
        return {
            kind: [held[place] for place in places[kind]]
            for kind, held in self.hardware_codes.items()
        }

    def links(self, stack: ExitStack, direct: bool = False) -> dict[str, Link]:
        """Hosts the emulators until `stack` closes. `direct` links skip the operating system."""
        links: dict[str, Link] = {}
        for role, choice in self._instruments.chosen.items():
            emulator, settings = self.emulators[role], choice.settings
            named = {"serial": settings.port, "visa": settings.resource, "tcp": settings.address}
            wire = next((kind for kind, place in named.items() if place), choice.driver.wire)
            if direct or (wire == "serial" and not HAS_PSEUDO_TERMINALS):
                links[role] = DirectLink(emulator, f"the emulated {role}", wire == "serial")
            elif wire == "serial":
                links[role] = SerialLink(stack.enter_context(PtyHost(emulator)).port)
            else:
                host = stack.enter_context(TcpHost(emulator))
                links[role] = (
                    VisaLink(host.visa_resource)
                    if wire == "visa"
                    else TcpLink("127.0.0.1", host.port)
                )
        return links

    def _transmission(self, frequencies_hz: Sequence[float], rf_on: bool) -> list[complex]:
        mount, codes = self._instruments.mount, self.codes
        if isinstance(mount, FixedProbe):
            angle = mount.probe_deg
        else:
            angle = (self.turntable.angle_deg - mount.boresight_deg) * (-1 if mount.reverse else 1)
        # With an offset the table reads that much more than the true angle.
        angle -= self._offset_deg
        fields = (
            rf_on * self.physics.field(codes, hertz, angle, mount.cut_phi_deg)
            for hertz in frequencies_hz
        )
        return [
            self.physics.reading(field, hertz, self.clock.now())
            for field, hertz in zip(fields, frequencies_hz, strict=True)
        ]
