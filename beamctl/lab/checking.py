"""Talks to each instrument and says what is wrong. Nothing moves, and RF stays off."""

from contextlib import suppress

from beamctl.lab.station import Station
from beamctl.model.units import Document
from beamctl_drivers import DeviceError, Receiver


def check_station(station: Station) -> Document:
    """Connecting afresh may reset the array, so its codes are unknown afterwards."""
    station.applied, station.array_state = None, "unknown"

    def try_settings(receiver: Receiver) -> None:
        receiver.set_rf(False)
        try:
            receiver.configure([station.bench.frequency_hz], station.power_dbm(None))
        finally:
            with suppress(DeviceError):
                receiver.restore()

    for role, instrument in station.instruments.items():
        instrument.forget()
        with suppress(DeviceError):
            instrument.once(try_settings if role == "receiver" else lambda _: None)
    instruments = station.status()["instruments"]
    return {
        "ok": all(each["ok"] for each in instruments.values()),
        "simulated": station.bench.simulated,
        "instruments": instruments,
    }
