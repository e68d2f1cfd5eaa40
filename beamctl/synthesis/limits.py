"""Whether a pattern meets its beam's own limits."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model.figures.metrics import Metrics, reference_direction
from beamctl.model.figures.zone_peaks import zone_peaks
from beamctl.model.pattern import Pattern, front_amplitude
from beamctl.model.units import FLOOR_DB, Document, to_db
from beamctl.model.zones import Zone
from beamctl.synthesis.beam import Goal

# A solver lands on a limit, not under it.
SLACK_DB = 0.02
SLACK = 2e-4
_MOST_REFINED = 64


@dataclass(frozen=True)
class Check:
    """One thing that the beam asked for. Without a `limit`, `value` is only reported.

    `expected` is a null's mean depth once the bench's uncertainty has filled it in.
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
            if zone.role == "null" and uncertainty is not None:
                filling_db = _random_field_db(pattern, zone, uncertainty) - float(reference_db)
                expected = float(10 * np.log10(10 ** (high / 10) + 10 ** (filling_db / 10)))
            checks.append(Check(key, name, high, zone.upper_db, " dB", met, expected))
    return checks


def _random_field_db(pattern: Pattern, zone: Zone, uncertainty: float) -> float:
    """Independent errors of RMS size σ add the mean power σ² Σ|wₙ|² in every direction."""
    u, v = zone.outline(pattern.positions_wavelengths, 1).T
    element = front_amplitude(pattern.element, u, v, pattern.frequency_hz).max()
    return float(to_db(uncertainty * np.linalg.norm(pattern.weights) * element))
