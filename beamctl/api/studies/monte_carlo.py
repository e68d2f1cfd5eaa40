"""A planned beam under random errors and failures."""

from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.api.studies.batch_metrics import BatchMetrics
from beamctl.config.simulation_keys import ArrayErrors
from beamctl.model.array_factor import steering_matrix
from beamctl.model.directions import in_front
from beamctl.model.figures.metrics import find_lobes, reference_direction
from beamctl.model.pattern import Pattern, element_terms, front_amplitude
from beamctl.model.spec import NonNegative
from beamctl.model.units import Complexes, Floats, front_cosine, to_db
from beamctl.planning import Plan, basis_of
from beamctl.quantize.band import at_frequency
from beamctl.simulation.board import Board
from beamctl.simulation.channels import Channels
from beamctl.simulation.draws import Draws

_NULL_SAMPLES_PER_LOBE = 16


class Errors(ArrayErrors):
    """The simulator's errors, and three that are independent for each element.

    A failed element gets no signal.
    """

    phase_rms_deg: Annotated[NonNegative, Field(le=180)] = 0.0
    gain_rms_db: Annotated[NonNegative, Field(le=20)] = 0.0
    failed_fraction: Annotated[NonNegative, Field(lt=1)] = 0.0


class _Units:
    """Arrays that are built with the `errors`, and sent a plan's codes. They have all warmed up."""

    def __init__(self, plan: Plan, nominal: Pattern, errors: Errors, seed: int) -> None:
        self._array, self._codes = basis_of(plan).array, basis_of(plan).codes
        self._nominal, self._errors = nominal, errors
        self.board = Board(self._array, errors)
        self._streams = [
            np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(3)
        ]
        # Unit 0 would draw from those three streams again.
        self._draws = Draws(seed, unit=1)
        gains = np.ones(self._array.size, complex)
        for kind, control in self._array.controls.items():
            gains *= control.gains(self._codes[kind], nominal.frequency_hz)
        # What enters each channel, with all that a calibration knows.
        self._inputs = nominal.weights / np.where(gains == 0, 1, gains)

    def currents(self, trials: int) -> Complexes:
        """Those of so many further units, as [trial, element]."""
        self._draws.trials, hertz = trials, self._nominal.frequency_hz
        inputs = self._inputs * _factors(self._errors, self._streams, (trials, self._array.size))
        channels = Channels(self._array, self._errors, self._draws)
        signals = channels.outputs(inputs, self._codes, hertz)
        return self.board.currents(signals, hertz, self.board.resonances_hz(self._draws))

    def element_fields(self, points: Floats) -> Complexes:
        """Each element's far field on the board, as [point, element], at rows of (u, v)."""
        nominal, hertz = self._nominal, self._nominal.frequency_hz
        shared = front_amplitude(nominal.element, points[:, 0], points[:, 1], hertz)
        lone = element_terms(nominal, points) * shared[:, None]
        waves = steering_matrix(nominal.positions_wavelengths, points)
        return self.board.embedded(lone, waves, in_front(points)[:, None], None, hertz)


def run_trials(
    plan: Plan, frequency_hz: float, errors: Errors, trials: int, seed: int
) -> dict[str, Floats]:
    """Each figure for each trial.

    Gain loss is the ideal beam's field over the trial's, in the beam direction; pointing error is
    the angle from the ideal beam's peak. Every call with one seed sees the same draws, so the
    points of a sweep differ by their settings and not by their luck.
    """
    nominal, aim, ideal = plan.predicted(frequency_hz), basis_of(plan).goal.aim, plan.ideal.pattern
    moved = at_frequency(
        basis_of(plan).array, basis_of(plan).goal, frequency_hz, plan.intended(frequency_hz).weights
    )
    reference = reference_direction(ideal, aim)
    nulls = [
        zone.outline(nominal.positions_wavelengths, _NULL_SAMPLES_PER_LOBE)
        for zone in basis_of(plan).goal.nulls
    ]
    units = _Units(plan, nominal, errors, seed)
    fields = units.element_fields if units.board.changes_patterns else None
    measure = BatchMetrics(nominal, moved[1].aim, np.vstack([reference, *nulls]), fields)
    tops = np.array([_unit_vectors(np.array(top)) for top in find_lobes(ideal, aim).tops])
    ideal_db = to_db(ideal.field(*reference))
    names = ["sidelobe_db", "gain_loss_db", "pointing_error_deg", "beamwidth_deg"]
    results = {name: np.empty(trials) for name in names + ["null_depth_db"] * bool(nulls)}
    for start in range(0, trials, measure.batch_size):
        batch = slice(start, min(start + measure.batch_size, trials))
        got = measure(units.currents(batch.stop - start))
        # A difference beam has two peaks, and either may be the higher.
        chords = np.linalg.norm(_unit_vectors(got["top"])[:, None] - tops, axis=-1).min(axis=1)
        beam_db = to_db(got["probes"][:, 0])
        results["sidelobe_db"][batch] = got["sidelobe_db"]
        results["gain_loss_db"][batch] = ideal_db - beam_db
        results["pointing_error_deg"][batch] = np.degrees(2 * np.arcsin(chords / 2))
        results["beamwidth_deg"][batch] = got["beamwidth_deg"]
        if nulls:
            results["null_depth_db"][batch] = to_db(got["probes"][:, 1:].max(axis=1)) - beam_db
    return results


def _factors(
    errors: Errors, streams: list[np.random.Generator], shape: tuple[int, int]
) -> Complexes:
    gain, phase, failure = streams
    sizes = np.exp(
        gain.standard_normal(shape, np.float32) * np.float32(errors.gain_rms_db * np.log(10) / 20)
    )
    turns = phase.standard_normal(shape, np.float32) * np.float32(np.radians(errors.phase_rms_deg))
    if errors.failed_fraction:
        sizes *= failure.random(shape) >= errors.failed_fraction
    return np.asarray(sizes * (np.cos(turns) + 1j * np.sin(turns)))


def _unit_vectors(points: Floats) -> Floats:
    return np.concatenate([points, front_cosine(points[..., :1], points[..., 1:])], axis=-1)
