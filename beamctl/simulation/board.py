"""The true board: patches that resonate and couple to their neighbours, and edges that radiate."""

import numpy as np

from beamctl.config.simulation_keys import ArrayErrors
from beamctl.model.array import PhasedArray
from beamctl.model.elements.element import shared_pattern
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, Ints
from beamctl.simulation.draws import Draws

# The RMS scatter of a patch's resonance, from that of its etched length and of the laminate.
_DETUNING_RMS = 0.002
# Of a neighbour's wave, this share drives a patch's two slots in antiphase. They lie so far apart.
_ODD_SHARE, _SLOTS_APART_WAVELENGTHS = 0.5, 0.35
# `edge_db` is stated for an element this far from the edge, which is also the usual margin.
_EDGE_REFERENCE_WAVELENGTHS = 0.5
_OUTWARD = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])


class Board:
    """It decides the current on each element, and the pattern with which that current radiates."""

    def __init__(self, array: PhasedArray, errors: ArrayErrors) -> None:
        self._array, self._errors = array, errors
        self._wavelength_m = SPEED_OF_LIGHT / array.frequency_hz
        self._pairs = _neighbours(array, errors)
        self._steps_m = np.subtract(*array.positions_m[self._pairs.T])
        self._distances_m = np.linalg.norm(self._steps_m, axis=1)
        self._has_odd_modes = errors.patch_q is not None and len(self._pairs) > 0

    @property
    def changes_patterns(self) -> bool:
        return self._has_odd_modes or self._errors.edge_db is not None

    def resonances_hz(self, draws: Draws) -> Floats | None:
        """Where each patch of one unit resonates."""
        if self._errors.patch_q is None:
            return None
        detunings = _DETUNING_RMS * draws.of_unit("patches", self._array.size)
        return self._array.frequency_hz * (1 + detunings)

    def currents(
        self, signals: Complexes, frequency_hz: float, resonances_hz: Floats | None
    ) -> Complexes:
        """The currents [..., element] that the channels' signals drive.

        A patch passes 1 / (1 + jQ (f/f₀ − f₀/f)) of its signal, and of its neighbours' waves.
        """
        response: Complexes | float = 1.0
        if resonances_hz is not None and (quality := self._errors.patch_q):
            ratio = frequency_hz / resonances_hz
            response = np.asarray(1 / (1 + 1j * quality * (ratio - 1 / ratio)), complex)
            signals = signals * response
        if not len(self._pairs):
            return signals
        to, source = self._pairs.T
        leaked = self._coupling(frequency_hz) * signals[..., source]
        if isinstance(response, np.ndarray):
            leaked = leaked * response[..., to]
        currents = signals.copy()
        np.add.at(currents.T, to, leaked.T)
        return currents

    def embedded(
        self,
        lone: Complexes,
        waves: Complexes,
        sights: Floats,
        ranges_m: Floats | None,
        frequency_hz: float,
    ) -> Complexes:
        """The field [..., element] of each element's current, with all that it excites.

        `lone` is that field with no board, and `waves` that of a source of unit pattern in its
        place. Both go along `sights` [..., element or 1, 3], for `ranges_m` or to the far field.
        """
        fields = lone
        if self._has_odd_modes:
            fields = fields + self._odd_modes(lone, sights, frequency_hz)
        if (edge_db := self._errors.edge_db) is not None:
            zero, one = np.zeros(1), np.ones(1)
            ahead = shared_pattern(self._array.element).amplitude(zero, zero, one, frequency_hz)
            rays = sum(self._edge_ray(each, sights, ranges_m, frequency_hz) for each in _OUTWARD)
            fields = fields + 10 ** (edge_db / 20) * ahead * rays * waves
        return fields

    def _coupling(self, frequency_hz: float) -> Complexes:
        assert self._errors.coupling_db is not None
        turns = self._distances_m * frequency_hz / SPEED_OF_LIGHT
        return np.asarray(10 ** (self._errors.coupling_db / 20) * np.exp(-2j * np.pi * turns))

    def _odd_modes(self, lone: Complexes, sights: Floats, frequency_hz: float) -> Complexes:
        """A wave from one side reaches a patch's two slots in turn, and so partly in antiphase.

        Slots that are L apart then radiate j sin(π L s / λ), at the sine s along that wave. No
        current of the usual pattern does that, and an end element has such a neighbour on one side.
        """
        to, source = self._pairs.T
        across = np.broadcast_to(sights, (*lone.shape, 3))[..., to, :2]
        sines = (across * self._steps_m).sum(axis=-1) / self._distances_m
        apart = _SLOTS_APART_WAVELENGTHS * frequency_hz / self._array.frequency_hz
        odd = _ODD_SHARE * self._coupling(frequency_hz) * 1j * np.sin(np.pi * apart * sines)
        fields = np.zeros(lone.shape, complex)
        np.add.at(fields.T, source, (odd * lone[..., to]).T)
        return fields

    def _edge_ray(
        self, outward: Floats, sights: Floats, ranges_m: Floats | None, frequency_hz: float
    ) -> Complexes:
        """The ray that runs along the board to one straight edge, over the direct ray.

        It leaves the edge at the angle β at which it came (Keller's law), and the edge radiates as
        a magnetic current: evenly all round, and as sin β. From an element at a distance d, the far
        field is then √(sin β / d) · exp(−jkd (sin β − s)), where s is the outward sine. Nearer by,
        the path is a straight line once it is unfolded about the edge.
        """
        usual_m = _EDGE_REFERENCE_WAVELENGTHS * self._wavelength_m
        places = self._array.positions_m @ outward[:2]
        gaps_m = places.max() - places + (self._errors.edge_margin_m or usual_m)
        out, along, up = sights @ outward, sights @ np.cross(outward, [0, 0, 1]), sights[..., 2]
        if ranges_m is None:
            sine = np.hypot(out, up)
            extra_m, spreading = gaps_m * (sine - out), 1.0
        else:
            # Rays say nothing of a probe that all but touches the edge's line.
            onward_m = np.maximum(np.hypot(ranges_m * out - gaps_m, ranges_m * up), usual_m)
            length_m = np.hypot(gaps_m + onward_m, ranges_m * along)
            sine, extra_m = (gaps_m + onward_m) / length_m, length_m - ranges_m
            spreading = ranges_m / length_m * np.sqrt(1 + gaps_m / onward_m)
        size = spreading * np.sqrt(sine * usual_m / gaps_m)
        return np.asarray(size * np.exp(-2j * np.pi * extra_m * frequency_hz / SPEED_OF_LIGHT))


def _neighbours(array: PhasedArray, errors: ArrayErrors) -> Ints:
    """Pairs, both ways round, that are about as close as neighbours usually are."""
    if errors.coupling_db is None or array.size < 2:
        return np.zeros((0, 2), int)
    from scipy.spatial import KDTree

    tree = KDTree(array.positions_m)
    usual = np.median(tree.query(array.positions_m, 2)[0][:, 1])
    pairs = tree.query_pairs(1.3 * usual, output_type="ndarray")
    return np.vstack([pairs, pairs[:, ::-1]])
