"""A measured pattern against the beam's own limits: its nulls, masks, sidelobe regions and width.

A limit is met or missed only if the readings say so beyond their noise. Otherwise it is unsettled,
and its check says what to measure.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.measurement.coverage import (
    NULL_STOPS_PER_LOBE,
    SAME_DIRECTION,
    BeamInCut,
    dense_cut,
    lobe_width,
    phi_through,
    span_in_cut,
)
from beamctl.measurement.cut_metrics import cut_metrics
from beamctl.measurement.noise import Noise
from beamctl.model.directions import format_azimuth_elevation, in_front
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.figures.metrics import pattern_metrics, reference_direction, scan_plane_rad
from beamctl.model.geometry import is_line
from beamctl.model.pattern import Pattern, extent
from beamctl.model.units import (
    DB_PER_NEPER,
    Bools,
    Document,
    Floats,
    asin_deg,
    from_db,
    heading_of,
    to_db,
)
from beamctl.model.zones import Segment, Zone
from beamctl.range.view import ProbeView, far_field_of
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.limits import SLACK, SLACK_DB

# In standard deviations. The second is larger because any one of many readings can miss a limit.
_TO_MEET, _TO_MISS = 2.0, 4.0
_REGION_STOPS_PER_LOBE = 2
_QUIETER = "raise the power, or narrow the IF bandwidth"
_TOO_NEAR = "it is a limit of the far field, which the probe is too near to show; move it away"
_ECHOING = (
    "it is a limit of the far field, which the room's echoes hide; put up absorber, or set `gate` "
    "in [range]"
)
# What a learnt room adds to a reading may be wrong by this share of its RMS over the stops.
_ROOM_DOUBT = 0.3


@dataclass(frozen=True, slots=True)
class MeasuredCheck:
    """One of a beam's limits. `met` is None if the run cannot tell, and then there is `advice`.

    `uncertainty` is the standard deviation of `value`. A null with no depth has no `limit`.
    """

    key: str
    description: str
    limit: float | None
    unit: str
    value: float | None = None
    uncertainty: float | None = None
    met: bool | None = None
    advice: str | None = None

    @property
    def badness(self) -> tuple[int, float]:
        """Orders the checks of one limit, at several frequencies, from best to worst."""
        margin = abs((self.value or 0) - (self.limit or 0))
        return {True: (0, -margin), None: (1, 0.0), False: (2, margin)}[self.met]

    def to_dict(self) -> Document:
        return {key: getattr(self, key) for key in self.__slots__}


def unsettled(goal: Goal, advice: str) -> list[MeasuredCheck]:
    """A check for each of the goal's limits, with no value."""
    checks = [check for zone in goal.zones for check, _ in _bounds_of(zone)]
    if goal.max_beamwidth_deg is not None:
        checks.append(
            MeasuredCheck("max_beamwidth_deg", "the beamwidth", goal.max_beamwidth_deg, "°")
        )
    if goal.min_efficiency is not None:
        checks.append(MeasuredCheck("min_efficiency", "the efficiency", goal.min_efficiency, ""))
    return [replace(each, advice=advice) for each in checks]


def _bounds_of(zone: Zone) -> list[tuple[MeasuredCheck, int]]:
    """A zone's checks, each with +1 if its limit is an upper one and -1 if a lower."""
    bounds = []
    if zone.lower_db is not None:
        name = f"{zone.description}, at its lowest"
        bounds.append((MeasuredCheck(zone.key, name, zone.lower_db, " dB"), -1))
    if zone.upper_db is not None or zone.role == "null":
        bounds.append((MeasuredCheck(zone.key, zone.description, zone.upper_db, " dB"), 1))
    return bounds


class Checker(ABC):
    """Judges magnitudes that were measured at `points` (u, v), some of them in the main lobe.

    Limits are those of the far field. Where a near probe or a room would show otherwise, even of a
    perfect array, that difference is allowed for both ways.
    """

    def __init__(
        self,
        points: Floats,
        measured: Floats,
        noise: Noise,
        pattern: Pattern,
        goal: Goal,
        lobe: float,
    ) -> None:
        self._points, self._pattern, self._goal, self._lobe = points, pattern, goal, lobe
        far = far_field_of(pattern)
        direction = reference_direction(far, goal.aim)
        self._reference = max(float(np.abs(pattern.field(*direction))), 1e-300)
        self._predicted = self._predicted_at(points)
        self._blur = np.zeros(len(points))
        if far is not pattern:
            truly = np.abs(far.field(*points.T)) / max(float(np.abs(far.field(*direction))), 1e-300)
            self._blur = np.abs(self._predicted - truly)
        self._why_blurred = _TOO_NEAR
        if isinstance(pattern, ProbeView) and pattern.has_room:
            direct = pattern.without_room().field(*points.T)
            added = np.linalg.norm(pattern.field(*points.T) - direct) / self._reference
            self._blur += _ROOM_DOUBT * added / len(points) ** 0.5
            if added > np.linalg.norm(np.abs(direct) / self._reference - truly):
                self._why_blurred = _ECHOING
        # Levels count from the field in the beam direction, which the nearest stops give.
        distances = self._distances_from(np.array(direction))
        near = distances <= max(lobe / 4, distances.min())
        weights = self._predicted[near] / (np.sum(self._predicted[near] ** 2) + 1e-300)
        unit = max(float(weights @ measured[near]), 1e-6 * float(measured.max()), 1e-300)
        self._has_reference = bool(self._predicted[near].max() > 0.4 and measured.any())
        self._levels, self._noise = measured / unit, Noise(noise.relative, noise.floor / unit)
        self._unit_error = float(np.linalg.norm(weights * self._noise.at(self._levels[near])))

    @abstractmethod
    def _cover(self, zone: Zone) -> tuple[Bools, float, str | None]:
        """The stops in a zone; how far off its level may be, if they just miss a null; and what
        more must be measured to cover it."""

    @abstractmethod
    def _between_stops(self, zone: Zone, sign: int) -> float:
        """The worst level, times `sign`, of the prediction once it is bent to meet the readings."""

    @abstractmethod
    def _width(self, check: MeasuredCheck) -> MeasuredCheck: ...

    def _distances_from(self, point: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self._points - point, axis=1))

    def checks(self) -> list[MeasuredCheck]:
        if not self._has_reference:
            return unsettled(self._goal, "no stop shows the level in the beam direction; add one")
        checks = [
            self._judged(zone, *bound) for zone in self._goal.zones for bound in _bounds_of(zone)
        ]
        rest = unsettled(
            replace(self._goal, zones=()), "a pattern cannot show it; measure the gain"
        )
        return checks + [
            self._width(each) if each.key == "max_beamwidth_deg" else each for each in rest
        ]

    def _judged(self, zone: Zone, check: MeasuredCheck, sign: int) -> MeasuredCheck:
        inside, shift, lacking = self._cover(zone)
        if not inside.any():
            return replace(check, advice=lacking or "no stop lies in it; measure in finer steps")
        levels, law = self._levels[inside], zone.scale(self._points[inside])
        blur = self._blur[inside] / law
        spreads = np.hypot(self._noise.at(levels), self._unit_error * levels) / law
        levels = levels / law
        worst = int((sign * levels).argmax())
        extreme, spread = float(levels[worst]), float(spreads[worst])
        if not lacking and len(levels) > 1:
            extreme = sign * max(sign * extreme, self._between_stops(zone, sign))
        uncertainty = float(DB_PER_NEPER * np.log1p(spread / max(extreme, 1e-15)))
        check = replace(check, value=float(to_db(extreme)), uncertainty=uncertainty)
        if check.limit is None:
            lacking = lacking or (self._why_blurred if blur.max() > extreme / 3 else None)
            return replace(check, met=None if lacking else True, advice=lacking)
        bound = sign * float(from_db(check.limit + sign * SLACK_DB))
        if np.any(sign * levels - _TO_MISS * spreads - shift - blur > bound):
            return replace(check, met=False)
        if lacking:
            return replace(check, advice=lacking)
        if (
            max(
                sign * extreme + _TO_MEET * spread,
                (sign * levels + _TO_MEET * spreads + blur).max(),
            )
            + shift
            <= bound
        ):
            return replace(check, met=True)
        if blur.max() > max(_TO_MEET * spread, shift):
            return replace(check, advice=self._why_blurred)
        return replace(
            check, advice=self._doubt(check, spread, shift, sign * (extreme - abs(bound)))
        )

    def _doubt(self, check: MeasuredCheck, spread: float, shift: float, beyond: float) -> str:
        if shift > _TO_MEET * spread:
            return "the nearest stop is not quite at the null; measure at its very angle"
        if beyond > _TO_MISS * spread:
            return "it seems to break its limit between two stops; measure in finer steps"
        noise_db = float(to_db(2**0.5 * self._noise.floor))
        if check.limit is not None and noise_db > check.limit - 6:
            return f"its limit is under or near the noise, at {noise_db:.0f} dB; {_QUIETER}"
        return f"it is within the noise of its limit; {_QUIETER}"

    def _judged_width(
        self, check: MeasuredCheck, got: float, error: float, sampled: float, exact: float
    ) -> MeasuredCheck:
        """`sampled` is the prediction read as the measurement was, and `exact` the far field's."""
        value, beyond_reach = got + exact - sampled, isinstance(self._pattern, ProbeView)
        spread = float(np.hypot(error, abs(exact - sampled) / 4 * beyond_reach))
        beyond = value - (check.limit or 0) * (1 + 5 * SLACK)
        check = replace(check, value=value, uncertainty=spread)
        if -_TO_MEET * spread < beyond <= _TO_MISS * spread:
            noisy = f"it is within the noise of its limit; {_QUIETER}"
            return replace(check, advice=self._why_blurred if spread > 1.5 * error else noisy)
        return replace(check, met=beyond <= 0, advice=None)

    def _predicted_at(self, points: Floats) -> Floats:
        return np.abs(self._pattern.field(*points.T)) / self._reference


class CutChecker(Checker):
    """For distinct, rising `angles_deg`, in a cut that passes through the beam."""

    def __init__(
        self,
        angles_deg: Floats,
        measured: Floats,
        noise: Noise,
        pattern: Pattern,
        beam: BeamInCut,
        goal: Goal,
    ) -> None:
        self._angles, self._beam = angles_deg, beam
        self._sines = np.sin(np.radians(angles_deg))
        self._heading = heading_of(np.radians(beam.phi_deg))
        lobe = lobe_width(pattern.positions_wavelengths, beam.phi_deg)
        super().__init__(np.outer(self._sines, self._heading), measured, noise, pattern, goal, lobe)

    def _distances_from(self, point: Floats) -> Floats:
        return np.abs(self._sines - self._heading @ point)

    def _cover(self, zone: Zone) -> tuple[Bools, float, str | None]:
        spans = self._spans(zone)
        is_in_cut = zone.area is None and len(spans) == len(zone.segments)
        lacking = self._lacking(zone, spans) if is_in_cut else _elsewhere(zone)
        return *self._stops_in(zone, spans), lacking

    def _spans(self, zone: Zone) -> list[tuple[float, float]]:
        positions, phi = self._pattern.positions_wavelengths, self._beam.phi_deg
        return [span for each in zone.segments if (span := span_in_cut(each, positions, phi))]

    def _stops_in(self, zone: Zone, spans: list[tuple[float, float]]) -> tuple[Bools, float]:
        """The stops in a zone; and for a null that is just missed, how far its level may be off."""
        inside = np.zeros(len(self._sines), bool)
        if zone.area is not None:
            return zone.area.holds(np.outer(self._sines, self._heading)), 0.0
        for low, high in spans:
            inside |= (self._sines >= low - 2e-6) & (self._sines <= high + 2e-6)
        if inside.any() or zone.role != "null" or not spans or spans[0][0] != spans[0][1]:
            return inside, 0.0
        nearest = int(np.abs(self._sines - spans[0][0]).argmin())
        inside[nearest] = abs(self._sines[nearest] - spans[0][0]) <= SAME_DIRECTION * self._lobe
        fields = self._pattern.cut(
            [self._angles[nearest], asin_deg(spans[0][0])], self._beam.phi_deg
        )
        return inside, 1.5 * abs(fields[1] - fields[0]) / self._reference

    def _lacking(self, zone: Zone, spans: list[tuple[float, float]]) -> str | None:
        """What more must be measured to cover a zone that lies in the cut."""
        step = self._lobe / (NULL_STOPS_PER_LOBE if zone.role == "null" else _REGION_STOPS_PER_LOBE)
        slack, sines = SAME_DIRECTION * self._lobe, self._sines
        for low, high in spans:
            if low == high:
                if np.abs(sines - low).min() > slack:
                    return f"it lies between stops; measure at {asin_deg(low):.6g}°"
                continue
            touching = (sines[1:] > low + slack) & (sines[:-1] < high - slack)
            if (
                sines[0] > low + slack
                or sines[-1] < high - slack
                or np.any(np.diff(sines)[touching] > 1.01 * step)
            ):
                finest = np.floor(100 * np.degrees(step)) / 100
                return (
                    f"the stops do not cover it; measure from {asin_deg(low):.4g}° to "
                    f"{asin_deg(high):.4g}° in steps of {finest:g}° or less"
                )
        return None

    def _between_stops(self, zone: Zone, sign: int) -> float:
        spans = self._spans(zone)
        sines = np.concatenate(
            [np.linspace(low, high, int(40 * (high - low) / self._lobe) + 2) for low, high in spans]
        )
        bend = np.interp(sines, self._sines, self._levels - self._predicted)
        levels = np.maximum(self._predicted_at(np.outer(sines, self._heading)) + bend, 0)
        return float((sign * levels / zone.scale(np.outer(sines, self._heading))).max())

    def _width(self, check: MeasuredCheck) -> MeasuredCheck:
        beam, is_fan = self._beam, is_line(self._pattern.positions_wavelengths)
        plane = 0.0 if is_fan else scan_plane_rad(self._goal.aim)
        if abs(self._heading @ heading_of(plane)) < 0.9999:
            return replace(
                check, advice=f"it is in the φ = {np.degrees(plane):.4g}° cut; measure that"
            )
        (got, error), (sampled, _), (exact, _) = (
            cut_metrics(angles, levels, beam.aimed_deg, beam.within_db, beam.is_difference, noise)
            for angles, levels, noise in (
                (self._angles, self._levels, self._noise),
                (self._angles, self._predicted, self._noise),
                (*dense_cut(far_field_of(self._pattern), beam.phi_deg), Noise()),
            )
        )
        main = (self._angles >= beam.low_deg) & (self._angles <= beam.high_deg)
        is_resolved = np.sum(self._predicted[main] >= HALF_POWER * beam.top / self._reference) >= 3
        if not (
            is_resolved and got.beamwidth_deg and sampled.beamwidth_deg and exact.beamwidth_deg
        ):
            return replace(
                check,
                advice="the stops do not resolve the main lobe; measure across it in finer steps",
            )
        widths = got.beamwidth_deg, error.beamwidth_deg or 0.0, sampled.beamwidth_deg
        return self._judged_width(check, *widths, exact.beamwidth_deg)


class MapChecker(Checker):
    """For `directions` anywhere. `width_of` reads a width in the plane of scan, if it can."""

    def __init__(
        self,
        directions: Floats,
        measured: Floats,
        noise: Noise,
        pattern: Pattern,
        goal: Goal,
        width_of: Callable[[Floats], tuple[float, float] | None],
    ) -> None:
        self._width_of, self._measured = width_of, measured
        lobe = 1 / max(float(extent(pattern).max()), 1.0)
        super().__init__(directions[:, :2], measured, noise, pattern, goal, lobe)

    def _cover(self, zone: Zone) -> tuple[Bools, float, str | None]:
        from scipy.spatial import KDTree

        wanted, shift = self._filling(zone), 0.0
        if zone.area is not None:
            inside = zone.area.holds(self._points)
        else:
            apart = [_distances_to(segment, self._points) for segment in zone.segments]
            inside = np.min(apart, axis=0, initial=np.inf) <= SAME_DIRECTION * self._lobe
        stops = self._points if zone.area is not None else self._points[inside]
        gaps = KDTree(stops).query(wanted)[0] if len(stops) else np.full(len(wanted), np.inf)
        step = self._lobe / (NULL_STOPS_PER_LOBE if zone.role == "null" else _REGION_STOPS_PER_LOBE)
        if len(wanted) == 1 and inside.any():
            fields = self._pattern.field(*np.vstack([wanted, stops]).T)
            shift = 1.5 * float(np.abs(fields[1:] - fields[0]).max()) / self._reference
        if not np.any(gaps > 0.75 * step):
            return inside, shift, None
        where = format_azimuth_elevation(in_front(wanted[gaps.argmax()]))
        if len(wanted) == 1:
            return inside, shift, f"it lies between stops; measure at {where}"
        finest = np.floor(10 * np.degrees(step)) / 10
        advice = (
            f"the stops do not cover it, as at {where}; measure in steps of {finest:g}° or less"
        )
        return inside, shift, advice

    def _between_stops(self, zone: Zone, sign: int) -> float:
        from scipy.spatial import KDTree

        points = self._filling(zone)
        bend = (self._levels - self._predicted)[KDTree(self._points).query(points)[1]]
        levels = np.maximum(self._predicted_at(points) + bend, 0)
        return float((sign * levels / zone.scale(points)).max(initial=-np.inf))

    def _filling(self, zone: Zone) -> Floats:
        """Points all over a zone, several to a lobe."""
        outline = zone.outline(self._pattern.positions_wavelengths, 6)
        if zone.area is None:
            return outline
        axis = np.linspace(-1, 1, int(min(12 / self._lobe, 400)) + 1)
        grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        return np.vstack([outline, grid[zone.area.holds(grid)]])

    def _width(self, check: MeasuredCheck) -> MeasuredCheck:
        got, sampled = self._width_of(self._measured), self._width_of(self._predicted)
        exact = pattern_metrics(far_field_of(self._pattern), self._goal.aim).beamwidth_deg
        if not (got and sampled and exact):
            advice = "the stops do not cross the main lobe in its plane of scan; measure a raster"
            return replace(check, advice=advice)
        return self._judged_width(check, *got, sampled[0], exact)


def _distances_to(segment: Segment, points: Floats) -> Floats:
    way = np.subtract(segment.end, segment.start)
    shares = np.clip((points - segment.start) @ way / max(way @ way, 1e-300), 0, 1)
    return np.asarray(np.linalg.norm(points - segment.at(shares), axis=1))


def _elsewhere(zone: Zone) -> str:
    if not zone.segments:
        return "most of it lies off the cut; measure other planes too"
    end = max((zone.segments[0].start, zone.segments[0].end), key=lambda end: np.hypot(*end))
    return f"it lies off the cut; measure the φ = {phi_through(end):.4g}° cut"
