"""Absolute level: a standard antenna's reading, which puts a run's readings in dBi."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from beamctl.model.units import Document, Floats, from_db

_SAME_FREQUENCY = 1e-6
# Mounting a standard antenna again repeats to better than this; a larger change is the path's.
_SAME_PATH_DB = 0.5


@dataclass(frozen=True)
class CarriedReading:
    """A channel's reading that was kept from an earlier `reference`, as the other was read.

    `other_moved_db` is how far the other channel's reading has moved since `read_at`.
    """

    reference: int
    read_at: str
    other_moved_db: float = 0.0

    @property
    def is_doubtful(self) -> bool:
        return abs(self.other_moved_db) > _SAME_PATH_DB


@dataclass(frozen=True, eq=False)
class GainReference:
    """`isotropic_db` is what an antenna of 0 dBi on the axes would read, at each frequency.

    It is kept by the name of each channel that the standard antenna was polarised for. `gains_dbi`
    are the standard's, and `spread_db` is the standard deviation of its reading. `correction` is
    the receiver's own as it read, in words. The channels that were read earlier are `carried`.
    """

    id: int
    created_at: str
    frequencies_hz: Floats
    gains_dbi: Floats
    isotropic_db: Mapping[str, Floats]
    spread_db: float
    correction: str | None = None
    carried: Mapping[str, CarriedReading] = field(default_factory=dict)

    def unit_readings(self, frequency_hz: float, channels: Sequence[str]) -> Floats | None:
        """Each channel's reading at 0 dBi. One that was not referenced is taken as the other.

        Cables ripple with frequency, so there is none for a frequency that was not read.
        """
        found = np.flatnonzero(np.abs(self.frequencies_hz / frequency_hz - 1) < _SAME_FREQUENCY)
        if not found.size:
            return None
        other = next(iter(self.isotropic_db.values()))
        return from_db([self.isotropic_db.get(each, other)[found[0]] for each in channels])

    def doubts(self) -> list[str]:
        """Names each carried reading that a change in the path has probably outdated."""
        return [
            f"channel {name} keeps the reading of gain reference {carried.reference}, and the "
            f"other channel's has since moved by {carried.other_moved_db:+.1f} dB, so this one may "
            f"be as far out; turn the standard antenna for {name}, and run `beamctl reference`"
            for name, carried in self.carried.items()
            if carried.is_doubtful
        ]

    def to_dict(self) -> Document:
        return vars(self) | {
            "frequencies_hz": self.frequencies_hz.tolist(),
            "gains_dbi": self.gains_dbi.tolist(),
            "isotropic_db": {name: each.tolist() for name, each in self.isotropic_db.items()},
            "carried": {name: asdict(each) for name, each in self.carried.items()},
        }

    @classmethod
    def from_dict(cls, stored: Document) -> "GainReference":
        return cls(
            stored["id"],
            stored["created_at"],
            np.array(stored["frequencies_hz"]),
            np.array(stored["gains_dbi"]),
            {name: np.array(each) for name, each in stored["isotropic_db"].items()},
            stored["spread_db"],
            stored.get("correction"),
            {name: CarriedReading(**each) for name, each in stored.get("carried", {}).items()},
        )


def change_of_correction(then: str | None, now: str | None) -> str | None:
    """Says how the receiver's own error correction differs between two readings, if it does.

    What follows "on" or "off", such as that it is interpolated, depends on the sweep and leaves
    the level alone. A receiver that could not tell at either time shows no change.
    """
    before, after = map(_state_of, (then, now))
    if before is None or after is None or before == after:
        return None
    return f"the receiver's correction went from {before} to {after}"


def _state_of(correction: str | None) -> str | None:
    if not correction or correction == "unknown":
        return None
    switch = re.match(r"(on|off)\b", correction)
    return switch[0] if switch else correction
