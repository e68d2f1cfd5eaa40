"""Parts of visible space with bounds on the level there: nulls, sidelobe regions and masks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Bools, Floats, from_db, heading_of

# A curve: points [..., 2] from a parameter in [0, 1].
Curve: TypeAlias = Callable[[Floats], Floats]
_EDGE = 1e-9


@dataclass(frozen=True)
class Segment:
    start: UV
    end: UV

    def at(self, share: Floats) -> Floats:
        return np.asarray(self.start + share[..., None] * np.subtract(self.end, self.start))


@dataclass(frozen=True)
class Ellipse:
    """The visible directions inside it, or outside."""

    centre: UV
    radii: UV
    inside: bool

    def at(self, share: Floats) -> Floats:
        turn = 2 * np.pi * share
        return np.asarray(self.centre + np.stack([np.cos(turn), np.sin(turn)], -1) * self.radii)

    def radius_of(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm((points - self.centre) / self.radii, axis=-1))

    def holds(self, points: Floats) -> Bools:
        beyond = (self.radius_of(points) - 1) * (1 if self.inside else -1)
        return np.asarray((beyond <= _EDGE) & (np.linalg.norm(points, axis=-1) <= 1 + _EDGE))


HORIZON = Ellipse((0.0, 0.0), (1.0, 1.0), inside=True)


@dataclass(frozen=True)
class CosecantSquared:
    """Power falling as 1 / sin²θ, from 1 in the beam direction."""

    beam_sine: float

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.beam_sine / np.maximum(np.linalg.norm(points, axis=-1), 1e-9))


@dataclass(frozen=True)
class Gaussian:
    """Half power on the given ellipse."""

    half_power: Ellipse

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(2 ** (-(self.half_power.radius_of(points) ** 2) / 2))


@dataclass(frozen=True)
class Zone:
    """Bounds are relative to the field in the beam direction, times `law` where there is one.

    A sidelobe zone or null without `upper_db` is to be made as low as it can be. A `shape` has
    bounds that the method aims for, but which are no limit of the user's.
    """

    key: str
    description: str
    role: Literal["null", "sidelobes", "mask", "shape"]
    segments: tuple[Segment, ...] = ()
    area: Ellipse | None = None
    upper_db: float | None = None
    lower_db: float | None = None
    law: CosecantSquared | Gaussian | None = None
    # Where the zone is a further beam, the level that it is meant to have.
    level_db: float | None = None

    @property
    def is_minimised(self) -> bool:
        return self.role == "sidelobes" and self.upper_db is None

    def scale(self, points: Floats) -> Floats:
        return np.ones(points.shape[:-1]) if self.law is None else self.law(points)

    def bounds(self, points: Floats) -> tuple[Floats, Floats]:
        """The least and greatest field allowed."""
        lower = 0.0 if self.lower_db is None else from_db(self.lower_db)
        upper = np.inf if self.upper_db is None else from_db(self.upper_db)
        return lower * self.scale(points), upper * self.scale(points)

    def holds(self, points: Floats) -> Bools:
        """For an area, or for segments along the u axis."""
        if self.area is not None:
            return self.area.holds(points)
        held = np.zeros(points.shape[:-1], bool)
        for segment in self.segments:
            low, high = sorted((segment.start[0], segment.end[0]))
            held |= (points[..., 0] >= low - _EDGE) & (points[..., 0] <= high + _EDGE)
        return held

    def curves(self, positions: Floats, per_lobe: float) -> list[tuple[Curve, int]]:
        """Its segments, or its area's edges; and how many samples each needs."""
        if self.area is not None:
            size = np.ptp(positions, axis=0).max()
            return [
                (edge.at, int(per_lobe * (2 * np.pi * max(edge.radii) * size + 2)))
                for edge in (self.area, HORIZON)
            ]
        curves: list[tuple[Curve, int]] = []
        for segment in self.segments:
            lobes = np.ptp(positions @ np.subtract(segment.end, segment.start))
            single = segment.start == segment.end
            curves.append((segment.at, 1 if single else int(per_lobe * (lobes + 1)) + 2))
        return curves

    def outline(self, positions: Floats, per_lobe: float) -> Floats:
        """Rows of (u, v) along its curves."""
        curves = self.curves(positions, per_lobe)
        points = np.vstack([np.zeros((0, 2)), *(at(np.linspace(0, 1, n)) for at, n in curves)])
        return points if self.area is None else points[self.area.holds(points)]


def cut_segment(phi_deg: float, from_deg: float, to_deg: float) -> Segment:
    heading = heading_of(np.radians(phi_deg)).round(15)
    (u0, v0), (u1, v1) = np.outer(np.sin(np.radians([from_deg, to_deg])), heading).tolist()
    return Segment((u0, v0), (u1, v1))


def footprint(ellipse: Ellipse, positions: Floats) -> tuple[tuple[Segment, ...], Ellipse | None]:
    """A zone's `segments` and `area`. A line array is judged along u alone."""
    if not is_line(positions):
        return (), ellipse
    low, high = ellipse.centre[0] - ellipse.radii[0], ellipse.centre[0] + ellipse.radii[0]
    spans = [(max(low, -1), min(high, 1))] if ellipse.inside else [(-1, low), (high, 1)]
    return tuple(Segment((a, 0.0), (b, 0.0)) for a, b in spans if a <= b), None
