"""From weights that are meant for flawless, like elements to those that the real channels need."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import steering_matrix
from beamctl.model.elements.element import is_embedded
from beamctl.model.excitation import WEAKEST_MADE_UP, fit_excitation, real_feed, strengths
from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Complexes, Floats, format_indices
from beamctl.synthesis.embedded import is_covered

# Weights that differ by less than this share, RMS, are the same for any practical purpose.
SAME_WEIGHTS = 3e-3
_POINTS_PER_LOBE, _MOST_POINTS = 2, 6000
# Patterns that the elements radiate this much less well than most are not chased.
_DAMPING = 1e-3
_PHASE_ROUNDS = 6


def nearest_weights(
    array: PhasedArray, wanted: Complexes, direction: UV
) -> tuple[Complexes, list[str]]:
    """The nearest weights that the controls can make, and a warning of channels left short.

    The array is turned down for a weak channel only as far as for one of `WEAKEST_MADE_UP`.
    """
    attenuator, warnings = array.controls.get("attenuator"), []
    if attenuator and attenuator.reached.all():
        strength = strengths(array, attenuator)
        powers = attenuator.gather(np.abs(real_feed(array)) ** 2)
        drives = attenuator.gather(np.abs(wanted * real_feed(array))) / np.maximum(powers, 1e-300)
        most = (drives * np.minimum(strength / WEAKEST_MADE_UP, 1)).max()
        if (short := np.flatnonzero(drives > most)).size:
            wanted = wanted * attenuator.spread(most / np.maximum(drives, most), 1.0)
            warnings.append(
                f"attenuator channels {format_indices(short)} are too weak to make up for in full "
                "without turning the whole array down"
            )
    return fit_excitation(array, wanted, direction).weights(array), warnings


def matched_weights(array: PhasedArray, wanted: Complexes) -> Complexes:
    """The weights whose pattern is nearest to what `wanted` would make of like elements.

    Minimises ‖T w − t‖² + λ ‖w − wanted‖², where T [point, element] holds the channels' real
    patterns. Only levels matter, so the target t first takes the phase of the mean channel, and
    then that of the last fit (Gerchberg and Saxton's alternation).
    """
    if not is_embedded(array.element):
        return wanted
    from scipy.linalg import cho_factor, cho_solve

    points, live = _matched_points(array), array.feed != 0
    amplitudes = array.element_at(points)
    plain, terms = steering_matrix(array.positions_wavelengths, points), array.terms_at(points)
    rows = (terms * amplitudes[:, None])[:, live]
    adjoint, weights = rows.conj().T, wanted * live
    gram = adjoint @ rows
    damping = _DAMPING * np.trace(gram).real / len(gram)
    factor = cho_factor(gram + damping * np.eye(len(gram)))
    field = amplitudes * (plain @ wanted)
    phases = np.angle(field * (terms * plain.conj()).sum(axis=1))
    for _ in range(_PHASE_ROUNDS):
        target = np.abs(field) * np.exp(1j * phases)
        weights[live] = cho_solve(factor, adjoint @ target + damping * wanted[live])
        phases = np.angle(rows @ weights[live])
    return np.asarray(weights)


def _matched_points(array: PhasedArray) -> Floats:
    """Rows of (u, v) over the directions in which the elements are known."""
    counts = _POINTS_PER_LOBE * 2 * (np.ptp(array.positions_wavelengths, axis=0) + 3)
    if is_line(array.positions_m):
        u, v = np.linspace(-1, 1, int(3 * counts[0])), np.zeros(1)
    else:
        counts *= min(1, (max(_MOST_POINTS, 4 * array.size) / counts.prod()) ** 0.5)
        u, v = (np.linspace(-1, 1, int(each) | 1) for each in counts)
    points = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
    points = points[np.linalg.norm(points, axis=1) < 1]
    covered = is_covered(array, points)
    return np.asarray(points[covered] if covered.any() else points)
