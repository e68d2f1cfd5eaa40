"""The weights that a bench can make, as a linear function of real unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import phasors
from beamctl.model.controls import Control
from beamctl.model.elements.element import is_embedded
from beamctl.model.excitation import strengths
from beamctl.model.units import UV, Complexes, Floats, Ints
from beamctl.synthesis.steering import FEWEST_PHASES, departures, steered_channels

MAX_UNKNOWNS = 2600


@dataclass(frozen=True, eq=False)
class LinearWeights:
    """weights = base · (gains @ x)[group_of]. The groups are the attenuators' channels, then one
    for all the elements that have none, if `has_fixed_group`.

    With `amplitude_only` every unknown is a gain, and must not be negative. `base` has each
    attenuator's channel at its nominal strength, and `strengths` are the real ones over that.
    """

    array: PhasedArray
    base: Complexes
    group_of: Ints
    gains: Complexes
    amplitude_only: bool
    strengths: Floats

    @property
    def has_fixed_group(self) -> bool:
        return len(self.gains) > len(self.strengths)

    @property
    def settings(self) -> Complexes:
        """What each unknown asks of the controls, as [attenuator, unknown]."""
        return self.gains[: len(self.strengths)] / self.strengths[:, None]

    def weights(self, unknowns: Floats) -> Complexes:
        return np.asarray(self.base * (self.gains @ unknowns)[self.group_of])

    def rows(self, points: Floats) -> Complexes:
        """The array factor at `points`, as [point, unknown]."""
        centre = self.array.positions_wavelengths.mean(axis=0)
        terms = self.array.terms_at(points).T * phasors(-points @ centre)
        return np.asarray((self._per_element.T @ terms).T)

    def efficiency_row(self, direction: UV) -> Complexes:
        """The sum that efficiency is taken of, as [unknown]: the array factor of like elements."""
        places = self.array.positions_wavelengths
        terms = phasors((places - places.mean(axis=0)) @ np.array(direction))
        return np.asarray(self._per_element.T @ terms)

    @cached_property
    def _per_element(self) -> Any:
        """The weights that each unknown makes, as a sparse [element, unknown]."""
        from scipy import sparse

        return sparse.diags_array(self.base) @ sparse.csr_array(self.gains)[self.group_of]

    @property
    def norms(self) -> Floats:
        """‖weights‖ = ‖norms · x‖, because no two unknowns make the same weights."""
        power = np.bincount(self.group_of, np.abs(self.base) ** 2)
        return np.asarray(np.sqrt(power @ np.abs(self.gains) ** 2))


def linear_weights(
    array: PhasedArray, direction: UV, may_mirror: bool = True, phased: Complexes | None = None
) -> LinearWeights:
    """Within a group, the elements keep the phases of `phased`, or else of plain steering."""
    attenuator = array.controls.get("attenuator")
    if attenuator is None:
        raise InputError(
            'method: `convex` adjusts amplitudes; add an [attenuator], or use "phase_only"'
        )
    positions = array.positions_wavelengths - array.positions_wavelengths.mean(axis=0)
    base = steered_channels(array, direction)
    if phased is not None:
        base = np.abs(base) * np.exp(1j * np.angle(phased))
    # Taking each channel's strength out leaves a calibrated array as symmetric as its design.
    strength = strengths(array, attenuator)
    base = base / attenuator.spread(strength, 1.0)
    look = phasors(positions @ np.array(direction)) * departures(array, direction)
    base = base * np.exp(-1j * np.angle(look @ base))
    group_of = np.where(attenuator.reached, attenuator.channel_of, attenuator.channels)
    identity = np.eye(group_of.max() + 1)
    amplitude_only = not _turns_each_channel(array.phasing, attenuator)
    if amplitude_only:
        gains = identity.astype(complex)
    elif (
        may_mirror
        and not is_embedded(array.element)
        and (twin := _mirror_groups(positions, base, group_of)) is not None
    ):
        # Mirroring and conjugating the weights keeps |F|, so by convexity some optimum is its own
        # mirror image. That halves the unknowns and makes the pattern real.
        groups = np.arange(len(twin))
        even, odd = identity + identity[twin], identity - identity[twin]
        gains = np.hstack([np.minimum(even, 1)[:, groups <= twin], 1j * odd[:, groups < twin]])
    else:
        gains = np.hstack([identity, 1j * identity])
    if gains.shape[1] > MAX_UNKNOWNS:
        raise InputError(
            f"method: `convex` would have {gains.shape[1]} unknowns, over its limit of "
            f"{MAX_UNKNOWNS}; use subarrays, or another method"
        )
    return LinearWeights(array, base, group_of, gains, amplitude_only, strength)


def has_spare_phases(array: PhasedArray) -> bool:
    """Whether there are phases to adjust beyond one for each attenuator, which a space leaves."""
    phasing, attenuator = array.phasing, array.controls["attenuator"]
    if phasing is None or phasing.channels < FEWEST_PHASES:
        return False
    return not np.array_equal(phasing.channel_of, attenuator.channel_of)


def _turns_each_channel(phasing: Control | None, attenuator: Control) -> bool:
    """Whether each attenuator's elements can change phase without any other element doing so."""
    if phasing is None or (attenuator.reached & ~phasing.reached).any():
        return False
    pairs = np.column_stack([phasing.channel_of, attenuator.channel_of])[phasing.reached]
    return len(np.unique(pairs, axis=0)) == phasing.channels


def _mirror_groups(positions: Floats, base: Complexes, group_of: Ints) -> Ints | None:
    """Each group's image through the centre, if the whole array has that symmetry."""
    from scipy.spatial import KDTree

    distances, image = KDTree(positions).query(-positions)
    twin = np.zeros(group_of.max() + 1, int)
    twin[group_of] = group_of[image]
    symmetric = (
        distances.max() < 1e-9
        and np.allclose(base[image], base.conj(), rtol=0, atol=1e-9)
        and np.array_equal(twin[group_of], group_of[image])
    )
    return twin if symmetric else None
