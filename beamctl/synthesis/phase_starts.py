"""Starting phases for the phase-only solvers."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.geometry import distinct
from beamctl.model.units import Floats


def symmetric_noise(array: PhasedArray, control: Control, rng: np.random.Generator) -> Floats:
    """Unit random phases, equal for channels that mirror each other, so the beam stays put."""
    offsets = np.abs(control.mean(array.positions_m) - array.positions_m.mean(axis=0))
    cells = np.column_stack([distinct(axis)[1] for axis in offsets.T])
    twins = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return np.asarray(rng.standard_normal(twins.max() + 1)[twins])


def spreading_phases(
    array: PhasedArray, control: Control, offsets: Floats, power: Floats
) -> Floats:
    """Phases that spread the beam as `power` is spread over `offsets` from it, in (u, v).

    By stationary phase: along each axis, the part of the aperture that holds a given share of the
    power is steered to the offset below which that share is wanted.
    """
    phases = np.zeros(array.size)
    for coordinates, wanted in zip(array.positions_wavelengths.T, offsets.T, strict=True):
        values, places = distinct(coordinates)
        order = np.argsort(wanted)
        held = _cumulative(np.bincount(places, np.abs(array.feed) ** 2).astype(float))
        local = np.interp(held, _cumulative(power[order]), wanted[order])
        turns = np.cumsum(np.diff(values) * (local[1:] + local[:-1]) / 2)
        phases -= 2 * np.pi * np.concatenate([[0], turns])[places]
    return np.asarray(control.mean(phases))


def _cumulative(amounts: Floats) -> Floats:
    return np.asarray((np.cumsum(amounts) - amounts / 2) / amounts.sum())
