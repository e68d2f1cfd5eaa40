"""Instrument drivers and their emulators. They know codes, bytes, hertz and degrees.

The names in `__all__` are what a third-party driver may use; every submodule is private.
"""

from beamctl_drivers.driver import Bank, Context, Driver, World
from beamctl_drivers.emulators.hosts import line_session
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Axis, Beamformer, Link, Positioner, Receiver
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import wait_for_arrival
from beamctl_drivers.settings import BeamformerSettings, PositionerSettings, ReceiverSettings

__all__ = [
    "Axis",
    "Bank",
    "Beamformer",
    "BeamformerSettings",
    "Context",
    "DeviceError",
    "DeviceTimeoutError",
    "Driver",
    "FatalDeviceError",
    "LineChannel",
    "Link",
    "Positioner",
    "PositionerSettings",
    "Receiver",
    "ReceiverSettings",
    "World",
    "line_session",
    "wait_for_arrival",
]
