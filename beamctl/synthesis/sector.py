"""Beams that cover a sector: where to point them, and what gain they give in each direction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.directions import azimuth_elevation, frame_at, in_front
from beamctl.model.elements.element import Isotropic, is_embedded
from beamctl.model.geometry import is_line
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import silent
from beamctl.model.spec import Level, Number, Spec
from beamctl.model.units import Document, Floats, from_db, to_db, to_uv
from beamctl.synthesis.beam import Beam, SteeredBeam
from beamctl.synthesis.methods import parse_beam

MOST_BEAMS = 2000
_MAP_POINTS, _PERCENTS = 121, (0, 5, 10, 25, 50, 75, 90, 95, 100)
_Angle = Annotated[Number, Field(ge=-85, le=85)]


class Sector(Spec):
    """No direction in it is to lie further down its best beam than `crossover_db`."""

    azimuth_deg: tuple[_Angle, _Angle]
    elevation_deg: tuple[_Angle, _Angle] = (0.0, 0.0)
    crossover_db: Annotated[Level, Field(ge=-10, le=-0.1)] = -3.0

    @model_validator(mode="after")
    def _runs_upwards(self) -> Self:
        if any(low > high for low, high in (self.azimuth_deg, self.elevation_deg)):
            raise ValueError("give each of the sector's spans as [low, high]")
        return self


def sector_beams(array: PhasedArray, beam: Beam, sector: Sector) -> list[Beam]:
    """`beam`, steered along rows in u-v, where a beam's width does not change as it scans."""
    if not isinstance(beam, SteeredBeam):
        raise InputError(f"a `{beam.method}` beam is not steered; cover a sector with a taper")
    if is_line(array.positions_m) and any(sector.elevation_deg):
        raise InputError("a line cannot steer in elevation; give the sector in azimuth alone")
    across, up = _radii(array, beam, sector.crossover_db)
    low, high = np.sin(np.radians(sector.elevation_deg))
    fewest = int((high - low) / (2 * up)) + 1
    layouts = (
        _rows(sector, np.linspace(low, high, n + 1), across, up)
        for n in range(fewest, 2 * fewest + 1)
    )
    points = min(layouts, key=len)
    if len(points) > MOST_BEAMS:
        raise InputError(
            f"the sector needs {len(points)} beams, over the limit of {MOST_BEAMS}; narrow it, or "
            "lower `crossover_db`"
        )
    beams = []
    for azimuth, elevation in np.column_stack(azimuth_elevation(in_front(points))).round(2) + 0.0:
        name = f"az {azimuth:g}°" + (f", el {elevation:g}°" if any(sector.elevation_deg) else "")
        towards = {"azimuth": azimuth, "elevation": elevation}
        beams.append(parse_beam(beam.to_dict() | {"steer_deg": towards, "name": name}, ""))
    return beams


def _radii(array: PhasedArray, beam: SteeredBeam, crossover_db: float) -> Floats:
    """How far along u and v the beam's array factor first falls to the crossover.

    It is that of flawless channels, since each beam is planned to undo their errors.
    """
    flawless = replace(
        array,
        channel_gains=None,
        element=Isotropic() if is_embedded(array.element) else array.element,
    )
    ahead = beam.model_copy(update={"steer_deg": 0.0, "nulls": ()}).synthesize(flawless, silent)
    if ahead.goal.aim.difference_axis is not None:
        raise InputError("a difference beam covers nothing at its centre; use a sum taper")
    radii = []
    for places in array.positions_wavelengths.T:
        offsets = np.linspace(0, min(20 / max(np.ptp(places), 1e-9), 2.0), 4001)
        levels = np.abs(phasors(np.outer(offsets, places)) @ ahead.weights)
        below = np.flatnonzero(levels < levels[0] * from_db(crossover_db))
        radii.append(offsets[below[0] - 1] if below.size else 1e3)
    return np.array(radii)


def _rows(sector: Sector, edges: Floats, across: float, up: float) -> Floats:
    """Each beam has a cell, whose corners lie on the beam's crossover ellipse."""
    points = []
    for low, high in pairwise(edges):
        cosines = np.sqrt(1 - np.array([low, high, np.clip(0, low, high)]) ** 2)
        reach = np.outer(np.sin(np.radians(sector.azimuth_deg)), cosines)
        width = 2 * across * np.sqrt(max(1 - ((high - low) / (2 * up)) ** 2, 1e-4))
        count = max(int(np.ceil(np.ptp(reach) / width)), 1)
        centres = reach.min() + np.ptp(reach) * (np.arange(count) + 0.5) / count
        points += [(u, (low + high) / 2) for u in centres]
    return np.array(points)


def coverage_of(array: PhasedArray, beams: Sequence[PlannedBeam], sector: Sector) -> Document:
    """The best beam and its gain in each direction, as [elevation][azimuth], and their spread.

    `crossover_db` is the furthest that any direction lies down its best beam, leaving out the
    element's own fall. Percentiles weigh directions by their solid angle.
    """
    azimuths, elevations = (
        np.linspace(low, high, _MAP_POINTS if high > low else 1)
        for low, high in (sector.azimuth_deg, sector.elevation_deg)
    )
    points = frame_at(*np.meshgrid(azimuths, elevations))[0][..., :2]
    gains, downs = np.full((2, *points.shape[:2]), -np.inf)
    best, own_gains = np.zeros(gains.shape, int), []
    for index, beam in enumerate(beams):
        pattern, outcome = beam.predicted(array), beam.plan.get("quantized") or beam.plan["ideal"]
        top, aim = to_uv(outcome["metrics"]["peak_deg"]), np.array(beam.aim.direction)
        own_gains.append(outcome["gain"]["lossless_gain_dbi"])
        levels = to_db(pattern.field(points[..., 0], points[..., 1]))
        own = levels - to_db(pattern.field(*top)) + own_gains[-1]
        best[own > gains], gains = index, np.maximum(gains, own)
        at_aim = to_db(pattern.field(*aim)) - to_db(array.element_at(aim))
        downs = np.maximum(downs, levels - to_db(array.element_at(points)) - at_aim)
    shares = np.broadcast_to(np.cos(np.radians(elevations))[:, None], gains.shape)
    spread = np.percentile(gains, _PERCENTS, weights=shares, method="inverted_cdf")
    aims = azimuth_elevation(in_front([each.aim.direction for each in beams]))
    return {
        "sector": sector.model_dump(mode="json"),
        "crossover_db": float(downs.min()),
        "azimuths_deg": azimuths.tolist(),
        "elevations_deg": elevations.tolist(),
        "gain_dbi": gains.round(2).tolist(),
        "best_beam": best.tolist(),
        "percents": list(_PERCENTS),
        "gain_percentiles_dbi": spread.tolist(),
        "beams": [
            {"name": beam.name, "azimuth_deg": az, "elevation_deg": el, "gain_dbi": gain}
            for beam, az, el, gain in zip(
                beams, *np.round(aims, 6).tolist(), own_gains, strict=True
            )
        ],
    }
