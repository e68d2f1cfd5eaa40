"""A goal as bounds on the level in a finite set of directions, for iterative solvers."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import steering_matrix
from beamctl.model.elements.element import is_embedded
from beamctl.model.field_grid import FieldGrid
from beamctl.model.figures.lobes import HALF_POWER
from beamctl.model.figures.main_region import inward_neighbours
from beamctl.model.figures.metrics import scan_plane_rad
from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Bools, Complexes, Floats, Ints, heading_of
from beamctl.model.zones import HORIZON, Ellipse
from beamctl.synthesis.beam import Goal

_NULL_SAMPLES_PER_LOBE = 16
_DEFAULT_NULL = 1e-3


class SampledGoal:
    """`points` are a grid, then the zones' own outlines, and last the reference direction.

    `levels` are relative to the reference and include the element pattern. They belong between
    `lower` and `upper`, and where `minimised` they should be as low as can be.
    """

    def __init__(self, array: PhasedArray, goal: Goal, reference: UV, per_lobe: float) -> None:
        positions = array.positions_wavelengths
        self.line = is_line(positions)
        self.grid = FieldGrid(positions, goal.aim.direction, per_lobe)
        outlines = []
        for zone in goal.zones:
            if zone.role == "null":
                outlines.append(zone.outline(positions, _NULL_SAMPLES_PER_LOBE))
            else:
                # The grid covers all but the ends of a line's segments.
                outlines.append(zone.outline(positions, 0 if self.line else per_lobe))
        edges = _half_power_points(goal, self.line)
        count = (
            2
            if self.line
            else int(2 * np.pi * per_lobe * (np.ptp(positions, axis=0).max() + 1) / 2)
        )
        rim = HORIZON.at(np.arange(count) / count).round(15)
        parts = [self.grid.points, *outlines, edges, rim, np.array([reference])]
        self.points = np.vstack(parts)
        part_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        self.extra_rows = array.terms_at(self.points[len(self.grid.points) :])
        if is_embedded(array.element):
            self.grid.use_terms(array.terms_at(self.grid.points))
        self.efficiency_row = steering_matrix(positions, np.array(reference))
        element = array.element_at(self.points)
        self.element = element / max(element[-1], 1e-9)

        self.lower = np.zeros(len(self.points))
        self.upper = np.where(part_of == len(outlines) + 1, HALF_POWER, np.inf)
        self.minimised = np.zeros(len(self.points), bool)
        self.members: list[Bools] = []
        for index, zone in enumerate(goal.zones, 1):
            held = part_of == index
            if zone.role != "null" and (self.line or zone.area is not None):
                held |= zone.holds(self.points)
            held[-1] = False
            lower, upper = zone.bounds(self.points[held])
            if zone.role == "null" and zone.upper_db is None:
                upper = np.full_like(upper, _DEFAULT_NULL)
            self.lower[held] = np.maximum(self.lower[held], lower)
            self.upper[held] = np.minimum(self.upper[held], upper)
            self.minimised |= held & zone.is_minimised
            self.members.append(held)

    def forward(self, weights: Complexes) -> Complexes:
        return np.concatenate([self.grid.forward(weights), self.extra_rows @ weights])

    def adjoint(self, field: Complexes) -> Complexes:
        on_grid = len(self.grid.points)
        extra = (field[on_grid:].conj() @ self.extra_rows).conj()
        return self.grid.adjoint(field[:on_grid]) + extra

    def levels(self, field: Complexes) -> Floats:
        return np.asarray(np.abs(field) * (self.element / max(abs(field[-1]), 1e-12)))

    def field_over_sum(self, weights: Complexes) -> float:
        """The real field in the reference direction, over the sum that efficiency is taken of.

        It is 1 for like elements, and changes little with the weights for coupled ones.
        """
        field, plain = (abs(row @ weights) for row in (self.extra_rows[-1], self.efficiency_row))
        return float(field / max(plain, 1e-300))

    def outside(self, main: Ellipse) -> Bools:
        """The points beyond `main`, wherever it is put on the points that have a lower bound."""
        from scipy.spatial import KDTree

        centres = np.vstack([main.centre, self.points[self.lower > 0]]) / main.radii
        distances = KDTree(centres).query(self.points / main.radii, distance_upper_bound=1.01)[0]
        return np.asarray(distances > 1)

    def outward_pairs(self, among: Bools) -> tuple[Ints, Ints]:
        """Grid points in `among`, and for each its neighbour towards the beam.

        Those on the near side of a further mask are left out, since the level must rise there.
        """
        from scipy.spatial import KDTree

        indices = self.grid.indices
        outer = np.flatnonzero(among[: len(indices)] & indices.any(axis=1))
        inner = inward_neighbours(indices)[outer]
        raised = KDTree(np.vstack([self.points[-1], self.points[self.lower > 0]]))
        falls = raised.query(self.points[inner])[0] <= raised.query(self.points[outer])[0]
        return outer[falls], inner[falls]


def _half_power_points(goal: Goal, line: bool) -> Floats:
    """The beam is narrow enough if it has fallen to half power at these two."""
    if goal.max_beamwidth_deg is None:
        return np.zeros((0, 2))
    plane = 0.0 if line else scan_plane_rad(goal.aim)
    heading = heading_of(plane)
    offset = half_width_in_sine(float(heading @ goal.aim.direction), goal.max_beamwidth_deg)
    points = goal.aim.direction + np.outer([-offset, offset], heading)
    return np.asarray(points[np.linalg.norm(points, axis=1) <= 1])


def half_width_in_sine(sine: float, width_deg: float) -> float:
    """The d for which asin(sine + d) - asin(sine - d) is `width_deg`."""
    half = np.radians(width_deg) / 2
    return float(np.sin(half) * np.sqrt(max(1 - (sine / np.cos(half)) ** 2, 1e-4)))
