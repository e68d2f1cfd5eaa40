"""What truly lies between the feed and each element: a cable, the chips and an amplifier.

Shapes are those of one unit. Where the `Draws` are for many trials, results lead with that axis.
"""

import math
from collections.abc import Mapping

import numpy as np

from beamctl.config.simulation_keys import ArrayErrors
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, Control, Kind
from beamctl.model.units import DB_PER_NEPER, Complexes, Floats, Ints
from beamctl.simulation.draws import Draws, Stream

# The sizes of a vector modulator's errors that turn 1, 2, ... times as its phase turns once. They
# are feedthrough, the image from unequal or skewed I and Q, and then each order of distortion, of
# which the third is the largest in a balanced circuit.
_HARMONIC_SIZES = np.array([1.0, 1.0, 0.3, 0.6, 0.2, 0.2, 0.2, 0.2])
_MOST_STATES_AVERAGED = 256


class Channels:
    """Each attribute that is None stands for an effect that is off."""

    def __init__(self, array: PhasedArray, errors: ArrayErrors, draws: Draws) -> None:
        self._array, self._errors = array, errors
        controls, spread = array.controls, errors.chip_spread
        self._cable_delays_s = None
        if errors.delay_rms_s:
            self._cable_delays_s = errors.delay_rms_s * draws.of_unit("delay", array.size)
        self._bit_logarithms = _bit_logarithms(controls, errors, draws)
        self._modulator = None
        if "phase" in controls and (errors.state_gain_rms_db or errors.state_phase_rms_deg):
            self._modulator = _VectorModulator(controls["phase"], array.frequency_hz, errors, draws)
        self._echo = None
        if errors.mismatch_db is not None and {"phase", "attenuator"} <= controls.keys():
            finest = max(controls["phase"], controls["attenuator"], key=lambda each: each.channels)
            usual_rad = np.angle(draws.of_design("mismatch", 1, 2) @ [1, 1j])
            departures = finest.spread(draws.of_unit("mismatch", finest.channels), 0.0)
            turn = np.exp(1j * (usual_rad + spread * departures))
            self._echo = 10 ** (errors.mismatch_db / 10) * turn
        self._full_power = None
        if errors.compression_db or errors.compression_deg:
            headroom = math.prod(each.headroom for each in controls.values())
            usual = (np.abs(array.feed).max() * headroom) ** 2
            self._full_power = usual * np.exp(spread * draws.of_unit("amplifier", array.size))
        self._when_warm = None
        if errors.warming_db or errors.warming_deg:
            change = errors.warming_db / DB_PER_NEPER + 1j * np.radians(errors.warming_deg)
            self._when_warm = change * (1 + errors.warming_spread * _heat(array, draws))

    @property
    def warms(self) -> bool:
        return self._when_warm is not None

    def outputs(
        self, inputs: Complexes, codes: Codes, frequency_hz: float, warmth: float = 1.0
    ) -> Complexes:
        """What each element gets of its input. `warmth` goes from 0 at switch-on to 1."""
        signals, nominal = inputs, {}
        if self._cable_delays_s is not None:
            detuning_hz = frequency_hz - self._array.frequency_hz
            signals = signals * np.exp(-2j * np.pi * detuning_hz * self._cable_delays_s)
        for kind, control in self._array.controls.items():
            # A code that was never measured behaves like the next one that was.
            known = control.table.codes
            states = np.minimum(np.searchsorted(known, codes[kind]), len(known) - 1)
            nominal[kind] = control.states(frequency_hz)[np.arange(len(states)), states]
            gains = self._with_errors(control, nominal[kind], codes[kind], frequency_hz)
            if self._modulator and kind == "phase":
                gains = gains * self._modulator.errors(states)
            signals = signals * control.spread(gains, 1.0)
        if self._echo is not None:
            signals = signals / (1 - self._echo * self._round_trip(nominal))
        if self._full_power is not None:
            signals = signals * self._compression(np.abs(signals) ** 2 / self._full_power)
        if self._when_warm is not None:
            signals = signals * np.exp(warmth * self._when_warm)
        return signals

    def _with_errors(
        self, control: Control, gains: Complexes, codes: Ints, frequency_hz: float
    ) -> Complexes:
        errors = self._errors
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
            gains = gains * np.exp((bits * self._bit_logarithms[control.kind]).sum(axis=-1))
        return gains

    def _round_trip(self, nominal: Mapping[Kind, Complexes]) -> Complexes:
        """How the codes change Γ₁Γ₂, in the gain 1 / (1 − Γ₁Γ₂) of two chips that face each other.

        What the shifter reflects has crossed it twice: Γ₁ ∝ s². The attenuator shows its own pads,
        and through them a load that is taken a quarter turn from those: Γ₂ ∝ (1 − |a|²) + j |a|².
        """
        shifter, attenuator = self._array.controls["phase"], self._array.controls["attenuator"]
        passed = attenuator.spread(np.abs(nominal["attenuator"] / attenuator.headroom) ** 2, 1.0)
        return np.asarray(shifter.spread(nominal["phase"], 1.0) ** 2 * (1 - passed + 1j * passed))

    def _compression(self, power: Floats) -> Complexes:
        """Saleh's amplifier, exp(jαP / (1 + βP)) / (1 + βP), with the stated figures at P = 1."""
        at_full_power = 10 ** (self._errors.compression_db / 20)
        gain = 1 / (1 + (at_full_power - 1) * power)
        turn = np.radians(self._errors.compression_deg) * at_full_power * power * gain
        return np.asarray(gain * np.exp(1j * turn))


class _VectorModulator:
    """A shifter that adds weighted I and Q, so that its error follows the phase θ and not the bits.

    The error vector is Σₖ cₖ exp(−jkθ), less its mean over the states. Its real part is an error
    of gain and its imaginary part one of phase, and each is scaled to its stated RMS.
    """

    def __init__(
        self, control: Control, frequency_hz: float, errors: ArrayErrors, draws: Draws
    ) -> None:
        self._gains = control.states(frequency_hz)
        stride = max(self._gains.shape[1] // _MOST_STATES_AVERAGED, 1)
        circle = _harmonics(self._gains[0, ::stride])
        self._mean = circle.mean(axis=0)
        count, spread = len(_HARMONIC_SIZES), errors.chip_spread
        usual = draws.of_design("states", 1, count, 2) @ [1, 1j]
        departures = draws.of_unit("states", control.channels, count, 2) @ [1, 1j]
        curve = usual @ (circle - self._mean).T
        # For each part of the error: the design's RMS, and the mean RMS of a chip's departure.
        self._strengths = []
        departure_rms = np.sqrt(np.mean(np.abs(circle - self._mean) ** 2) * count)
        for part, rms in (
            (curve.real, errors.state_gain_rms_db / DB_PER_NEPER),
            (curve.imag, np.radians(errors.state_phase_rms_deg)),
        ):
            shape = usual / part.std(axis=-1, keepdims=True) + spread * departures / departure_rms
            self._strengths.append(shape * rms / math.hypot(1, spread))

    def errors(self, states: Ints) -> Complexes:
        """Each chip's gain over the nominal one, at these places in the state table."""
        harmonics = _harmonics(self._gains[np.arange(len(states)), states]) - self._mean
        gain, phase = ((each * harmonics).sum(axis=-1) for each in self._strengths)
        return np.asarray(np.exp(gain.real + 1j * phase.imag))


def _harmonics(gains: Complexes) -> Complexes:
    orders = np.arange(1, len(_HARMONIC_SIZES) + 1)
    return np.asarray(_HARMONIC_SIZES * np.exp(-1j * np.angle(gains)[:, None] * orders))


def _bit_logarithms(
    controls: Mapping[Kind, Control], errors: ArrayErrors, draws: Draws
) -> dict[Kind, Complexes]:
    """What each bit adds to the logarithm of its chip's gain, as [channel, bit]."""
    spreads: list[tuple[Kind, Stream, complex]] = [
        ("phase", "phase bits", 1j * np.radians(errors.bit_phase_rms_deg)),
        ("attenuator", "attenuator bits", errors.bit_gain_rms_db * np.log(10) / 20 + 0j),
    ]
    return {
        kind: np.asarray(spread * draws.of_unit(stream, control.channels, control.bits), complex)
        for kind, stream, spread in spreads
        if spread and (control := controls.get(kind)) and not control.continuous
    }


def _heat(array: PhasedArray, draws: Draws) -> Floats:
    """How much more than the mean each channel warms, with an RMS of 1.

    An evenly heated plate that is cooled at its rim has a parabola of temperature. That makes half
    of the variance, and each channel's own temperature coefficient the rest.
    """
    chance = draws.of_unit("warming", array.size)
    dome = -np.sum((array.positions_m - array.positions_m.mean(axis=0)) ** 2, axis=1)
    if dome.std() <= 1e-9 * np.abs(dome).max():
        return chance
    return np.asarray((chance + (dome - dome.mean()) / dome.std()) / math.sqrt(2))
