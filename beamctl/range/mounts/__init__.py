"""The mounts that a bench can have. A new one is a file here, and its name in this list."""

from beamctl.range.mounts.base import AXIS_UNITS, Axis, Mount, Stop
from beamctl.range.mounts.scanner import SCANNER
from beamctl.range.mounts.turntables import AZ_OVER_EL, AZIMUTH, EL_OVER_AZ, ROLL_OVER_AZ

__all__ = ["AXIS_UNITS", "AZIMUTH", "AZ_OVER_EL", "MOUNTS", "Axis", "Mount", "Stop"]

_EVERY: tuple[Mount, ...] = (AZIMUTH, AZ_OVER_EL, EL_OVER_AZ, ROLL_OVER_AZ, SCANNER)
MOUNTS = {mount.name: mount for mount in _EVERY}
