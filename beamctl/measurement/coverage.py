"""Where a beam and its nulls lie in a cut, and whether the cut's stops can show them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.model.figures.lobes import HALF_POWER, lobe_around, local_maxima
from beamctl.model.figures.metrics import Aim
from beamctl.model.figures.plane_lobes import level_at
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Pattern, extent
from beamctl.model.units import UV, Floats, asin_deg, heading_of, to_db
from beamctl.model.zones import Segment, Zone

MIN_SAMPLES = 5
# Some stop must come within this share of the main lobe's top.
_NEAREST_STOP = 0.5
# Directions this many lobes apart count as one.
SAME_DIRECTION = 0.02
# A wide null is read this many times for each lobe's width.
NULL_STOPS_PER_LOBE = 4


@dataclass(frozen=True, eq=False)
class BeamSweep:
    """A stand-in for a cut, at a fixed probe: the magnitudes of beams steered to `angles_deg`."""

    angles_deg: Floats
    magnitudes: Floats
    frequency_hz: float

    def cut(self, angles_deg: ArrayLike, phi_deg: float = 0.0) -> Floats:
        return np.asarray(
            np.interp(np.asarray(angles_deg, float), self.angles_deg, self.magnitudes)
        )


@dataclass(frozen=True, eq=False)
class BeamInCut:
    """A predicted beam as one plane shows it. `levels` are its magnitudes at dense `angles_deg`.

    Its main lobe there runs from `low_deg` to `high_deg` and rises to `top`. `peak` is what levels
    are drawn against: the beam's own peak, which may lie out of the plane, or any higher lobe.
    """

    phi_deg: float
    angles_deg: Floats
    levels: Floats
    aimed_deg: float
    is_difference: bool
    low_deg: float
    high_deg: float
    top: float
    peak: float
    # The φ of a plane that does pass through the beam, if this one does not.
    better_phi_deg: float | None

    @property
    def within_db(self) -> float:
        """How far under the highest lobe to look for the main one, since a grating lobe may win."""
        return 3.0 + float(to_db(self.levels.max()) - to_db(self.top))

    def miss(self, angles_deg: Floats) -> str | None:
        """Says how these stops miss the beam and what to measure instead, if they do."""
        if self.better_phi_deg is not None:
            if abs(np.sin(np.radians(self.better_phi_deg - self.phi_deg))) < 1e-3:
                return (
                    f"the φ = {self.phi_deg:g}° cut misses the beam, for it runs along the null "
                    "between its lobes; measure, and steer, in the plane across them"
                )
            below = max(float(to_db(self.peak) - to_db(self.levels.max())), 0)
            rise = f" and stays {below:.0f} dB under its peak" * (1 <= below < 100)
            return (
                f"the φ = {self.phi_deg:g}° cut misses the beam{rise}; turn the array to "
                f"φ = {self.better_phi_deg:.4g}° and set `cut_phi_deg`, or steer within the cut"
            )
        own = angles_deg[(angles_deg >= self.low_deg) & (angles_deg <= self.high_deg)]
        if np.any(np.interp(own, self.angles_deg, self.levels) >= _NEAREST_STOP * self.top):
            return None
        return (
            f"the measured angles miss the beam, which lies from {self.low_deg:.1f}° to "
            f"{self.high_deg:.1f}°; measure across it in finer steps"
        )


def dense_cut(pattern: Pattern | BeamSweep, phi_deg: float) -> tuple[Floats, Floats]:
    """Angles over ±90° that resolve every lobe, and the magnitudes there."""
    if isinstance(pattern, BeamSweep):
        return pattern.angles_deg, pattern.magnitudes
    angles = np.linspace(-90, 90, 2 * int(max(900, 25 * extent(pattern).max())) + 1)
    return angles, np.abs(pattern.cut(angles, phi_deg))


def beam_in_cut(pattern: Pattern | BeamSweep, aim: Aim, phi_deg: float) -> BeamInCut:
    angles, levels = dense_cut(pattern, phi_deg)
    heading, direction = heading_of(np.radians(phi_deg)), np.array(aim.direction)
    is_difference = bool(aim.difference_axis and abs(heading @ aim.difference_axis) > 0.5)
    sine = float(heading @ direction)
    is_fan = isinstance(pattern, Pattern) and is_line(pattern.positions_wavelengths)
    if is_fan and abs(direction[0]) < abs(heading[0]):
        # A line's beam is a cone round its axis, which a slanting plane meets further out.
        direction = heading * (sine := float(direction[0] / heading[0]))
    low, high, top = _main_lobe(angles, levels, asin_deg(sine), is_difference)
    own_peak, better = top, None
    is_along = aim.difference_axis is None or abs(heading @ aim.difference_axis) > 0.999
    if isinstance(pattern, Pattern) and not (is_along and np.allclose(direction, sine * heading)):
        own_peak = _peak_near(pattern, direction, aim.difference_axis)
        if top < HALF_POWER * own_peak:
            is_broadside = aim.difference_axis is not None and np.hypot(*direction) < 1e-6
            towards = aim.difference_axis if aim.difference_axis and is_broadside else aim.direction
            better = phi_through(towards)
    peak = max(own_peak, float(levels.max()), 1e-300)
    return BeamInCut(
        phi_deg, angles, levels, asin_deg(sine), is_difference, low, high, top, peak, better
    )


def phi_through(point: UV) -> float:
    """The φ, from -90° to 90°, of the cut that passes through a direction."""
    return (float(np.degrees(np.arctan2(point[1], point[0]))) + 90) % 180 - 90


def lobe_width(positions_wavelengths: Floats, phi_deg: float) -> float:
    """The width of a sidelobe along a cut, in sin θ: one over the aperture that the cut sees."""
    return 1 / max(float(np.ptp(positions_wavelengths @ heading_of(np.radians(phi_deg)))), 1.0)


def span_in_cut(segment: Segment, positions: Floats, phi_deg: float) -> tuple[float, float] | None:
    """The least and greatest sin θ of a segment that lies in the cut; None if it does not."""
    heading, ends = heading_of(np.radians(phi_deg)), np.array([segment.start, segment.end])
    aside = np.abs(ends @ [-heading[1], heading[0]]).max()
    if aside > SAME_DIRECTION * lobe_width(positions, phi_deg + 90) / 4:
        return None
    low, high = sorted((ends @ heading).tolist())
    return low, high


def null_angles_deg(nulls: list[Zone], positions: Floats, phi_deg: float) -> list[float]:
    """The angles to stop at, so as to read each null that lies in the cut."""
    angles = []
    for segment in (segment for zone in nulls for segment in zone.segments):
        if span := span_in_cut(segment, positions, phi_deg):
            lobes = (span[1] - span[0]) / lobe_width(positions, phi_deg)
            steps = 2 * int(np.ceil(lobes * NULL_STOPS_PER_LOBE / 2))
            angles += (
                np.degrees(np.arcsin(np.clip(np.linspace(*span, steps + 1), -1, 1)))
                .round(4)
                .tolist()
            )
    return angles


def _main_lobe(
    angles: Floats, levels: Floats, aimed_deg: float, is_difference: bool
) -> tuple[float, float, float]:
    """The predicted main lobe's first and last angle, and its height."""
    start = int(np.abs(angles - aimed_deg).argmin())
    seeds = [start]
    if is_difference:
        maxima = local_maxima(levels)
        seeds = [*maxima[maxima < start][-1:], *maxima[maxima >= start][:1]]
    lobes = np.array([lobe_around(levels, int(each)) for each in seeds])
    first, last = lobes.min(), lobes.max()
    return float(angles[first]), float(angles[last]), float(levels[first : last + 1].max())


def _peak_near(pattern: Pattern, direction: Floats, difference_axis: UV | None) -> float:
    """The highest level along the way that a beam squints, or across a difference beam's lobes."""
    if difference_axis is None:
        points = np.outer(np.linspace(0.8, 1.25, 181), direction)
    else:
        lobe = 1 / max(float(np.ptp(pattern.positions_wavelengths @ difference_axis)), 1.0)
        points = direction + np.outer(np.linspace(-2, 2, 81) * lobe, difference_axis)
    return float(level_at(pattern, points).max())
