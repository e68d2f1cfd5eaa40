"""The true array. Its errors reach the controller only through readings.

The sum over elements is written out here, apart from the predictor's, so that a mistake in one
cannot cancel in the other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from beamctl.config.simulation_keys import SimulationKeys
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import own_amplitudes
from beamctl.model.interpolation import bracket
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Floats, Ints
from beamctl.simulation.room import Path, Room

_PATH_GAIN = 0.01
# A run comes back to the same few beams at every stop, and stays at a stop for many.
_REMEMBERED = 8
_PATH_DELAY_S, _LEAKAGE_SOONER_S = 23.7e-9, 19e-9


class Physics:
    def __init__(
        self, array: PhasedArray, errors: SimulationKeys, room: Room | None = None
    ) -> None:
        self._array, self.room = array, room or Room(distance_m=errors.probe_distance_m)
        self._errors = errors
        self._element = (
            array.element.shared if isinstance(array.element, CoupledElements) else array.element
        )
        # A stream for each kind of error, so that switching one on leaves the others as they were.
        gain, phase, delay, phase_bits, gain_bits, self._noise = (
            np.random.default_rng(seed) for seed in np.random.SeedSequence(errors.seed).spawn(6)
        )
        gains_db = gain.normal(0, errors.gain_rms_db, array.size)
        phases = np.radians(phase.normal(0, errors.phase_rms_deg, array.size))
        self._channel_gains = 10 ** (gains_db / 20) * np.exp(1j * phases)
        self._cable_delays_s = delay.normal(0, errors.delay_rms_s, array.size)
        self._bit_logarithms: dict[str, Complexes] = {}
        for kind, stream, spread in [
            ("phase", phase_bits, 1j * np.radians(errors.bit_phase_rms_deg)),
            ("attenuator", gain_bits, errors.bit_gain_rms_db * np.log(10) / 20 + 0j),
        ]:
            for control in array.controls.values():
                if control.kind == kind and not control.continuous:
                    draws = stream.standard_normal((control.channels, control.bits))
                    self._bit_logarithms[kind] = spread * draws
        self._neighbours, self._neighbour_distances_m = _neighbours(array, errors)
        self._excitations = lru_cache(_REMEMBERED)(self._excitations_at)
        self._arrivals = lru_cache(_REMEMBERED)(self._arrivals_by)

    def excitation(
        self,
        codes: Mapping[str, Sequence[int]],
        frequency_hz: float,
        among: tuple[bool, ...] | None = None,
    ) -> Complexes:
        """What each radiator is really driven with, by all the channels or those `among` them."""
        array, errors = self._array, self._errors
        detuning_hz = frequency_hz - array.frequency_hz
        signals = array.feed * self._channel_gains
        signals = signals * np.exp(-2j * np.pi * detuning_hz * self._cable_delays_s)
        for kind, control in array.controls.items():
            gains = self._device_gains(control, np.array(codes[kind]), frequency_hz)
            signals = signals * np.where(control.channel_of < 0, 1, gains[control.channel_of])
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
        if errors.coupling_db is not None:
            turns = self._neighbour_distances_m * frequency_hz / SPEED_OF_LIGHT
            coupling = 10 ** (errors.coupling_db / 20) * np.exp(-2j * np.pi * turns)
            leaked = coupling * signals[self._neighbours[:, 1]]
            np.add.at(signals, self._neighbours[:, 0], leaked)
        return np.asarray(signals * 10 ** (errors.gain_slope_db_per_ghz * detuning_hz / 1e9 / 20))

    def field(
        self,
        codes: Mapping[str, Sequence[int]],
        frequency_hz: float,
        angle_deg: float,
        phi_deg: float = 0.0,
    ) -> complex:
        """The field at the probe, where one ideal channel at full gain gives 1."""
        room = replace(self.room, mount="azimuth", cut_phi_deg=phi_deg)
        return complex(self.received(codes, [frequency_hz], room.paths({"azimuth": angle_deg}))[0])

    def received(
        self,
        codes: Mapping[str, Sequence[int]],
        frequencies_hz: Sequence[float],
        paths: Sequence[Path],
        port: str | None = None,
        among: tuple[bool, ...] | None = None,
    ) -> Complexes:
        """What the probe's port `v` or `h` picks up. With no port, it is matched to the array."""
        held = tuple((kind, tuple(own)) for kind, own in codes.items())
        signals = self._excitations(held, tuple(frequencies_hz), among)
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
            if port is not None:
                fields = fields * (self._polarizations(sights) @ path.frame[:, "hv".index(port)])
            arrivals = spreading * np.exp(2j * np.pi * waves_per_m * nearer_m)
            total += path.strength * fields * arrivals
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
    ) -> Complexes:
        return np.array([self.excitation(dict(codes), each, among) for each in frequencies_hz])

    def _polarizations(self, sights: Floats) -> Complexes:
        """The unit vector of each element's field: the part of its current across the sight."""
        slant, ellipticity = np.radians([self._errors.slant_deg, self._errors.ellipticity_deg])
        major, minor = np.array(
            [[np.sin(slant), np.cos(slant), 0], [np.cos(slant), -np.sin(slant), 0]]
        )
        current = np.cos(ellipticity) * major + 1j * np.sin(ellipticity) * minor
        across = current - sights * (sights @ current)[:, None]
        return np.asarray(across / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-12))

    def _device_gains(self, control: Control, codes: Ints, frequency_hz: float) -> Complexes:
        errors = self._errors
        for stuck in errors.stuck_bits:
            if stuck.control == control.kind:
                others = codes[stuck.channel] & ~(1 << stuck.bit)
                codes[stuck.channel] = others | stuck.value << stuck.bit
        # A code that was never measured behaves like the next one that was.
        states = np.minimum(
            np.searchsorted(control.table.codes, codes), len(control.table.codes) - 1
        )
        gains = control.states(frequency_hz)[np.arange(len(codes)), states]
        if control.kind == "attenuator" and errors.attenuator_deg_per_db:
            loss_db = -20 * np.log10(np.maximum(np.abs(gains) / control.headroom, 1e-15))
            gains = gains * np.exp(1j * np.radians(errors.attenuator_deg_per_db * loss_db))
        elif control.kind == "phase" and errors.shifter_dispersion:
            sense = np.sign(np.angle(control.states(frequency_hz)[0, 1]))
            shifts = sense * ((sense * np.angle(gains) + 1e-9) % (2 * np.pi))
            excess = errors.shifter_dispersion * (frequency_hz / self._array.frequency_hz - 1)
            gains = gains * np.exp(1j * shifts * excess)
        if control.kind in self._bit_logarithms:
            bits = codes[:, None] >> np.arange(control.bits) & 1
            gains = gains * np.exp((bits * self._bit_logarithms[control.kind]).sum(axis=1))
        return np.asarray(gains)


def _neighbours(array: PhasedArray, errors: SimulationKeys) -> tuple[Ints, Complexes]:
    """Pairs, both ways round, about as close as neighbours usually are; and their distances."""
    if errors.coupling_db is None or array.size < 2:
        return np.zeros((0, 2), int), np.zeros(0, complex)
    from scipy.spatial import KDTree

    tree = KDTree(array.positions_m)
    usual = np.median(tree.query(array.positions_m, 2)[0][:, 1])
    pairs = tree.query_pairs(1.3 * usual, output_type="ndarray")
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    return pairs, np.linalg.norm(np.subtract(*array.positions_m[pairs.T]), axis=1)
