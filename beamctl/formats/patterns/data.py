"""What any pattern file holds, and the cut that is wanted from it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.model.pattern import Cut
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import (
    Complexes,
    Document,
    Floats,
    format_hz,
    format_indices,
    to_db,
    wrap_deg,
)

# Near enough to stand for the wanted frequency. The prediction is made at the file's own.
_NEAR = 0.01
# Repeats of one angle that differ by more than this are different cuts.
_REPEAT_DB = 1.5


@dataclass(frozen=True, eq=False)
class Samples:
    """At one frequency. `planes_deg` is each sample's φ, or else its fixed angle."""

    frequency_hz: float | None
    angles_deg: Floats
    planes_deg: Floats
    values: Complexes
    has_phase: bool


@dataclass(eq=False)
class PatternFile:
    """`planes` says what `planes_deg` is: the φ of polar cuts, another fixed angle, or nothing."""

    source: str
    format: str
    samples: list[Samples]
    planes: Literal["phi", "fixed", "none"]
    notes: list[str] = field(default_factory=list)
    facts: Document = field(default_factory=dict)

    def at(self, frequency_hz: float | None) -> Samples:
        """The nearest. A file that states no frequency is taken to be at any."""
        known = [each.frequency_hz for each in self.samples]
        if frequency_hz is None or None in known:
            return self.samples[len(known) // 2]
        frequencies = np.array(known, float)
        nearest = int(np.abs(frequencies - frequency_hz).argmin())
        if abs(frequencies[nearest] / frequency_hz - 1) > _NEAR:
            raise InputError(
                f"{self.source} has no cut at {format_hz(frequency_hz)}; the nearest is at "
                f"{format_hz(frequencies[nearest])}. To use it, give "
                f"{option('frequency_hz', f'{frequencies[nearest]:.9g}')}"
            )
        return self.samples[nearest]

    def cut(self, samples: Samples, options: ReadOptions, usual_phi_deg: float = 0.0) -> Cut:
        """A polar cut continues past boresight into the half-plane opposite."""
        held = np.unique(samples.planes_deg.round(6))
        wanted = options.cut if isinstance(options.cut, float) else None
        if options.cut is not None and self.planes == "none" and "MSI" not in self.format:
            raise InputError(f"{self.source} holds one cut only; leave out {option('cut')}")
        if wanted is None:
            only = len(np.unique(held % 180 if self.planes == "phi" else held)) == 1
            wanted = (
                float(held[np.abs(held).argmin()])
                if only
                else usual_phi_deg * (self.planes == "phi")
            )
        ahead = np.abs(wrap_deg(samples.planes_deg - wanted)) < 1e-3
        behind = (np.abs(wrap_deg(samples.planes_deg - wanted - 180)) < 1e-3) & (
            self.planes == "phi"
        )
        if (
            np.ptp(np.append(samples.angles_deg[ahead], 0)) > 180
            or (samples.angles_deg[ahead] < 0).any()
        ):
            behind[:] = False
        rows = np.flatnonzero(ahead | behind)
        if not rows.size:
            raise InputError(
                f"{self.source} has cuts at {format_indices(held)}°, and none at {wanted:g}°; "
                f"choose with {option('cut')}"
            )
        angles = np.where(behind, -samples.angles_deg, samples.angles_deg)[rows]
        angles = angles * (-1 if options.reverse_angles else 1) + (options.angle_offset_deg or 0)
        values = samples.values[rows]
        self._check_is_one_cut(angles, np.abs(values))
        phases = np.angle(values, deg=True) if samples.has_phase else None
        return Cut(
            angles,
            np.abs(values),
            samples.frequency_hz,
            wanted if self.planes == "phi" else usual_phi_deg,
            phases,
        )

    def _check_is_one_cut(self, angles: Floats, sizes: Floats) -> None:
        _, places, counts = np.unique(
            wrap_deg(angles).round(6), return_inverse=True, return_counts=True
        )
        if len(counts) < 3:
            raise InputError(
                f"{self.source} has only {len(counts)} angles in this cut; was the measurement cut "
                "short?"
            )
        low, high = np.full(len(counts), np.inf), np.zeros(len(counts))
        np.minimum.at(low, places, sizes)
        np.maximum.at(high, places, sizes)
        strong = (counts > 1) & (high > 0.3 * high.max())
        if (
            (counts > 1).mean() > 0.3
            and strong.any()
            and np.median(to_db(high[strong]) - to_db(low[strong])) > _REPEAT_DB
        ):
            hint = self.facts.get("selectors") or "COLUMN"
            raise InputError(
                f"{self.source} repeats its angles with other levels, so it holds several cuts; "
                f"choose one with {option('select', f'{hint}=VALUE')}"
            )
