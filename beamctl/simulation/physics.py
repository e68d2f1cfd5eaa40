"""The true array. Its errors reach the controller only through readings.

The sum over elements is written out here, apart from the predictor's, so that a mistake in one
cannot cancel in the other.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from beamctl.config.simulation_keys import SimulationKeys
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import own_amplitudes
from beamctl.model.interpolation import bracket
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats
from beamctl.simulation.board import Board
from beamctl.simulation.channels import Channels
from beamctl.simulation.draws import Draws
from beamctl.simulation.room import Path, Room

_PATH_GAIN = 0.01
# A run comes back to the same few beams at every stop, and stays at a stop for many.
_REMEMBERED = 8
_PATH_DELAY_S, _LEAKAGE_SOONER_S = 23.7e-9, 19e-9
_BLOCK_TERMS = 1 << 18


class Physics:
    """A `time_s` counts from switch-on. Where it is left out, the array has finished warming."""

    def __init__(
        self, array: PhasedArray, errors: SimulationKeys, room: Room | None = None
    ) -> None:
        self._array, self.room = array, room or Room(distance_m=errors.probe_distance_m)
        self._errors = errors
        self._element = (
            array.element.shared if isinstance(array.element, CoupledElements) else array.element
        )
        draws = Draws(errors.seed, errors.unit)
        self._noise = draws.stream("noise")
        gains_db = errors.gain_rms_db * draws.of_unit("gain", array.size)
        phases = np.radians(errors.phase_rms_deg * draws.of_unit("phase", array.size))
        self._channel_gains = 10 ** (gains_db / 20) * np.exp(1j * phases)
        self._channels, self._board = Channels(array, errors, draws), Board(array, errors)
        self._resonances_hz = self._board.resonances_hz(draws)
        self._excitations = lru_cache(_REMEMBERED)(self._excitations_at)
        self._arrivals = lru_cache(_REMEMBERED)(self._arrivals_by)

    def excitation(
        self,
        codes: Mapping[str, Sequence[int]],
        frequency_hz: float,
        among: tuple[bool, ...] | None = None,
        time_s: float = math.inf,
    ) -> Complexes:
        """What each radiator is really driven with, by all the channels or those `among` them."""
        array, errors = self._array, self._errors
        detuning_hz = frequency_hz - array.frequency_hz
        warmth = -math.expm1(-time_s / errors.warming_time_s)
        inputs = array.feed * self._channel_gains
        signals = self._channels.outputs(inputs, self._latched(codes), frequency_hz, warmth)
        signals = signals * (1 if among is None else np.array(among))
        for first, second in errors.swapped_elements:
            signals[[first, second]] = signals[[second, first]]
        dead = list(errors.dead_elements)
        signals[dead] = 0
        if isinstance(stated := array.element, CoupledElements):
            below, above, share = bracket(stated.frequencies_hz, frequency_hz, "array.s_matrix")
            signals = signals @ (
                (1 - share) * stated.coupling[below] + share * stated.coupling[above]
            )
        signals = self._board.currents(signals, frequency_hz, self._resonances_hz)
        return np.asarray(signals * 10 ** (errors.gain_slope_db_per_ghz * detuning_hz / 1e9 / 20))

    def far_field(
        self,
        codes: Mapping[str, Sequence[int]],
        frequency_hz: float,
        directions: Floats,
        time_s: float = math.inf,
    ) -> Complexes:
        """The truth, with no room or mount, towards unit vectors [..., 3] in the array's frame."""
        currents = self.excitation(codes, frequency_hz, time_s=time_s)
        rows, fields = np.reshape(directions, (-1, 1, 3)), []
        for sights in np.array_split(rows, len(rows) * len(currents) // _BLOCK_TERMS + 1):
            nearer_m = sights[:, 0, :2] @ self._array.positions_m.T
            waves = np.exp(2j * np.pi * nearer_m * frequency_hz / SPEED_OF_LIGHT)
            u, v, w = np.moveaxis(np.broadcast_to(sights, (*waves.shape, 3)), -1, 0)
            lone = own_amplitudes(self._element, u, v, w, frequency_hz) * waves
            fields.append(self._board.embedded(lone, waves, sights, None, frequency_hz) @ currents)
        return np.concatenate(fields).reshape(np.shape(directions)[:-1])

    def field(
        self,
        codes: Mapping[str, Sequence[int]],
        frequency_hz: float,
        angle_deg: float,
        phi_deg: float = 0.0,
    ) -> complex:
        """The field at the probe, where one ideal channel at full gain gives 1, on a true mount."""
        room = replace(
            self.room, mount="azimuth", cut_phi_deg=phi_deg, tilt_deg=(0, 0, 0), flex_m=0.0
        )
        return complex(self.received(codes, [frequency_hz], room.paths({"azimuth": angle_deg}))[0])

    def received(
        self,
        codes: Mapping[str, Sequence[int]],
        frequencies_hz: Sequence[float],
        paths: Sequence[Path],
        port: str | None = None,
        among: tuple[bool, ...] | None = None,
        time_s: float = math.inf,
    ) -> Complexes:
        """What the probe's port `v` or `h` picks up. With no port, it is matched to the array."""
        held = tuple((kind, tuple(each)) for kind, each in codes.items())
        # What does not change with time can be remembered.
        when_s = time_s if self._channels.warms else math.inf
        signals = self._excitations(held, tuple(frequencies_hz), among, when_s)
        arrivals = self._arrivals(tuple(paths), tuple(frequencies_hz), port)
        return np.asarray((signals * arrivals).sum(axis=1))

    def _arrivals_by(
        self, paths: tuple[Path, ...], frequencies_hz: tuple[float, ...], port: str | None
    ) -> Complexes:
        """What the port picks up from each radiator at unit drive, as [frequency, element]."""
        places = np.pad(self._array.positions_m, ((0, 0), (0, 1))) + self.room.origin_m
        waves_per_m, total = np.array(frequencies_hz)[:, None] / SPEED_OF_LIGHT, 0
        # Only a measured pattern changes with frequency.
        varies = getattr(self._element, "frequencies_hz", None) is not None
        for path in paths:
            sights = np.broadcast_to(path.frame[:, 2], places.shape)
            nearer_m, spreading = places @ path.frame[:, 2] - path.extra_m, np.ones(len(places))
            lengths = None
            if path.point_m is not None and (distance := self.room.distance_m):
                lengths = np.linalg.norm(path.point_m - places, axis=1)
                sights = (path.point_m - places) / lengths[:, None]
                nearer_m, spreading = distance - lengths, (distance + path.extra_m) / lengths
            u, v, w = sights.T
            fields = np.array(
                [
                    own_amplitudes(self._element, u, v, w, each)
                    for each in frequencies_hz[: None if varies else 1]
                ]
            )
            waves = spreading * np.exp(2j * np.pi * waves_per_m * (nearer_m - path.cable_m))
            if port is not None:
                waves = waves * (self._polarizations(sights) @ path.frame[:, "hv".index(port)])
            arrivals = fields * waves
            if self._board.changes_patterns:
                for at, hertz in enumerate(frequencies_hz):
                    arrivals[at] = self._board.embedded(
                        arrivals[at], waves[at], sights, lengths, hertz
                    )
            total += path.strength * arrivals
        return np.asarray(total)

    def standard_antenna(self, gain_dbi: float) -> float:
        """The field of an antenna of this gain, on the axes and fed with the array's input."""
        offered = np.sum(np.abs(self._array.feed) ** 2)
        return float(np.sqrt(offered) * 10 ** ((gain_dbi - self._errors.element_gain_dbi) / 20))

    def leakage(self, frequency_hz: float) -> complex:
        """What gets from the source to the receiver by a short cut, whatever the codes."""
        if self._errors.leakage_db is None:
            return 0j
        size = np.abs(self._array.feed).sum() * 10 ** (self._errors.leakage_db / 20)
        return complex(size * np.exp(2j * np.pi * frequency_hz * _LEAKAGE_SOONER_S))

    def reading(self, field: complex, frequency_hz: float, time_s: float) -> complex:
        """S21 as the receiver sees it: after the path, its drift, and noise."""
        errors, hours = self._errors, time_s / 3600
        drift_db = float(np.clip(errors.drift_db_per_hour * hours, -300, 300))
        drift = 10 ** (drift_db / 20) * np.exp(1j * np.radians(errors.drift_deg_per_hour * hours))
        noise = 0j
        if errors.noise_db is not None:
            noise = complex(*self._noise.normal(0, 10 ** (errors.noise_db / 20) / np.sqrt(2), 2))
        path = _PATH_GAIN * np.exp(-2j * np.pi * frequency_hz * _PATH_DELAY_S)
        return complex(path * (field * drift + noise))

    def _excitations_at(
        self,
        codes: tuple[tuple[str, tuple[int, ...]], ...],
        frequencies_hz: tuple[float, ...],
        among: tuple[bool, ...] | None,
        time_s: float,
    ) -> Complexes:
        return np.array(
            [self.excitation(dict(codes), each, among, time_s) for each in frequencies_hz]
        )

    def _polarizations(self, sights: Floats) -> Complexes:
        """The unit vector of each element's field: the part of its current across the sight."""
        slant, ellipticity = np.radians([self._errors.slant_deg, self._errors.ellipticity_deg])
        major, minor = np.array(
            [[np.sin(slant), np.cos(slant), 0], [np.cos(slant), -np.sin(slant), 0]]
        )
        current = np.cos(ellipticity) * major + 1j * np.sin(ellipticity) * minor
        across = current - sights * (sights @ current)[:, None]
        return np.asarray(across / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-12))

    def _latched(self, codes: Mapping[str, Sequence[int]]) -> Codes:
        """The codes that the chips act on, given any stuck bits."""
        latched = {kind: np.array(codes[kind]) for kind in self._array.controls}
        for stuck in self._errors.stuck_bits:
            others = latched[stuck.control][stuck.channel] & ~(1 << stuck.bit)
            latched[stuck.control][stuck.channel] = others | stuck.value << stuck.bit
        return latched
