"""Angles from the array's boresight ↔ the turntable's own readings."""

import math

from beamctl.config.instruments import FixedProbe
from beamctl.errors import InputError
from beamctl_drivers import PositionerSettings


def table_angle(mount: PositionerSettings | FixedProbe, angle_deg: float) -> float:
    """The reading to move to: a whole turn away, where only that lies within the limits."""
    if isinstance(mount, FixedProbe):
        if angle_deg != mount.probe_deg:
            raise InputError(
                f"angles: the probe is fixed at {mount.probe_deg:g}°; sweep the beam instead, with "
                "--steer -60:60:2"
            )
        return angle_deg
    wanted = mount.boresight_deg + (-angle_deg if mount.reverse else angle_deg)
    turns = 0
    if wanted < mount.min_deg:
        turns = math.ceil((mount.min_deg - wanted) / 360)
    elif wanted > mount.max_deg:
        turns = math.floor((mount.max_deg - wanted) / 360)
    if not mount.min_deg <= wanted + 360 * turns <= mount.max_deg:
        raise InputError(
            f"angles: {angle_deg:g}° needs the turntable at {wanted:g}°, outside its limits of "
            f"{mount.min_deg:g}° to {mount.max_deg:g}°; measure a narrower range"
        )
    return wanted + 360 * turns


def reached_angle(
    mount: PositionerSettings | FixedProbe, angle_deg: float, reading_deg: float
) -> float:
    """Where the array really stands, when it was sent to `angle_deg` and reads `reading_deg`."""
    miss = reading_deg - table_angle(mount, angle_deg)
    return round(angle_deg + (-miss if getattr(mount, "reverse", False) else miss), 6)
