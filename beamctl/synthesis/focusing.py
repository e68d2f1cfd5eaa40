"""Beams that are focused at a finite range, and what they do there."""

from dataclasses import replace

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.directions import in_front
from beamctl.model.figures.metrics import Aim, pattern_metrics
from beamctl.model.units import SPEED_OF_LIGHT, UV, Complexes, Document, to_db


def curvature(array: PhasedArray, direction: UV, range_m: float) -> Complexes:
    """Each element's phase at a point, against that in the same direction in the far field.

    The range counts from the array's centre.
    """
    places = np.pad(array.positions_m - array.positions_m.mean(axis=0), ((0, 0), (0, 1)))
    if range_m < np.linalg.norm(places, axis=1).max():
        raise InputError(f"focus_m: {range_m:g} m is less than the array's radius; check the unit")
    sight = in_front(direction)
    extra_m = np.linalg.norm(range_m * sight - places, axis=1) - (range_m - places @ sight)
    return phasors(-extra_m * array.frequency_hz / SPEED_OF_LIGHT)


def at_focus(array: PhasedArray, direction: UV, range_m: float) -> PhasedArray:
    """An array whose far field is this one's field at that range, near that direction (Fresnel)."""
    return replace(array, feed=array.feed * curvature(array, direction, range_m))


def focus_figures(array: PhasedArray, weights: Complexes, aim: Aim, range_m: float) -> Document:
    """The spot's width and sidelobes, and its level over that of the same taper unfocused."""
    bent = curvature(array, aim.direction, range_m)
    metrics = pattern_metrics(array.pattern(weights * bent), aim)
    row = array.terms_at(np.array([aim.direction]))[0]
    width_deg = metrics.beamwidth_deg
    figures = {
        "focus_width_m": width_deg and float(range_m * np.radians(width_deg)),
        "focus_sidelobe_db": metrics.sidelobe_db,
    }
    if aim.difference_axis is None:
        unfocused = np.abs(row * weights) @ bent
        figures["focus_gain_db"] = float(to_db(row @ (weights * bent)) - to_db(unfocused))
    return figures
