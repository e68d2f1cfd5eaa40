"""What any pattern file holds, and the cut that is wanted from it."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.model.pattern import Cut, Line, PatternMap
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import (
    Complexes,
    Document,
    Floats,
    direction_cosines,
    format_hz,
    format_indices,
    to_db,
    wrap_deg,
)
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import AZ_OVER_EL

# Near enough to stand for the wanted frequency. The prediction is made at the file's own.
_NEAR = 0.01
# Repeats of one angle that differ by more than this are different cuts.
_REPEAT_DB = 1.5
_LEAST_RASTER = 5


@dataclass(frozen=True, eq=False)
class Samples:
    """At one frequency. `planes_deg` is each sample's φ, or else its fixed angle.

    Where the file has both polarisations, `ports` [sample, (v, h)] are those that the values are
    the total of; and `ludwig` [sample, (x, y)] is a simulator's field, whichever part was chosen.
    """

    frequency_hz: float | None
    angles_deg: Floats
    planes_deg: Floats
    values: Complexes
    has_phase: bool
    ports: Complexes | Floats | None = None
    ludwig: Complexes | None = None


@dataclass(eq=False)
class PatternFile:
    """`planes` says what `planes_deg` is: a φ, a θ, another fixed angle, or nothing.

    Where cuts are `named`, the reader has chosen one already.
    """

    source: str
    format: str
    samples: list[Samples]
    planes: Literal["phi", "theta", "fixed", "named", "none"]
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
        wanted = options.cut if isinstance(options.cut, float) and self.planes != "named" else None
        if options.cut is not None and self.planes == "none":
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
            None if samples.ports is None else samples.ports[rows],
        )

    def is_raster(self, samples: Samples) -> bool:
        """Whether the samples cover an area, rather than lie along a few cuts."""
        planes = np.unique(samples.planes_deg.round() % (180 if self.planes == "phi" else 360))
        cells = len(planes) * len(np.unique(samples.angles_deg.round()))
        return len(planes) >= _LEAST_RASTER and len(samples.values) > 0.4 * cells

    def whole(self, samples: Samples, options: ReadOptions, geometry: RangeGeometry) -> PatternMap:
        """All the samples. An azimuth and an elevation are those of the bench's mount."""
        if self.planes in ("none", "named"):
            raise InputError(f"{self.source} holds one cut only; leave out {option('cut')}")
        angles = samples.angles_deg * (-1 if options.reverse_angles else 1)
        angles, planes = angles + (options.angle_offset_deg or 0), samples.planes_deg
        if self.planes == "fixed":
            if "elevation" not in geometry.mount.axes:
                geometry = replace(geometry, mount=AZ_OVER_EL)
            stops = np.column_stack([angles, planes])
            directions = geometry.poses(("azimuth", "elevation"), stops).directions
        else:
            polar = (angles, planes) if self.planes == "phi" else (planes, angles)
            directions = np.column_stack(direction_cosines(*polar))
        self._check_has_no_others(directions.round(6), np.abs(samples.values))
        lines = []
        if not self.is_raster(samples):
            if self.planes == "phi":
                angles, planes = np.where(planes % 360 < 180, angles, -angles), planes % 180
            name = {"phi": "φ = {:g}° cut", "theta": "cut at θ = {:g}°"}.get(
                self.planes, "cut at {:g}°"
            )
            for plane in np.unique(planes.round(3)):
                rows = np.flatnonzero(planes.round(3) == plane)
                lines.append(Line(name.format(plane), rows, wrap_deg(angles[rows])))
        phases = np.angle(samples.values, deg=True) if samples.has_phase else None
        sizes = np.abs(samples.values)
        return PatternMap(
            directions, sizes, samples.frequency_hz, phases, samples.ports, tuple(lines)
        )

    def _check_is_one_cut(self, angles: Floats, sizes: Floats) -> None:
        places = wrap_deg(angles).round(6)
        if (count := len(np.unique(places))) < 3:
            raise InputError(
                f"{self.source} has only {count} angles in this cut; was the measurement cut short?"
            )
        self._check_has_no_others(places, sizes)

    def _check_has_no_others(self, where: Floats, sizes: Floats) -> None:
        _, places, counts = np.unique(where + 0.0, axis=0, return_inverse=True, return_counts=True)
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


def is_one_sided(cut: Cut) -> bool:
    """Whether it runs from a peak near boresight to one side, as a simulator's θ does."""
    angles = cut.angles_deg * (1 if cut.angles_deg.max() > 0 else -1)
    return bool(angles.min() == 0 and angles.max() <= 180 and angles[cut.magnitudes.argmax()] < 30)
