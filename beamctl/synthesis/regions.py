"""`[[nulls]]`, `[[sidelobes]]` and `[[masks]]` as typed, and the zones that they stand for."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.directions import format_towards
from beamctl.model.geometry import is_line
from beamctl.model.spec import Direction, Level, Number, Spec
from beamctl.model.units import UV, Floats, theta_phi
from beamctl.model.zones import CosecantSquared, Ellipse, Segment, Zone, cut_segment, footprint

_Angle = Annotated[Number, Field(ge=-90, le=90)]
_Radius = Annotated[Number, Field(ge=1e-6, le=2)]
_Decibels = Annotated[Number, Field(ge=-200, le=60)]


class Null(Spec):
    direction_deg: Direction
    depth_db: Level | None = None
    width_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0

    def zone(self, key: str, positions: Floats, beam: UV) -> Zone:
        theta, phi = theta_phi(self.direction_deg)
        low, high = np.clip(theta + np.array([-0.5, 0.5]) * self.width_deg, -90, 90)
        segment = _seen_by(positions, cut_segment(phi, low, high), key)
        description = f"the null at {format_towards(self.direction_deg)}"
        return Zone(key, description, "null", (segment,), upper_db=self.depth_db)


class _Region(Spec):
    cut_phi_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    from_deg: _Angle | None = None
    to_deg: _Angle | None = None

    def _check_place(self, radius_key: str) -> None:
        given = self.given(radius_key, "cut_phi_deg", "from_deg", "to_deg")
        if given != [radius_key] and (radius_key in given or given[-2:] != ["from_deg", "to_deg"]):
            raise ValueError(f"give either `{radius_key}`, or `from_deg` and `to_deg` in a cut")
        if self.from_deg is not None and self.to_deg is not None and self.from_deg > self.to_deg:
            raise ValueError("`from_deg` must not be above `to_deg`")

    def _place(
        self, key: str, positions: Floats, disc: Ellipse | None
    ) -> tuple[str, tuple[Segment, ...], Ellipse | None]:
        if disc is not None:
            if not disc.inside and disc.radii[0] >= 1 + np.hypot(*disc.centre):
                raise InputError(f"{key}: nothing visible lies so far from the beam; use less")
            side = "inside" if disc.inside else "outside"
            return f"{side} radius {disc.radii[0]:g}", *footprint(disc, positions)
        assert self.from_deg is not None and self.to_deg is not None
        phi = self.cut_phi_deg or 0.0
        segment = _seen_by(positions, cut_segment(phi, self.from_deg, self.to_deg), key)
        where = f"from {self.from_deg:g}° to {self.to_deg:g}°" + (f" at φ {phi:g}°" if phi else "")
        return where, (segment,), None


class Sidelobes(_Region):
    outside_radius: _Radius | None = None
    max_db: Level | None = None

    @model_validator(mode="after")
    def _is_one_place(self) -> Self:
        self._check_place("outside_radius")
        return self

    def zone(self, key: str, positions: Floats, beam: UV) -> Zone:
        radius = self.outside_radius
        disc = Ellipse(beam, (radius, radius), inside=False) if radius else None
        where, segments, area = self._place(key, positions, disc)
        return Zone(key, f"the level {where}", "sidelobes", segments, area, self.max_db)


class Mask(_Region):
    """Its levels keep their sign, since a shaped beam may ripple above the beam direction's."""

    inside_radius: _Radius | None = None
    shape: Literal["flat", "cosecant_squared"] = "flat"
    min_db: _Decibels | None = None
    max_db: _Decibels | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        self._check_place("inside_radius")
        if not self.given("min_db", "max_db"):
            raise ValueError("give `min_db`, `max_db` or both")
        if self.min_db is not None and self.max_db is not None and self.min_db >= self.max_db:
            raise ValueError("`min_db` must be below `max_db`; a mask's levels keep their sign")
        if self.shape != "flat" and (self.from_deg or 0) * (self.to_deg or 0) <= 0:
            raise ValueError("a cosecant-squared mask needs a cut on one side of boresight")
        return self

    def zone(self, key: str, positions: Floats, beam: UV) -> Zone:
        radius, law = self.inside_radius, None
        disc = Ellipse(beam, (radius, radius), inside=True) if radius else None
        where, segments, area = self._place(key, positions, disc)
        if self.shape == "cosecant_squared":
            if np.hypot(*beam) == 0:
                raise InputError(
                    f"{key}: set `steer_deg` to where the cosecant-squared law is 0 dB"
                )
            law = CosecantSquared(float(np.hypot(*beam)))
        description = f"the {'level' if law is None else 'error'} {where}"
        return Zone(key, description, "mask", segments, area, self.max_db, self.min_db, law)


def zones_of(
    positions: Floats, beam: UV, **listed: Sequence[Null | Sidelobes | Mask]
) -> tuple[Zone, ...]:
    return tuple(
        region.zone(f"{name}[{index}]", positions, beam)
        for name, regions in listed.items()
        for index, region in enumerate(regions)
    )


def _seen_by(positions: Floats, segment: Segment, key: str) -> Segment:
    if is_line(positions) and (segment.start[1] or segment.end[1]):
        raise InputError(f"{key}: a line along x is judged in the φ = 0 cut; use signed angles")
    return segment
