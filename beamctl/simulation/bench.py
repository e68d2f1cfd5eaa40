"""Emulated instruments round the physics, each at the far end of its own wire."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.simulation.physics import Physics
from beamctl.simulation.room import Room
from beamctl_drivers import Link, World
from beamctl_drivers.clock import Clock, SimulatedClock
from beamctl_drivers.driver import Transmission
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
from beamctl_drivers.links.visa import visa_link


class _LooseAxis(Turntable):
    """An axis with backlash. `angle_deg` is the motor's, which is all that is reported."""

    def __init__(
        self, clock: Clock, speed: float, limits: tuple[float, float], play_deg: float
    ) -> None:
        super().__init__(clock, speed, limits)
        self._slack_deg = play_deg / 2
        self._load_at_departure_deg = 0.0

    @property
    def load_deg(self) -> float:
        """The load stays where it is until the motor has taken up the slack."""
        motor, slack = self.angle_deg, self._slack_deg
        return min(max(self._load_at_departure_deg, motor - slack), motor + slack)

    def move_to(self, angle_deg: float, speed_deg_per_s: float | None = None) -> None:
        self._load_at_departure_deg = self.load_deg
        super().move_to(angle_deg, speed_deg_per_s)


class SimulatedBench:
    """While `standard_dbi` is set, an antenna with that gain at each frequency is on the mount."""

    def __init__(self, bench: LoadedBench, clock: Clock | None = None) -> None:
        self._instruments = instruments = bench.instruments
        errors = bench.keys.simulation
        self._frequency_hz = bench.frequency_hz
        self._offset_deg = errors.turntable_offset_deg
        self.clock = clock or SimulatedClock(errors.speed)
        self.physics = Physics(bench.array, errors, _true_room(bench))
        self._paths = lru_cache(1)(lambda **axes: self.physics.room.paths(axes))
        self.standard_dbi: Callable[[float], float] | None = None
        self.turntables = {
            name: _LooseAxis(
                self.clock,
                errors.turntable_deg_per_s if own.axis.unit == "deg" else own.axis.speed_per_s,
                (own.low, own.high),
                errors.play_deg if own.axis.unit == "deg" else 0.0,
            )
            for name, own in instruments.axes.items()
        }
        self.turntable = next(iter(self.turntables.values()))
        self.hardware_codes = {
            kind: [0] * bank.channels for kind, bank in instruments.banks.items()
        }
        # On a plain turntable, someone has turned the probe to suit the array.
        only = partial(self._transmission, None if len(self.turntables) == 1 else "v")
        ports = {port: partial(self._transmission, port) for port in ("v", "h")}
        self.shared: dict[str, Any] = {}
        self._phase = bench.array.controls.get("phase")
        self.emulators: dict[str, Emulator] = {}
        for role, choice in instruments.chosen.items():
            if choice.driver.emulate is None:
                raise InputError(f"{role}: the `{choice.settings.driver}` driver has no emulator")
            own = [
                self.turntables[name]
                for name, each in instruments.axes.items()
                if each.role == role
            ]
            context, first = instruments.context(role, self.clock), (own or [self.turntable])[0]
            world = World(
                context,
                self.hardware_codes,
                first,
                only,
                bench.frequency_hz,
                tuple(own),
                ports,
                self._of_channels,
                self.shared,
            )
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
        for name, role in self._instruments.wires().items():
            choice = self._instruments.chosen[role]
            emulator, settings = self.emulators[role], choice.settings
            named = {"serial": settings.port, "visa": settings.resource, "tcp": settings.address}
            wire = next((kind for kind, place in named.items() if place), choice.driver.wire)
            if direct or (wire == "serial" and not HAS_PSEUDO_TERMINALS):
                links[name] = DirectLink(emulator, f"the emulated {role}", wire == "serial")
            elif wire == "serial":
                links[name] = SerialLink(stack.enter_context(PtyHost(emulator)).port)
            else:
                host = stack.enter_context(TcpHost(emulator))
                links[name] = (
                    visa_link(host.visa_resource)
                    if wire == "visa"
                    else TcpLink("127.0.0.1", host.port)
                )
        return links

    def true_axes(self) -> dict[str, float]:
        """Where each axis really stands."""
        values: dict[str, float] = {
            name: (self.turntables[name].load_deg - own.zero) * (-1 if own.reverse else 1)
            if own.role
            else own.low
            for name, own in self._instruments.axes.items()
        }
        # With an offset the table reads that much more than the true angle.
        return values | {"azimuth": values.get("azimuth", self._offset_deg) - self._offset_deg}

    def far_field(
        self,
        directions: Floats,
        codes: Mapping[str, Sequence[int]] | None = None,
        frequency_hz: float | None = None,
    ) -> Complexes:
        """`Physics.far_field`, as warm as the array is now, and by default with its own codes."""
        hertz = frequency_hz or self._frequency_hz
        return self.physics.far_field(codes or self.codes, hertz, directions, self.clock.now())

    def _of_channels(self, places: Sequence[int]) -> Transmission:
        assert self._phase is not None
        own = np.isin(self._instruments.places["phase"], places)
        return partial(
            self._transmission, None, among=tuple(self._phase.spread(own, False).tolist())
        )

    def _transmission(
        self,
        port: str | None,
        frequencies_hz: Sequence[float],
        rf_on: bool,
        among: tuple[bool, ...] | None = None,
    ) -> list[complex]:
        physics, now = self.physics, self.clock.now()
        if self.standard_dbi is None:
            paths = self._paths(**self.true_axes())
            fields = physics.received(self.codes, frequencies_hz, paths, port, among, now).tolist()
        else:
            share = port in (None, self._first_port)
            fields = [
                share * physics.standard_antenna(self.standard_dbi(each)) for each in frequencies_hz
            ]
        return [
            physics.reading(rf_on * (field + physics.leakage(hertz)), hertz, now)
            for field, hertz in zip(fields, frequencies_hz, strict=True)
        ]

    @property
    def _first_port(self) -> str:
        """The one that a standard antenna is turned for."""
        return max(getattr(self._instruments.chosen["receiver"].settings, "channels", None) or "v")


def _true_room(bench: LoadedBench) -> Room:
    """The range is as the bench describes it, except where [simulation] says otherwise."""
    stated, errors = bench.geometry, bench.keys.simulation
    origin = stated.origin_m
    if errors.offset_m is not None:
        places = bench.array.positions_m
        x, y = (errors.offset_m[:2] - (places.min(axis=0) + places.max(axis=0)) / 2).tolist()
        origin = x, y, errors.offset_m[2]
    distance = errors.probe_distance_m or stated.distance_m
    flex_m = errors.cable_flex_deg / 360 * SPEED_OF_LIGHT / bench.frequency_hz
    mount, phi_deg = stated.mount.name, stated.cut_phi_deg
    return Room(mount, phi_deg, distance, origin, errors.echoes, errors.tilt_deg, flex_m)
