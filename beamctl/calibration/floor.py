"""How deep a planned null will really be, what limits that, and what would lower it.

A small miss on held-back readings does not prove the far field, since the room is in those readings
too. So errors that the readings could not have shown are carried into the far field of some tapered
beams, and the floor is their RMS in those beams' sidelobes, against the peak.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import rms
from beamctl.calibration.effects.echoes import blind_sector_deg, echoes_of
from beamctl.calibration.fit import Fit
from beamctl.calibration.prediction import BenchModel
from beamctl.model.array_factor import phasors
from beamctl.model.directions import normalized
from beamctl.model.geometry import centre_of, radius_of
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, to_db
from beamctl.range.geometry import RangeGeometry
from beamctl.range.response import response

_BEAMS, _MOST_DIRECTIONS = 12, 60
# Nulls are placed within this cosine of boresight, and beams within this one.
_NULL_COSINE, _BEAM_COSINE = 0.5, 0.8
# A beam's weight falls to this at the edge, much as a 25 dB taper's does.
_PEDESTAL = 0.35
# Under this share of the peak is a sidelobe.
_SIDELOBE = 0.2
# Random errors are drawn for about so many elements in all.
_MOST_DRAWS, _LEAST_DRAWS, _DRAWN_ELEMENTS = 12, 2, 120
# A fit absorbs an error that it has no model for in the ratio of the readings that it uses up to
# those that it spares. Such errors are smoother than noise; simulations gave this further factor.
_ABSORBED = 1.35

_MORE_SIGNAL = "raise the power, narrow the IF bandwidth, or use --effort 2"
_ABSORBER = "put absorber where the strongest echoes come from, or set `gate` in [range]"
_MENDS = {
    "noise on the elements' patterns": _MORE_SIGNAL,
    "noise on the chips' states": _MORE_SIGNAL,
    "echoes too faint to be found": _ABSORBER,
    "any echo from beside the probe, which would pass for the array's own errors": (
        "put absorber round and behind the probe, or set `gate` in [range]"
    ),
    "what the model leaves unexplained": (
        "let the array warm up, tie its cable down, and look for anything that turns with it"
    ),
}
_PATTERNS, _CHIPS, _FAINT_ECHOES, _HIDDEN_ECHOES, _UNEXPLAINED = _MENDS


@dataclass(frozen=True)
class Floor:
    """`parts` are the RMS error from each cause, as a share of a beam's peak."""

    parts: Mapping[str, float]

    @property
    def level(self) -> float:
        return math.hypot(*self.parts.values())

    @property
    def sentence(self) -> str:
        cause = max(self.parts, key=self.parts.__getitem__)
        return (
            f"the floor is limited most by {cause} ({to_db(self.parts[cause]):.0f} dB); to lower "
            f"it, {_MENDS[cause]}"
        )


def floor_of(fitted: Fit, directions: Floats, repeat_noise: float | None) -> Floor:
    """`directions` are those that were read. What the fit leaves beyond `repeat_noise` is error."""
    beams, model = _Beams(fitted, directions), fitted.model.as_it_ended()

    def by_cause(nudged: BenchModel) -> Complexes:
        nudged = nudged.as_it_ended()
        return np.array(
            [
                beams.sidelobes(nudged),
                beams.sidelobes(replace(model, state_errors=nudged.state_errors)),
            ]
        )

    draws = int(np.clip(_DRAWN_ELEMENTS // len(model.gains), _LEAST_DRAWS, _MOST_DRAWS))
    whole, of_chips = fitted.errors(by_cause, draws).swapaxes(0, 1)
    # The fit takes all that it leaves for noise, and only some of it is.
    noisy = min((repeat_noise or fitted.noise) / (fitted.noise + 1e-300), 1.0)
    absorbed = _ABSORBED * math.sqrt(1 / fitted.spare - 1) * fitted.noise * beams.of_unit_errors
    echoes = echoes_of(model)
    sector_deg = blind_sector_deg(fitted.prediction)
    hidden = echoes.total * math.sqrt(2 * sector_deg / 360) * beams.of_an_echo(model, sector_deg)
    return Floor(
        {
            _CHIPS if rms(of_chips) > rms(whole - of_chips) else _PATTERNS: noisy * rms(whole),
            _FAINT_ECHOES if len(echoes) else _UNEXPLAINED: math.sqrt(1 - noisy**2)
            * math.hypot(rms(whole), absorbed),
            _HIDDEN_ECHOES: hidden,
        }
    )


class _Beams:
    """Some tapered beams, and directions in their sidelobes, all among those that were read."""

    def __init__(self, fitted: Fit, directions: Floats) -> None:
        self._problem, self._hertz = fitted.prediction.problem, fitted.prediction.frequency_hz
        rng, model = np.random.default_rng(0), fitted.model.as_it_ended()
        directions = np.unique(directions.round(3), axis=0)
        directions = directions[np.argsort(-directions[:, 2])]
        aims, inner = (
            directions[: max(np.sum(directions[:, 2] > least), 3)]
            for least in (_BEAM_COSINE, _NULL_COSINE)
        )
        # Halfway between two stops is where the fit is least sure.
        inner = rng.permutation(inner)[:_MOST_DIRECTIONS]
        apart = np.linalg.norm(inner[:, None] - inner, axis=-1)
        self._directions = normalized(
            inner + inner[np.where(apart > 0.02, apart, 9).argmin(axis=1)]
        )
        places = model.positions_m - centre_of(model.positions_m)
        radii = np.linalg.norm(places, axis=1) / radius_of(places)
        taper = (_PEDESTAL + (1 - _PEDESTAL) * np.cos(np.pi / 2 * radii) ** 2) * (
            self._problem.array.feed != 0
        )
        aimed = self._fields(model, aims[rng.integers(len(aims), size=_BEAMS)])
        self._weights = taper * np.exp(-1j * np.angle(aimed))
        self._weights /= np.abs(self._weights * aimed).sum(axis=1, keepdims=True)
        # Each beam is given the states of one of the readings.
        self._readings = rng.integers(self._problem.readings.held.size, size=_BEAMS)
        self._model, self._fitted = model, self._fields(model, self._directions)
        levels = np.abs(self._weights @ self._fitted.T)
        self._is_sidelobe = levels <= max(_SIDELOBE, np.quantile(levels, 0.2))
        powers = np.abs(self._weights) ** 2 @ np.abs(self._fitted.T) ** 2
        self.of_unit_errors = float(np.sqrt(powers[self._is_sidelobe].mean()))

    def sidelobes(self, model: BenchModel) -> Complexes:
        """What another model makes of them, against the peaks."""
        weights = self._weights
        for kinds, errors in model.state_errors.items():
            cells = self._problem.cells(kinds).reshape(-1, weights.shape[1])[self._readings]
            weights = weights * np.exp(errors - self._model.state_errors[kinds]).ravel()[cells]
        fields = self._fields(model, self._directions)
        # A factor that all the channels share in a direction fills no null.
        common = np.vecdot(self._fitted, fields) / np.vecdot(self._fitted, self._fitted)
        return np.asarray((weights @ fields.T / common)[self._is_sidelobe])

    def of_an_echo(self, model: BenchModel, within_deg: float) -> float:
        """The RMS error from an echo of unit strength near the probe, were it taken for gains."""
        places = model.positions_m * self._hertz / SPEED_OF_LIGHT
        axis = np.linalg.svd(self._directions[:, :2], full_matrices=False)[2][0]
        shifts = np.sin(np.radians(within_deg * np.array([-0.8, -0.3, 0.3, 0.8])))
        weak, alone = 1e-3, self.sidelobes(model)
        errors = [
            self.sidelobes(
                replace(model, gains=model.gains * (1 + weak * phasors(places @ axis * shift)))
            )
            - alone
            for shift in shifts
        ]
        return rms(np.array(errors)) / weak

    def _fields(self, model: BenchModel, directions: Floats) -> Complexes:
        """Each channel's far field, as [direction, element]."""
        far = RangeGeometry()
        return response(model, far, far.facing(directions), self._hertz)[:, 0] * model.gains
