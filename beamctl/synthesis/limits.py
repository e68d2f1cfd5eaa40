"""Whether a pattern meets its beam's own limits."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model.metrics import Metrics, reference_direction
from beamctl.model.pattern import Pattern
from beamctl.model.units import Document, format_direction, to_db
from beamctl.synthesis.beam import Goal

SLACK_DB = 0.05


@dataclass(frozen=True)
class Check:
    """One thing that the beam asked for. Without a `limit`, `value` is only reported."""

    key: str
    description: str
    value: float | None
    limit: float | None
    unit: str
    met: bool

    def __str__(self) -> str:
        value = "undefined" if self.value is None else f"{self.value:.4g}{self.unit}"
        asked = "" if self.limit is None else f", asked for {self.limit:g}{self.unit}"
        return f"{self.key}: {self.description} is {value}{asked}"

    def to_dict(self) -> Document:
        return asdict(self)


def check_goal(pattern: Pattern, metrics: Metrics, goal: Goal) -> tuple[Check, ...]:
    reference = abs(pattern.field(*reference_direction(pattern, goal.aim)))
    checks = []
    for index, null in enumerate(goal.nulls):
        directions = null.directions(pattern.positions_wavelengths, 64)
        worst = np.abs(pattern.field(*directions.T)).max()
        depth = float(to_db(worst / max(reference, 1e-300)))
        met = null.depth_db is None or depth <= null.depth_db + SLACK_DB
        where = format_direction(null.direction_deg)
        checks.append(
            Check(f"nulls[{index}]", f"the null at {where}", depth, null.depth_db, " dB", met)
        )
    return tuple(checks)
