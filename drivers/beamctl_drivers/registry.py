"""Drivers by name: our own, then those of the `beamctl.drivers` entry point."""

from importlib import import_module
from importlib.metadata import entry_points

from beamctl_drivers.driver import Driver

_BUILT_IN = {
    "adar1000": "beamformers.adar1000",
    "adar1000_iio": "beamformers.adar1000_iio",
    "phaser": "beamformers.adar1000_iio:PHASER",
    "shift_register": "beamformers.shift_register",
    "text": "beamformers.text",
    "hp_vna": "receivers.hp_vna",
    "nanovna_v2": "receivers.nanovna_v2",
    "nanovna": "receivers.nanovna",
    "power": "receivers.power",
    "scpi_vna": "receivers.scpi_vna",
    "ets_lindgren": "positioners.ets_lindgren",
    "grbl": "positioners.grbl",
    "rotctld": "positioners.rotctld",
}
# These names mean another driver in another table.
_BY_ROLE = {("text", "positioner"): "positioners.text", ("phaser", "receiver"): "receivers.phaser"}


def driver_names() -> list[str]:
    return [*_BUILT_IN, *entry_points(group="beamctl.drivers").names]


def find_driver(name: str, role: str = "") -> Driver | None:
    """Raises ValueError for a third party's that cannot be loaded."""
    if name in _BUILT_IN:
        module, _, member = _BY_ROLE.get((name, role), _BUILT_IN[name]).partition(":")
        driver: Driver = getattr(import_module(f"beamctl_drivers.{module}"), member or "DRIVER")
        return driver
    for entry in entry_points(group="beamctl.drivers", name=name):
        try:
            loaded = entry.load()
        except Exception as error:  # Importing other people's code can raise anything.
            raise ValueError(f"the driver {entry.value} cannot be loaded: {error!r}") from error
        if not isinstance(loaded, Driver):
            raise ValueError(f"{entry.value} must be a beamctl_drivers.Driver")
        return loaded
    return None
