"""Asking about a positioner's zero, whenever it may have moved since the last measurement.

One that cannot home counts from wherever it stood when its controller started, and opening a port
restarts most controllers. So it must now read what it read when it was left.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from beamctl.errors import AbortedError, DaemonError, HardwareError, InputError
from beamctl.lab.station import Station
from beamctl.store.positions import PositionStore
from beamctl_drivers.interfaces import CountingPositioner
from beamctl_drivers.positioners.arrival import MEND_ZERO


class ZeroWatch:
    def __init__(self, station: Station, store: PositionStore) -> None:
        self._station, self._store = station, store
        roles = {each.role for each in station.positioners.values() if not each.device.is_absolute}
        # Benches may share a table, so it is known by its driver alone.
        chosen = station.bench.instruments.chosen
        self._names = {role: f"{role} {chosen[role].settings.driver}" for role in sorted(roles)}

    @contextmanager
    def moving(self, zeroed: bool) -> Iterator[None]:
        """Refuses a doubtful zero unless it was `zeroed`, and notes where the block leaves it."""
        station = self._station
        # An emulated table starts at zero, and must not disturb the record of a real one.
        names = {} if station.bench.simulated else self._names
        left = self._store.read() if names else {}
        for role, name in names.items():
            if name in left and not zeroed:
                self._check(role, left[name])
        for role in self._names if zeroed else names:
            if isinstance(station.instruments[role].device, CountingPositioner):
                station.instruments[role].call(lambda device: device.trust_zero())
        for role, name in names.items():
            station.readings[role] = self._readings(role)
            self._store.write(name, None)
        try:
            yield
        except AbortedError:
            for role in names.keys() - station.readings.keys():
                with suppress(HardwareError):
                    if isinstance(station.instruments[role].device, CountingPositioner):
                        station.readings[role] = self._readings(role)
            raise
        finally:
            with suppress(DaemonError):
                for role, name in names.items():
                    self._store.write(name, station.readings.get(role))

    def _check(self, role: str, then: list[float] | None) -> None:
        if then is None:
            raise InputError(
                f"{role}: it was last seen on the move, so its zero may be lost; {MEND_ZERO}"
            )
        axes, now = self._station.bench.instruments.context(role).axes, self._readings(role)
        for axis, before, after in zip(axes, then, now, strict=False):
            if abs(after - before) > 2 * axis.tolerance:
                raise InputError(
                    f"{role}: its {axis.name} axis was left at {before:g} and now reads {after:g}, "
                    f"so its zero has moved; {MEND_ZERO}"
                )

    def _readings(self, role: str) -> list[float]:
        """A driver that cannot be asked reads zero until this daemon has moved it."""
        station = self._station
        if isinstance(station.instruments[role].device, CountingPositioner):
            return list(station.instruments[role].call(lambda device: device.readings()))
        return station.readings.get(role, [0.0] * len(station.bench.instruments.context(role).axes))
