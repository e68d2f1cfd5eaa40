"""An array's weights, corrected by a few readings in the directions that matter.

Each weight has an error of its element's own, and one of its present phase state. The readings'
level is unknown, and so is their phase at each angle, which the turntable's centre would disturb.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.measurement.range_geometry import RangeGeometry, Stop
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.states import StateTable
from beamctl.model.units import Complexes, Floats
from beamctl.synthesis.descent import descend

_UNKNOWN_UNCERTAINTY, _LEAST_UNCERTAINTY = 0.15, 0.01
# Readings are trusted to this share of the peak, and this share of themselves.
_NOISE, _REPEATABILITY = 4e-4, 0.02
_STEPS = 300


@dataclass(frozen=True, eq=False)
class Spot:
    stop: Stop
    codes: Codes
    value: complex


def updated_array(
    array: PhasedArray,
    spots: Sequence[Spot],
    geometry: RangeGeometry,
    has_phase: bool,
    codes: Codes,
) -> PhasedArray:
    """The likeliest array for codes near `codes`, given `spots`, whose first is the peak."""
    hertz, control = array.frequency_hz, array.phasing
    assert control is not None
    terms = np.array(
        [array.weights(spot.codes) * geometry.paths_to(array, spot.stop, hertz) for spot in spots]
    )
    states = np.array(
        [control.spread(each[control.kind], 0) for each in [*(spot.codes for spot in spots), codes]]
    )
    alike = (states[:, None] == states[:-1]) + 1.0
    terms = terms / abs(terms[0].sum())
    values = np.array([spot.value for spot in spots], complex) / abs(spots[0].value)
    variance = max(array.uncertainty or _UNKNOWN_UNCERTAINTY, _LEAST_UNCERTAINTY) ** 2 / 2
    prior = variance * np.einsum("an,abn,bn->ab", terms, alike[:-1], terms.conj())
    noise = np.diag(_NOISE**2 + (_REPEATABILITY * np.abs(values)) ** 2)
    nominal, angles = terms.sum(axis=1), np.array([list(spot.stop.values()) for spot in spots])
    inverse = np.linalg.inv(prior + noise)
    # Readings share a phase if they have one and were taken at one angle. Otherwise each has its
    # own.
    groups = (
        np.unique(angles, axis=0, return_inverse=True)[1] if has_phase else np.arange(len(spots))
    )
    residual = (
        _best_phases(
            np.asarray(values, complex) if has_phase else np.abs(values).astype(complex),
            groups,
            nominal,
            inverse,
        )
        - nominal
    )
    errors = variance * np.einsum("bn,bn,b->n", alike[-1], terms.conj(), inverse @ residual)
    table = StateTable(np.zeros(1, int), (array.gain_errors(hertz) * (1 + errors))[None, :, None])
    return replace(array, channel_gains=table)


def _best_phases(
    values: Complexes, groups: np.ndarray, nominal: Complexes, inverse: Complexes
) -> Complexes:
    """`values`, each group turned to lie as near `nominal` as it can, in the metric `inverse`."""

    def cost(phases: Floats) -> tuple[float, Floats]:
        turned = values * np.exp(1j * phases[groups])
        pull = inverse @ (turned - nominal)
        return float(np.vdot(turned - nominal, pull).real), 2 * np.bincount(
            groups, (turned.conj() * pull).imag
        ).astype(float)

    sums = np.zeros(groups.max() + 1, complex)
    np.add.at(sums, groups, nominal * values.conj())
    starts = (
        np.angle(sums)
        + np.random.default_rng(0).normal(size=(8, len(sums))) * np.arange(8)[:, None] / 4
    )
    phases, _ = min((descend(cost, start, _STEPS) for start in starts), key=lambda each: each[1])
    return np.asarray(values * np.exp(1j * phases[groups]))
