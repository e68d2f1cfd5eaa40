"""Absolute level: a standard antenna's reading, which puts a run's readings in dBi."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.model.units import Document, Floats, from_db

_SAME_FREQUENCY = 1e-6


@dataclass(frozen=True, eq=False)
class GainReference:
    """`isotropic_db` is what an antenna of 0 dBi on the axes would read, at each frequency.

    It is kept by the name of each channel that the standard antenna was polarised for. `gains_dbi`
    are the standard's, and `spread_db` is the standard deviation of its reading.
    """

    id: int
    created_at: str
    frequencies_hz: Floats
    gains_dbi: Floats
    isotropic_db: Mapping[str, Floats]
    spread_db: float

    def unit_readings(self, frequency_hz: float, channels: Sequence[str]) -> Floats | None:
        """Each channel's reading at 0 dBi. One that was not referenced is taken as the other.

        Cables ripple with frequency, so there is none for a frequency that was not read.
        """
        found = np.flatnonzero(np.abs(self.frequencies_hz / frequency_hz - 1) < _SAME_FREQUENCY)
        if not found.size:
            return None
        other = next(iter(self.isotropic_db.values()))
        return from_db([self.isotropic_db.get(each, other)[found[0]] for each in channels])

    def to_dict(self) -> Document:
        return vars(self) | {
            "frequencies_hz": self.frequencies_hz.tolist(),
            "gains_dbi": self.gains_dbi.tolist(),
            "isotropic_db": {name: each.tolist() for name, each in self.isotropic_db.items()},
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
        )
