"""How near a set of weights comes to the pattern that was asked for, all its lobes included."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.elements.element import is_embedded
from beamctl.model.field_grid import FieldGrid
from beamctl.model.figures.main_region import lobe_tops
from beamctl.model.geometry import is_line
from beamctl.model.units import Bools, Complexes, Floats, from_db, to_db
from beamctl.synthesis.beam import Goal

_SAMPLES_PER_LOBE = {True: 32, False: 6}
# A lobe whose array factor comes this near the greatest is the beam, or a grating lobe.
_GRATING = 0.89
# In a user's own weights, lobes under the first level are sidelobes, but may yet be meant.
_SIDELOBES_UNDER_DB = (-12.0, -20.0)


def asked_lobes(grid: FieldGrid, goal: Goal, levels: Floats, element: Floats) -> Bools:
    """The grid points in any lobe that a mask asks for, or that is as strong as the beam.

    `levels` are the ideal pattern's, `element` included.
    """
    factor = levels / np.maximum(element, 1e-9)
    wanted = factor >= _GRATING * factor.max()
    for zone in goal.zones:
        if zone.lower_db is not None:
            wanted |= zone.holds(grid.points)
    for other in goal.aim.others:
        wanted[np.linalg.norm(grid.points - other, axis=1).argmin()] = True
    tops = lobe_tops(grid.indices, levels)
    return np.isin(tops, tops[wanted])


def sidelobe_regions(grid: FieldGrid, levels: Floats) -> list[Bools]:
    """The grid points in a kept pattern's sidelobes, and then in its low ones alone."""
    heights = levels[lobe_tops(grid.indices, levels)] / levels.max()
    return [heights < from_db(each) for each in _SIDELOBES_UNDER_DB]


def kept_weights(goal: Goal, ideal: Complexes) -> Complexes:
    """The weights whose pattern is to be kept, on the scale of `ideal`.

    They are those that were asked for, unless listed nulls have changed them.
    """
    if goal.asked is None or goal.nulls:
        return ideal
    return np.asarray(goal.asked * np.vdot(goal.asked, ideal) / np.vdot(goal.asked, goal.asked))


class AskedPattern:
    """The ideal weights' pattern on a dense grid, and how others depart from it."""

    def __init__(self, array: PhasedArray, goal: Goal, ideal: Complexes) -> None:
        positions = array.positions_wavelengths
        self._grid = FieldGrid(positions, goal.aim.direction, _SAMPLES_PER_LOBE[is_line(positions)])
        if is_embedded(array.element):
            self._grid.use_terms(array.terms_at(self._grid.points))
        self._element = array.element_at(self._grid.points)
        self._wanted = self._levels(ideal)
        if goal.keeps_pattern:
            self._sidelobes = sidelobe_regions(self._grid, self._wanted)
        else:
            self._sidelobes = [~asked_lobes(self._grid, goal, self._wanted, self._element)]

    def sidelobes_db(self, weights: Complexes) -> float:
        """The highest level outside all the lobes that were asked for."""
        return float(to_db(self._levels(weights)[self._sidelobes[0]].max(initial=0)))

    def errors_db(self, weights: Complexes) -> Floats:
        """The largest and the RMS error of the magnitude, against the peak.

        Each is given with the levels matched by least squares, and then with the peaks matched.
        """
        return self._errors_db(self._levels(weights))

    def demerits_db(self, weights: Complexes) -> Floats:
        """Every figure in which codes must do no worse than rounding: errors, then sidelobes."""
        levels = self._levels(weights)
        sidelobes = [levels[each].max(initial=0) for each in self._sidelobes]
        return np.concatenate([self._errors_db(levels), to_db(sidelobes)])

    def _errors_db(self, levels: Floats) -> Floats:
        scale = self._wanted @ levels / max(float(levels @ levels), 1e-300)
        errors = np.abs(np.outer([scale, 1], levels) - self._wanted)
        return to_db(
            np.column_stack([errors.max(axis=1), np.sqrt((errors**2).mean(axis=1))])
        ).ravel()

    def _levels(self, weights: Complexes) -> Floats:
        levels = np.abs(self._grid.forward(weights)) * self._element
        return np.asarray(levels / max(float(levels.max()), 1e-300))
