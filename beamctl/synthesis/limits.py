"""Whether a pattern meets its beam's own limits, on paper and with the errors that are left."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.figures.filling import error_field, lobes_in, sidelobes_of
from beamctl.model.figures.metrics import Metrics, reference_direction
from beamctl.model.figures.zone_peaks import zone_peaks
from beamctl.model.pattern import Pattern
from beamctl.model.units import FLOOR_DB, Document, from_db, to_db, to_uv
from beamctl.model.zones import Zone
from beamctl.synthesis.beam import Goal

# A solver lands on a limit, not under it.
SLACK_DB = 0.02
SLACK = 2e-4
_MOST_REFINED = 64
# Errors that double a level's power count for as much as the weights do.
_DOUBLED_DB = 3.0
BEYOND_THE_FLOOR = "is more than the floor allows"


@dataclass(frozen=True)
class Check:
    """One thing that the beam asked for. Without a `limit`, `value` is only reported.

    `expected` is the level once the bench's uncertainty has filled it in: a null's mean, or the
    median of a region's highest point.
    """

    key: str
    description: str
    value: float | None
    limit: float | None
    unit: str
    met: bool
    expected: float | None = None

    @property
    def shortfall_db(self) -> float:
        """How badly it is missed. A miss of 1% in efficiency or width counts about as 1 dB."""
        if self.met or self.limit is None:
            return 0.0
        if self.value is None:
            return 100.0
        miss = abs(self.value - self.limit)
        return miss if self.unit == " dB" else 100 * miss / self.limit

    def __str__(self) -> str:
        value = "undefined" if self.value is None else f"{self.value:.4g}{self.unit}"
        asked = "" if self.limit is None else f", asked for {self.limit:g}{self.unit}"
        return f"{self.key}: {self.description} is {value}{asked}"

    def to_dict(self) -> Document:
        return asdict(self)


def check_goal(
    pattern: Pattern, metrics: Metrics, goal: Goal, uncertainty: float | None = None
) -> tuple[Check, ...]:
    checks = zone_checks(pattern, goal, uncertainty)
    if (least := goal.min_efficiency) is not None:
        met = metrics.efficiency >= least - SLACK
        checks.append(Check("min_efficiency", "the efficiency", metrics.efficiency, least, "", met))
    if goal.max_beamwidth_deg is not None:
        checks.append(beamwidth_check(metrics.beamwidth_deg, goal.max_beamwidth_deg))
    return tuple(checks)


def beamwidth_check(width_deg: float | None, limit_deg: float) -> Check:
    met = width_deg is not None and width_deg <= limit_deg * (1 + SLACK)
    return Check("max_beamwidth_deg", "the beamwidth", width_deg, limit_deg, "°", met)


def zone_checks(pattern: Pattern, goal: Goal, uncertainty: float | None = None) -> list[Check]:
    if not goal.zones:
        return []
    reference_db = to_db(pattern.field(*reference_direction(pattern, goal.aim)))

    def extreme_db(zone: Zone, dips: bool) -> float:
        worst = to_db(zone_peaks(pattern, zone, _MOST_REFINED, dips=dips)[1].max())
        return max(float((-worst if dips else worst) - reference_db), FLOOR_DB)

    checks = []
    for zone in goal.zones:
        key, name = zone.key, zone.description
        if zone.role == "shape":
            error = max(extreme_db(zone, dips=False), -extreme_db(zone, dips=True))
            checks.append(Check(key, name, error, None, " dB", True))
            continue
        if zone.lower_db is not None:
            low = extreme_db(zone, dips=True)
            met = low >= zone.lower_db - SLACK_DB
            checks.append(Check(key, f"{name}, at its lowest", low, zone.lower_db, " dB", met))
        if zone.upper_db is not None or zone.role != "mask":
            high = extreme_db(zone, dips=False)
            met = zone.upper_db is None or high <= zone.upper_db + SLACK_DB
            expected = None
            # A floor says nothing of a mask that holds the level up.
            if uncertainty is not None and zone.lower_db is None:
                highest = float(from_db(high + reference_db))
                expected = float(to_db(_filled(pattern, zone, highest, uncertainty)) - reference_db)
            checks.append(Check(key, name, high, zone.upper_db, " dB", met, expected))
    return checks


def floor_warnings(
    pattern: Pattern, metrics: Metrics, checks: tuple[Check, ...], goal: Goal, uncertainty: float
) -> list[str]:
    """A warning for each level that is asked for, and that the errors put out of reach.

    That is where the errors alone would pass it, or where they lift the pattern 3 dB over both it
    and the level on paper.
    """
    asks: list[tuple[Check, Zone | None]] = []
    if goal.sidelobe_db is not None:
        levels = metrics.sidelobe_db, goal.sidelobe_db
        taper = Check("taper", "the sidelobes", *levels, " dB", True, metrics.expected_sidelobe_db)
        asks.append((taper, None))
    zones = {zone.key: zone for zone in goal.zones}
    asks += [(check, zones[check.key]) for check in checks if check.key in zones]
    warnings, amount = [], FIGURES["expected_db"].amount
    for check, zone in asks:
        value, limit, expected = check.value, check.limit, check.expected
        if value is None or limit is None or expected is None or expected <= limit:
            continue
        if zone is None:
            alone = sidelobes_of(pattern, 0.0, uncertainty).flattened().median_peak()
            reference = to_uv(metrics.peak_deg)
        else:
            alone = _filled(pattern, zone, None, uncertainty)
            reference = reference_direction(pattern, goal.aim)
        alone_db = float(to_db(alone) - to_db(pattern.field(*reference)))
        if alone_db > limit or expected > max(limit, value) + _DOUBLED_DB:
            warnings.append(
                f"{check.key}: {limit:g} dB for {check.description} {BEYOND_THE_FLOOR}: the "
                f"errors left in the weights reach {amount(alone_db)} by themselves, so expect "
                f"{amount(expected)} in all; ask for less, lower the floor with `characterize`, "
                "or `refine` this beam"
            )
    return warnings


def _filled(pattern: Pattern, zone: Zone, highest: float | None, uncertainty: float) -> float:
    """The field to expect where the zone's `highest` is so on paper; with None, of errors alone."""
    if zone.role == "null":
        errors = error_field(pattern, zone.outline(pattern.positions_wavelengths, 1), uncertainty)
        return float(np.hypot(highest or 0.0, errors.max()))
    lobes = lobes_in(pattern, zone, highest or 0.0, uncertainty)
    return (lobes.flattened() if highest is None else lobes).median_peak()
