"""A beam away from its design frequency."""

from dataclasses import replace

import numpy as np

from beamctl.model import array_factor
from beamctl.model.array import PhasedArray
from beamctl.model.units import Complexes
from beamctl.synthesis.beam import Goal


def at_frequency(
    array: PhasedArray, goal: Goal, frequency_hz: float, ideal: Complexes
) -> tuple[PhasedArray, Goal]:
    """Phase shifters squint, so the beam is looked for where the ideal weights put it."""
    if frequency_hz == array.frequency_hz:
        return array, goal
    moved = replace(array, frequency_hz=frequency_hz)
    squinted = np.array(goal.aim.direction) * array.frequency_hz / frequency_hz
    way = np.linspace(goal.aim.direction, squinted / max(float(np.linalg.norm(squinted)), 1), 201)
    levels = np.abs(
        array_factor.at_points(moved.positions_wavelengths, ideal, way[:, 0], way[:, 1])
    )
    u, v = way[levels.argmax() if goal.aim.difference_axis is None else levels.argmin()].tolist()
    return moved, replace(goal, aim=replace(goal.aim, direction=(u, v)))
