"""A measured cut against the beam's own limits: its nulls, masks, sidelobe regions and width.

A limit is met or missed only if the readings say so beyond their noise. Otherwise it is unsettled,
and its check says what to measure.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.measurement.coverage import (
    NULL_STOPS_PER_LOBE,
    SAME_DIRECTION,
    BeamInCut,
    lobe_width,
    phi_through,
    span_in_cut,
)
from beamctl.measurement.cut_metrics import cut_metrics
from beamctl.measurement.noise import Noise
from beamctl.model.geometry import is_line
from beamctl.model.lobes import HALF_POWER
from beamctl.model.metrics import reference_direction, scan_plane_rad
from beamctl.model.pattern import Pattern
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
from beamctl.model.zones import Zone
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.limits import SLACK, SLACK_DB

# In standard deviations. The second is larger because any one of many readings can miss a limit.
_TO_MEET, _TO_MISS = 2.0, 4.0
_REGION_STOPS_PER_LOBE = 2
_QUIETER = "raise the power, or narrow the IF bandwidth"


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


class CutChecker:
    """Judges magnitudes at distinct, rising `angles_deg`, in a cut that passes through the beam."""

    def __init__(
        self,
        angles_deg: Floats,
        measured: Floats,
        noise: Noise,
        pattern: Pattern,
        beam: BeamInCut,
        goal: Goal,
    ) -> None:
        self._angles, self._pattern, self._beam, self._goal = angles_deg, pattern, beam, goal
        self._sines, self._heading = (
            np.sin(np.radians(angles_deg)),
            heading_of(np.radians(beam.phi_deg)),
        )
        self._lobe = lobe_width(pattern.positions_wavelengths, beam.phi_deg)
        direction = reference_direction(pattern, goal.aim)
        self._reference = max(float(np.abs(pattern.field(*direction))), 1e-300)
        self._predicted = self._predicted_at(self._sines)
        # Levels count from the field in the beam direction, which the nearest stops give.
        distances = np.abs(self._sines - self._heading @ direction)
        near = distances <= max(self._lobe / 4, distances.min())
        weights = self._predicted[near] / (np.sum(self._predicted[near] ** 2) + 1e-300)
        unit = max(float(weights @ measured[near]), 1e-6 * float(measured.max()), 1e-300)
        self._has_reference = bool(self._predicted[near].max() > 0.4 and measured.any())
        self._levels, self._noise = measured / unit, Noise(noise.relative, noise.floor / unit)
        self._unit_error = float(np.linalg.norm(weights * self._noise.at(self._levels[near])))

    def checks(self) -> list[MeasuredCheck]:
        if not self._has_reference:
            return unsettled(self._goal, "no stop shows the level in the beam direction; add one")
        checks = [
            self._judged(zone, *bound) for zone in self._goal.zones for bound in _bounds_of(zone)
        ]
        rest = unsettled(replace(self._goal, zones=()), "a cut cannot show it; measure the gain")
        return checks + [
            self._width(each) if each.key == "max_beamwidth_deg" else each for each in rest
        ]

    def _judged(self, zone: Zone, check: MeasuredCheck, sign: int) -> MeasuredCheck:
        spans = [
            span_in_cut(each, self._pattern.positions_wavelengths, self._beam.phi_deg)
            for each in zone.segments
        ]
        in_cut = [span for span in spans if span]
        lacking = (
            self._lacking(zone, in_cut) if zone.area is None and all(spans) else _elsewhere(zone)
        )
        inside, shift = self._stops_in(zone, in_cut)
        if not inside.any():
            return replace(check, advice=lacking or "no stop lies in it; measure in finer steps")
        sines, levels = self._sines[inside], self._levels[inside]
        law = zone.scale(np.outer(sines, self._heading))
        spreads = np.hypot(self._noise.at(levels), self._unit_error * levels) / law
        levels = levels / law
        worst = int((sign * levels).argmax())
        extreme, spread = float(levels[worst]), float(spreads[worst])
        if not lacking and len(sines) > 1:
            extreme = sign * max(sign * extreme, self._between_stops(zone, in_cut, sign))
        uncertainty = float(DB_PER_NEPER * np.log1p(spread / max(extreme, 1e-15)))
        check = replace(check, value=float(to_db(extreme)), uncertainty=uncertainty)
        if check.limit is None:
            return replace(check, met=None if lacking else True, advice=lacking)
        bound = sign * float(from_db(check.limit + sign * SLACK_DB))
        if np.any(sign * levels - _TO_MISS * spreads - shift > bound):
            return replace(check, met=False)
        if lacking:
            return replace(check, advice=lacking)
        if (
            max(sign * extreme + _TO_MEET * spread, (sign * levels + _TO_MEET * spreads).max())
            + shift
            <= bound
        ):
            return replace(check, met=True)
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

    def _between_stops(self, zone: Zone, spans: list[tuple[float, float]], sign: int) -> float:
        """The worst level, times `sign`, of the prediction once it is bent to meet the readings."""
        sines = np.concatenate(
            [np.linspace(low, high, int(40 * (high - low) / self._lobe) + 2) for low, high in spans]
        )
        bend = np.interp(sines, self._sines, self._levels - self._predicted)
        levels = np.maximum(self._predicted_at(sines) + bend, 0)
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
                (beam.angles_deg, beam.levels, Noise()),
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
        # The prediction shows what the sampling alone does to the width.
        value = got.beamwidth_deg + exact.beamwidth_deg - sampled.beamwidth_deg
        spread, beyond = error.beamwidth_deg or 0.0, value - (check.limit or 0) * (1 + 5 * SLACK)
        check = replace(check, value=value, uncertainty=spread)
        if -_TO_MEET * spread < beyond <= _TO_MISS * spread:
            return replace(check, advice=f"it is within the noise of its limit; {_QUIETER}")
        return replace(check, met=beyond <= 0, advice=None)

    def _predicted_at(self, sines: Floats) -> Floats:
        return np.abs(self._pattern.field(*np.outer(self._heading, sines))) / self._reference


def _elsewhere(zone: Zone) -> str:
    if not zone.segments:
        return "most of it lies off the cut; measure other planes too"
    end = max((zone.segments[0].start, zone.segments[0].end), key=lambda end: np.hypot(*end))
    return f"it lies off the cut; measure the φ = {phi_through(end):.4g}° cut"
