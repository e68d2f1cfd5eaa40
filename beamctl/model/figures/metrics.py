"""The figures of a pattern, refined between samples."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model import array_factor
from beamctl.model.directions import azimuth_elevation, format_towards, in_front
from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.figures.directivity import mean_intensity
from beamctl.model.figures.filling import sidelobes_of
from beamctl.model.figures.line_lobes import Lobes, line_lobes
from beamctl.model.figures.lobes import HALF_POWER, climb, half_power_span, lobe_end
from beamctl.model.figures.plane_lobes import level_at, plane_lobes
from beamctl.model.pattern import Pattern, extent, varies_along_u_only
from beamctl.model.units import UV, Document, Floats, asin_deg, to_db


@dataclass(frozen=True)
class Metrics:
    """A figure that does not exist is None. docs/conventions.md defines each."""

    peak_deg: float | tuple[float, float]
    sidelobe_db: float | None
    beamwidth_deg: float | None
    directivity_dbi: float
    efficiency: float
    cross_beamwidth_deg: float | None = None
    difference_null_db: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    expected_sidelobe_db: float | None = None

    @property
    def summary(self) -> str:
        parts = [f"peak at {format_towards(self.peak_deg)}"]
        for key in ("directivity_dbi", "beamwidth_deg", "sidelobe_db"):
            if (value := getattr(self, key)) is not None:
                parts.append(f"{FIGURES[key].label.lower()} {FIGURES[key].amount(value)}")
        return ", ".join(parts)

    def to_dict(self) -> Document:
        peak = list(self.peak_deg) if isinstance(self.peak_deg, tuple) else self.peak_deg
        return asdict(self) | {"peak_deg": peak}


@dataclass(frozen=True)
class Aim:
    """Where a beam points. A difference beam has its null there, and a lobe on each side.

    `others` are further beams that are meant, and so are no sidelobes.
    """

    direction: UV
    difference_axis: UV | None = None
    others: tuple[UV, ...] = ()


def find_lobes(pattern: Pattern, aim: Aim | None) -> Lobes:
    starts = None if aim is None else [aim.direction, *aim.others]
    if aim is not None and aim.difference_axis is not None:
        axis = np.array(aim.difference_axis)
        offset = axis * 0.6 / max(np.ptp(pattern.positions_wavelengths @ axis), 1.0)
        sides = np.array(aim.direction) + np.outer([1, -1], offset)
        starts = [(float(u), float(v)) for u, v in sides]
    return (line_lobes if varies_along_u_only(pattern) else plane_lobes)(pattern, starts)


def infer_aim(pattern: Pattern) -> Aim:
    """The highest lobe; or the null beside it, if a like lobe of opposite sign lies beyond."""
    lobes = find_lobes(pattern, None)
    top = np.array(lobes.tops[0])
    centred = pattern.positions_wavelengths.mean(axis=0)
    for axis in np.eye(2)[extent(pattern) > 0]:
        for side in (axis, -axis):
            way = top + np.outer(np.linspace(0, 3.5 / (extent(pattern) @ axis), 701), side)
            way = way[np.linalg.norm(way, axis=1) <= 1]
            if len(way) < 3:
                continue
            field = pattern.field(*way.T) * array_factor.phasors(-way @ centred)
            levels = np.abs(field)
            null = lobe_end(levels, 0, 1, lobes.peak * HALF_POWER)
            falling = np.flatnonzero(np.diff(levels[null:]) < 0)
            if falling.size:
                twin = field[null + falling[0]] / field[0]
                if twin.real < -0.8 and levels[null] < 0.2 * lobes.peak:
                    u, v = _bottom(pattern, way[null], way[1] - way[0]).tolist()
                    return Aim((u, v), (float(axis[0]), float(axis[1])))
    return Aim(lobes.tops[0])


def _bottom(pattern: Pattern, near: Floats, step: Floats) -> Floats:
    def depth(steps: Floats) -> Floats:
        return 1 / (level_at(pattern, near + steps * step) + 1e-300)

    return np.asarray(near + climb(depth, np.zeros((1, 1)), np.ones(1), 30)[0][0] * step)


def reference_direction(pattern: Pattern, aim: Aim) -> UV:
    """Where levels and efficiency are taken: the beam direction, or a difference beam's top."""
    return aim.direction if aim.difference_axis is None else find_lobes(pattern, aim).tops[0]


def efficiency(pattern: Pattern, direction: UV) -> float:
    """|Σ wₙ exp(j 2π (xₙ u + yₙ v))|² / (N Σ |wₙ|²)."""
    weights = pattern.weights
    row = array_factor.steering_matrix(pattern.positions_wavelengths, np.array(direction))
    return float(np.abs(row @ weights) ** 2 / (len(weights) * np.vdot(weights, weights).real))


def pattern_metrics(
    pattern: Pattern, aim: Aim | None = None, uncertainty: float | None = None
) -> Metrics:
    """`uncertainty` is the RMS error of each weight, as a share of it, where that is known."""
    aim = aim or infer_aim(pattern)
    lobes = find_lobes(pattern, aim)
    top = lobes.tops[0]
    line = varies_along_u_only(pattern)
    plane = 0.0 if line else scan_plane_rad(aim)
    difference = aim.difference_axis is not None
    null = level_at(pattern, np.array(aim.direction)) / lobes.peak
    azimuth, elevation = (np.round(azimuth_elevation(in_front(top)), 5) + 0.0).tolist()
    expected_db = None
    if uncertainty is not None and lobes.sidelobe is not None:
        filled = sidelobes_of(pattern, lobes.sidelobe, uncertainty)
        expected_db = float(to_db(filled.median_peak() / lobes.peak))
    return Metrics(
        peak_deg=round(asin_deg(top[0]), 6) + 0.0 if line else _theta_phi(top),
        sidelobe_db=None if lobes.sidelobe is None else float(to_db(lobes.sidelobe / lobes.peak)),
        beamwidth_deg=beamwidth_deg(pattern, top, plane),
        directivity_dbi=float(to_db(lobes.peak / np.sqrt(mean_intensity(pattern)))),
        efficiency=efficiency(pattern, top if difference else aim.direction),
        cross_beamwidth_deg=None if line else beamwidth_deg(pattern, top, plane + np.pi / 2),
        difference_null_db=float(to_db(null)) if difference else None,
        azimuth_deg=None if line else azimuth,
        elevation_deg=None if line else elevation,
        expected_sidelobe_db=expected_db,
    )


def scan_plane_rad(aim: Aim) -> float:
    """φ of the plane in which a planar array's beamwidth is taken."""
    u, v = aim.difference_axis or aim.direction
    return float(np.arctan2(v, u)) if np.hypot(u, v) > 1e-5 else 0.0


def beamwidth_deg(pattern: Pattern, top: UV, phi_rad: float) -> float | None:
    """Half-power width along the great circle that leaves `top` towards `phi_rad`."""
    from scipy.optimize import brentq

    centre = np.array([*top, np.sqrt(max(1 - top[0] ** 2 - top[1] ** 2, 0))])
    heading = np.array([np.cos(phi_rad), np.sin(phi_rad), 0])
    tangent = heading - (heading @ centre) * centre
    if np.linalg.norm(tangent) < 1e-6:
        return None
    tangent /= np.linalg.norm(tangent)
    horizon = np.arctan2(tangent[2], centre[2]) + np.array([-np.pi / 2, np.pi / 2])

    def level(angles: Floats) -> Floats:
        points = np.outer(np.cos(angles), centre[:2]) + np.outer(np.sin(angles), tangent[:2])
        return level_at(pattern, points)

    step = min(0.06 / max(extent(pattern).max(), 1e-9), 0.005)
    reach = 48
    while True:
        angles = np.unique(np.clip(np.arange(-reach, reach + 1) * step, *horizon))
        levels, middle = level(angles), int(np.abs(angles).argmin())
        half = levels[middle] * HALF_POWER
        first, last = (lobe_end(levels, middle, way, half) for way in (-1, 1))
        cut_short = (first == 0 and angles[0] > horizon[0]) or (
            last == len(angles) - 1 and angles[-1] < horizon[1]
        )
        if not cut_short:
            break
        reach *= 4
    span = half_power_span(levels, first, middle, last, levels[middle])
    if span is None:
        return None

    def excess(angle: float) -> float:
        # The margin keeps a sample that lies exactly at half power inside the bracket.
        return float(level(np.array([angle]))[0] - half * (1 - 1e-12))

    left = brentq(excess, angles[span[0] - 1], angles[span[0]])
    right = brentq(excess, angles[span[1]], angles[span[1] + 1])
    return float(np.degrees(right - left))


def _theta_phi(top: UV) -> tuple[float, float]:
    theta = round(asin_deg(float(np.hypot(*top))), 5)
    phi = float(np.degrees(np.arctan2(top[1], top[0]))) if theta > 1e-3 else 0.0
    return theta, round(phi, 5) + 0.0
