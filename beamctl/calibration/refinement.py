"""An array's weights, corrected by a few readings in the directions that matter.

Each weight has an error of its element's own, and one of its present phase state. The readings'
level is unknown, and so is their phase at each angle, which the turntable's centre would disturb.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.excitation import fit_excitation
from beamctl.model.states import StateTable
from beamctl.model.units import UV, Complexes, Document, Floats, to_db
from beamctl.quantize.rounding import round_codes
from beamctl.range.geometry import RangeGeometry, Stop
from beamctl.synthesis.descent import descend

_UNKNOWN_UNCERTAINTY, _LEAST_UNCERTAINTY = 0.15, 0.01
# Readings are trusted to this share of the peak, and this share of themselves. A characterized
# array's are trusted further, since the model then follows the probe's own path.
_NOISE, _REPEATABILITY, _CHARACTERIZED_REPEATABILITY = 4e-4, 0.02, 0.004
# An array may have drifted since it was characterized, so its errors may be this many times larger.
_DRIFTS = (1.0, 2.5, 6.0, 15.0)
_STEPS, _FOCUSING_TURNS = 300, 16


@dataclass(frozen=True, eq=False)
class Spot:
    stop: Stop
    codes: Codes
    value: complex


@dataclass(frozen=True)
class Circumstances:
    """What the readings were taken with, which says how far they show the far field."""

    geometry: RangeGeometry
    has_phase: bool
    is_characterized: bool
    is_gated: bool


@dataclass(frozen=True, eq=False)
class FarField:
    """A model's levels in some directions and their standard errors, as shares of its peak."""

    levels: Floats
    errors: Floats

    @property
    def expected_db(self) -> Floats:
        """The RMS of what each level may truly be, so no null is put deeper than its error."""
        return to_db(np.hypot(self.levels, self.errors))

    @property
    def at_worst_db(self) -> Floats:
        """What each level is under, with 95% confidence or more."""
        return to_db(self.levels + 2 * self.errors)

    def to_dict(self, rows: slice) -> Document:
        return {
            "far_field_db": float(self.expected_db[rows].max()),
            "uncertainty_db": float(to_db(self.errors[rows].max())),
            "at_worst_db": float(self.at_worst_db[rows].max()),
        }


@dataclass(frozen=True, eq=False)
class Correction:
    """The likeliest `array`, and the `covariance` of the errors left in its weights, as shares."""

    array: PhasedArray
    covariance: Complexes

    def far_field(self, codes: Codes, peak: UV, points: Floats) -> FarField:
        """What `codes` give at rows of (u, v)."""
        array, every = self.array, np.vstack([peak, points])
        terms = array.terms_at(every) * array.element_at(every)[:, None] * array.weights(codes)
        terms = terms[1:] / abs(terms[0].sum())
        variances = np.sum(terms @ self.covariance * terms.conj(), axis=1).real
        return FarField(np.abs(terms.sum(axis=1)), np.sqrt(np.maximum(variances, 0) + _NOISE**2))


def corrected(
    array: PhasedArray, spots: Sequence[Spot], seen: Circumstances, codes: Codes
) -> Correction:
    """What `spots`, whose first is the peak, show of the array for codes near `codes`."""
    hertz, control = array.frequency_hz, array.phasing
    assert control is not None
    terms = np.array(
        [
            array.weights(each.codes) * seen.geometry.paths_to(array, each.stop, hertz)
            for each in spots
        ]
    )
    terms = terms / abs(terms[0].sum())
    states = np.array(
        [control.spread(each[control.kind], 0) for each in [*(spot.codes for spot in spots), codes]]
    )
    is_same_state = states[:, None] == states[:-1]
    values = np.array([spot.value for spot in spots], complex) / abs(spots[0].value)
    nominal, angles = terms.sum(axis=1), np.array([list(spot.stop.values()) for spot in spots])
    # Readings share a phase if they have one and were taken at one stop.
    groups = np.unique(angles, axis=0, return_inverse=True)[1].ravel()
    if not seen.has_phase:
        values, groups = np.abs(values).astype(complex), np.arange(len(spots))
    stated = array.uncertainty or _UNKNOWN_UNCERTAINTY
    variance = max(stated, _LEAST_UNCERTAINTY) ** 2 / 2
    repeatability = _CHARACTERIZED_REPEATABILITY if seen.is_characterized else _REPEATABILITY
    noise = _NOISE**2 + (repeatability * np.abs(values)) ** 2
    # What a characterization could not fit differs with direction, or is an echo. No change of the
    # weights mends it.
    unfitted = stated**2 * seen.is_characterized
    if not seen.is_gated:
        noise += unfitted * np.sum(np.abs(terms) ** 2, axis=1)

    def explained(drift: float) -> tuple[float, Correction]:
        shared = variance * (is_same_state + drift**2)
        spread = np.einsum("an,abn,bn->ab", terms, shared[:-1], terms.conj()) + np.diag(noise)
        inverse = np.linalg.inv(spread)
        residual = _best_phases(values, groups, nominal, inverse) - nominal
        links = (shared[-1] * terms.conj()).T
        gains = array.gain_errors(hertz) * (1 + links @ inverse @ residual)
        before = (variance * (1 + drift**2) + unfitted) * np.eye(array.size)
        return np.vdot(residual, inverse @ residual).real + np.linalg.slogdet(spread)[
            1
        ], Correction(
            replace(array, channel_gains=StateTable(np.zeros(1, int), gains[None, :, None])),
            before - links @ inverse @ links.conj().T,
        )

    drifts = _DRIFTS if seen.is_characterized else _DRIFTS[:1]
    return min(map(explained, drifts), key=lambda each: each[0])[1]


def focused_codes(
    array: PhasedArray, codes: Codes, point: UV, paths: Complexes
) -> tuple[list[Codes], Codes]:
    """Codes with which a near probe, along `paths`, sees the far field of `codes` at `point`.

    Each element then adds its share in the same phase, so an error in it shows in the same way.
    They come quietest first; with them come codes aimed at the probe, which show its phase.
    """
    weights = array.weights(codes)
    turn = np.exp(1j * np.angle(array.terms_at(np.array([point]))[0] * paths.conj()))
    focused = fit_excitation(array, weights * turn, point)
    offsets = 2 * np.pi * np.arange(_FOCUSING_TURNS) / (_FOCUSING_TURNS + 1)
    choices = [round_codes(array, focused, each)[0] for each in offsets]
    aimed = fit_excitation(array, np.abs(weights) * np.exp(-1j * np.angle(paths)), point)
    choices.sort(key=lambda each: abs(array.weights(each) @ paths))
    return choices, round_codes(array, aimed)[0]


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
