"""Values on the array's own axes ↔ the positioner's readings."""

import math

from beamctl.config.mounts import Mounting
from beamctl.errors import InputError

_OPTIONS = {"azimuth": "angles", "elevation": "elevations", "roll": "rolls"}


def reading_for(mount: Mounting, value: float) -> float:
    """The reading to move to: a whole turn away, where only that lies within the limits."""
    if mount.role is None:
        if value != mount.low:
            raise InputError(
                f"angles: the probe is fixed at {mount.low:g}°; sweep the beam instead, with "
                "--steer -60:60:2"
            )
        return value
    name, is_turning = mount.axis.name, mount.axis.unit == "deg"
    wanted, turns = mount.zero + (-value if mount.reverse else value), 0
    if is_turning and wanted < mount.low:
        turns = math.ceil((mount.low - wanted) / 360)
    elif is_turning and wanted > mount.high:
        turns = math.floor((mount.high - wanted) / 360)
    if not mount.low <= wanted + 360 * turns <= mount.high:
        unit, part = (
            "°" if is_turning else " mm",
            "turntable" if name == "azimuth" else f"{name} axis",
        )
        raise InputError(
            f"{_OPTIONS.get(name, name)}: {value:g}{unit} needs the {part} at {wanted:g}{unit}, "
            f"outside its limits of {mount.low:g}{unit} to {mount.high:g}{unit}; measure a "
            "narrower range"
        )
    return wanted + 360 * turns


def can_reach(mount: Mounting, value: float) -> bool:
    try:
        reading_for(mount, value)
    except InputError:
        return False
    return True


def run_up_from(mount: Mounting, reading: float, run_up: float) -> float:
    """The reading that lies `run_up` below this one on the array's axis, or else at the limit."""
    return min(max(reading + (run_up if mount.reverse else -run_up), mount.low), mount.high)


def is_below(mount: Mounting, reading: float, other: float) -> bool:
    """Whether the axis goes down, as the array counts, on its way to `reading` from `other`."""
    return reading > other if mount.reverse else reading < other


def value_reached(mount: Mounting, value: float, reading: float) -> float:
    """Where an axis really stands, when it was sent to `value` and gives this `reading`."""
    miss = reading - reading_for(mount, value)
    return round(value + (-miss if mount.reverse else miss), 6)
