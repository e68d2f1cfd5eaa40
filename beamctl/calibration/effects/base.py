"""What an effect is: some unknowns, a prior on them, how they change the model, and their slopes.

Unknowns are always a table of [owner, k]. An owner is an element or a control's channel; or else
there is one row, which all share. They count from the model that the fit starts with, so a prior's
mean is zero, and an effect that is left out stays as it was.

To add an effect, write a value with the members of `Effect`, and add it to the list that
`calibrate`, `characterize` or `refine` hands to the fit. `leakage.py` is the smallest example.
"""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from beamctl.calibration.prediction import BenchModel, Kinds, Prediction
from beamctl.model.units import Batch, Complexes, Floats, Ints

# The design has what all its units share; a unit has its own channels' errors; and the range has
# what would be gone in another room.
Part: TypeAlias = Literal["design", "unit", "range"]
PARTS: tuple[Part, ...] = ("design", "unit", "range")


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussian unknowns, whose RMS sizes are `spreads` [owner, k].

    Unknowns with the same number in `groups` have their spreads scaled together to suit the
    readings, from `least` to `most` times what they were. A negative number is in no group.
    """

    spreads: Floats
    groups: Ints | int = -1
    is_real: bool = False
    least: float = 0.01
    most: float = 5.0


@dataclass(frozen=True, eq=False)
class FieldSlopes:
    """d field[v, p, n] = scale[v, p, n] · Σₖ shapes[v, p, n, k] · d unknown[owners[n], k].

    Any axis of `scale` or `shapes` but the last of `shapes` may have a length of 1. With no
    `owners`, all the elements share the unknowns.
    """

    scale: Complexes
    shapes: Batch
    owners: Ints | None = None


@dataclass(frozen=True, eq=False)
class DriveSlopes:
    """d log drive[v, s, n] = Σₖ table[cell(v, s, n), k] · d unknown[owners[n], k].

    An element whose owner is negative has no part in it.
    """

    kinds: Kinds
    table: Batch
    owners: Ints


@dataclass(frozen=True, eq=False)
class ConstantSlopes:
    """d reading[v, s, p] = Σₖ shapes[v, p, k] · d unknown[0, k], whatever the codes."""

    shapes: Batch


Slopes: TypeAlias = FieldSlopes | DriveSlopes | ConstantSlopes


class Effect(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def part(self) -> Part: ...

    @property
    def prior(self) -> Prior: ...

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        """The model with this effect added to it."""

    def slopes(self, at: Prediction, unknowns: Complexes) -> Slopes:
        """Its columns of the Jacobian, where the whole model is as `at` has it."""

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        """What was found, for the user; or None if it is not worth a word."""


def by_element(unknowns: Batch, owners: Ints) -> Batch:
    """Each element's row of `unknowns`, and zeros where it has no owner."""
    return np.asarray(unknowns[owners] * (owners >= 0)[:, None])


def rms(values: Batch) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2))) if np.size(values) else 0.0
