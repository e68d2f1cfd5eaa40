"""[positioner]: which axes the mount has, how far each may go, and what moves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.spec import Flag, Number, Positive, Spec, parse
from beamctl.model.units import Document
from beamctl.range.geometry import mount_named
from beamctl.range.mounts import AXIS_UNITS, AZIMUTH, MOUNTS, Axis, Mount
from beamctl_drivers import Axis as DriverAxis
from beamctl_drivers import PositionerSettings

_Angle = Annotated[Number, Field(ge=-720, le=720)]
_Place = Annotated[Number, Field(ge=-1e5, le=1e5)]


class FixedProbe(Spec):
    driver: str = "none"
    probe_deg: Annotated[Number, Field(ge=-90, le=90)] = 0.0
    cut_phi_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0


@dataclass(frozen=True)
class Mounting:
    """One axis. The instrument with this `role` moves it, or with no role it stands at `low`.

    `low`, `high` and `zero` are the instrument's own readings.
    """

    role: str | None
    axis: DriverAxis
    low: float
    high: float
    zero: float = 0.0
    reverse: bool = False


class _AxisKeys(Spec):
    axis: Annotated[str, Field(max_length=8)] | None = None
    reverse: Flag = False


class _TurningKeys(_AxisKeys):
    min_deg: _Angle = -180.0
    max_deg: _Angle = 180.0
    boresight_deg: _Angle = 0.0
    tolerance_deg: Annotated[Number, Field(gt=0, le=5)] | None = None
    speed_deg_per_s: Positive | None = None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_deg >= self.max_deg:
            raise ValueError("`min_deg` must be below `max_deg`")
        return self

    def mounting(self, name: Axis, role: str, own: PositionerSettings) -> Mounting:
        pace = self.tolerance_deg or own.tolerance_deg, self.speed_deg_per_s or own.speed_deg_per_s
        axis = DriverAxis(name, "deg", *pace, self.axis)
        return Mounting(role, axis, self.min_deg, self.max_deg, self.boresight_deg, self.reverse)


class _SlidingKeys(_AxisKeys):
    min_mm: _Place
    max_mm: _Place
    centre_mm: _Place = 0.0
    tolerance_mm: Annotated[Number, Field(gt=0, le=50)] = 0.1
    speed_mm_per_s: Positive = 50.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_mm >= self.max_mm:
            raise ValueError("`min_mm` must be below `max_mm`")
        return self

    def mounting(self, name: Axis, role: str, own: PositionerSettings) -> Mounting:
        axis = DriverAxis(name, "mm", self.tolerance_mm, self.speed_mm_per_s, self.axis)
        return Mounting(role, axis, self.min_mm, self.max_mm, self.centre_mm, self.reverse)


@dataclass(frozen=True)
class MountTables:
    """A [positioner] table taken apart: a table for each instrument, and each axis's own keys."""

    mount: Mount
    instruments: dict[str, Document]
    _axes: dict[Axis, tuple[str, _TurningKeys | _SlidingKeys | None]]

    def mountings(self, settings: Mapping[str, PositionerSettings]) -> dict[Axis, Mounting]:
        """The axes, given each instrument's settings. Azimuth's keys are among those."""
        made = {}
        for name, (role, keys) in self._axes.items():
            own = settings[role]
            keys = keys or _TurningKeys(
                **own.model_dump(include=set(_TurningKeys.model_fields) - {"axis"})
            )
            made[name] = keys.mounting(name, role, own)
        return made


def fixed_mounting(probe: FixedProbe) -> Mounting:
    return Mounting(None, DriverAxis("azimuth", "deg", 0.0, 1.0), probe.probe_deg, probe.probe_deg)


def split_positioner(table: Mapping[str, Any]) -> MountTables:
    """An axis whose table names a `driver` has its own instrument, and the rest share the first."""
    tables = {key for key in AXIS_UNITS if isinstance(table.get(key), Mapping)}
    shared = {key: value for key, value in table.items() if key not in ("mount", *tables)}
    try:
        mount = mount_named(table.get("mount", AZIMUTH.name))
    except InputError as error:
        raise InputError(f"positioner.mount: {error}") from None
    names = list(mount.axes)
    if "probe" in tables:
        names.append("probe")
    for name in tables:
        if name == "azimuth":
            raise InputError("positioner.azimuth: its keys go in [positioner] itself; move them")
        if name not in names:
            having = " or ".join(f'"{each.name}"' for each in MOUNTS.values() if name in each.axes)
            raise InputError(
                f"positioner.{name}: this mount has no such axis; set `mount` to {having}"
            )
    instruments = {"positioner": {"driver": "grbl"} | shared if mount.is_planar else shared}
    axes: dict[Axis, tuple[str, Any]] = {}
    for name in names:
        own, place, role = table[name] if name in tables else {}, f"positioner.{name}", "positioner"
        kind = _TurningKeys if AXIS_UNITS[name] == "deg" else _SlidingKeys
        keys = ({"min_deg": -90, "max_deg": 90} if name == "elevation" else {}) | dict(own)
        if "driver" in keys and name != names[0]:
            for_axis_only = kind.model_fields.keys() - PositionerSettings.model_fields.keys()
            role = place
            instruments[role] = {key: keys[key] for key in keys.keys() - for_axis_only}
            keys = {key: keys[key] for key in keys.keys() & kind.model_fields.keys()}
        axes[name] = role, None if name == "azimuth" else parse(kind, keys, place)
    return MountTables(mount, instruments, axes)
