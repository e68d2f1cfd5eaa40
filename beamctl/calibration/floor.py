"""How deep a planned null will really be, what limits that, and what would lower it.

The fit gives random errors that the readings could not have shown. Each is carried into the far
field of some tapered beams, and the floor is their RMS in those beams' sidelobes.
"""

import numpy as np

from beamctl.calibration.effects.base import rms
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.readings import Readings
from beamctl.calibration.survey_fit import FittedSurvey
from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import steering_matrix
from beamctl.model.controls import Codes
from beamctl.model.directions import azimuth_elevation
from beamctl.model.excitation import fit_excitation
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.units import Complexes, Floats
from beamctl.quantize.rounding import round_codes
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import AZ_OVER_EL

_BEAMS, _MOST_DIRECTIONS = 12, 60
# Nulls are placed within this cosine of boresight, and beams within this one.
_NULL_COSINE, _BEAM_COSINE = 0.5, 0.8
# A beam's weight falls to this at the edge, much as a 25 dB taper's does.
_PEDESTAL = 0.35
# Under this share of the peak is a sidelobe.
_SIDELOBE = 0.2
_MOST_DRAWS, _LEAST_DRAWS, _DRAWN_ELEMENTS = 12, 2, 300


class Beams:
    """Some tapered beams, and their far fields in directions that a survey covered."""

    def __init__(self, array: PhasedArray, frequency_hz: float, directions: Floats) -> None:
        rng, order = np.random.default_rng(0), np.argsort(-directions[:, 2])
        near, inner = (
            directions[order[: max(np.sum(directions[:, 2] > least), 3)]]
            for least in (_BEAM_COSINE, _NULL_COSINE)
        )
        # Halfway between two stops is where the fit is least sure.
        inner = inner[rng.permutation(len(inner))[:_MOST_DIRECTIONS]]
        apart = np.linalg.norm(inner[:, None] - inner, axis=-1)
        inner = inner + inner[np.where(apart > 0.02, apart, 9).argmin(axis=1)]
        places = array.positions_m - centre_of(array.positions_m)
        radii = np.linalg.norm(places, axis=1) / radius_of(places)
        taper = _PEDESTAL + (1 - _PEDESTAL) * np.cos(np.pi / 2 * radii) ** 2
        self._aims = near[rng.integers(len(near), size=_BEAMS), :2]
        self._array, self._hertz = array, frequency_hz
        self._positions = np.column_stack(azimuth_elevation(inner))
        self._taper = taper

    def problem(self, model: BenchModel) -> Problem:
        array = self._array
        gains = np.exp(-1j * np.angle(model.gains))
        chosen: list[Codes] = []
        for aim in self._aims:
            wanted = self._taper * steering_matrix(array.positions_wavelengths, aim[None])[0].conj()
            excitation = fit_excitation(array, wanted * gains, (aim[0], aim[1]))
            chosen.append(round_codes(array, excitation, 7.0 * len(chosen))[0])
        shape = len(self._positions), _BEAMS
        codes = {
            kind: np.broadcast_to([each[kind] for each in chosen], (*shape, control.channels))
            for kind, control in array.controls.items()
        }
        readings = Readings(
            self._hertz,
            AZ_OVER_EL.axes,
            self._positions,
            None,
            codes,
            np.zeros((*shape, 1), complex),
            True,
            np.zeros(shape, bool),
            np.zeros(shape[0], int),
        )
        return Problem(readings, array)


def floor_of(fitted: FittedSurvey, directions: Floats) -> float:
    final = fitted.final
    array, hertz = final.prediction.problem.array, final.prediction.frequency_hz
    problem = Beams(array, hertz, directions).problem(final.model)

    def far(model: BenchModel) -> Prediction:
        bare = BenchModel(
            model.positions_m,
            model.element,
            RangeGeometry(AZ_OVER_EL),
            model.gains,
            None,
            model.state_errors,
        )
        return Prediction(problem, bare)

    at = far(final.model)
    fields = at.values[..., 0]
    peaks = np.abs(at.drives[0]) @ np.abs(at.fields[:, 0]).mean(axis=0)
    is_sidelobe = np.abs(fields) < _SIDELOBE * peaks

    def shares(model: BenchModel) -> Complexes:
        """A factor that all the channels share in a direction fills no null."""
        own = far(model)
        common = (own.fields * at.fields.conj()).sum(axis=2) / (np.abs(at.fields) ** 2).sum(axis=2)
        return (own.values[..., 0] / common / peaks)[is_sidelobe if is_sidelobe.any() else ...]

    count = int(np.clip(_DRAWN_ELEMENTS // array.size, _LEAST_DRAWS, _MOST_DRAWS))
    return rms(final.errors(shares, count))
