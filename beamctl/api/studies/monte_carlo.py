"""A planned beam under random errors and failures."""

from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.api.studies.batch_metrics import BatchMetrics
from beamctl.model.figures.metrics import find_lobes, reference_direction
from beamctl.model.spec import NonNegative, Spec
from beamctl.model.units import Complexes, Floats, front_cosine, to_db
from beamctl.planning import Plan, basis_of
from beamctl.quantize.band import at_frequency

GainError = Annotated[NonNegative, Field(le=20)]
PhaseError = Annotated[NonNegative, Field(le=180)]
FailedShare = Annotated[NonNegative, Field(lt=1)]
_NULL_SAMPLES_PER_LOBE = 16


class Errors(Spec):
    """Independent for each element. A failed element radiates nothing."""

    gain_rms_db: GainError = 0.0
    phase_rms_deg: PhaseError = 0.0
    failed_fraction: FailedShare = 0.0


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
    measure = BatchMetrics(nominal, moved[1].aim, np.vstack([reference, *nulls]))
    tops = np.array([_unit_vectors(np.array(top)) for top in find_lobes(ideal, aim).tops])
    ideal_db = to_db(ideal.field(*reference))
    names = ["sidelobe_db", "gain_loss_db", "pointing_error_deg", "beamwidth_deg"]
    results = {name: np.empty(trials) for name in names + ["null_depth_db"] * bool(nulls)}
    streams = [np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(3)]
    for start in range(0, trials, measure.batch_size):
        batch = slice(start, min(start + measure.batch_size, trials))
        got = measure(
            nominal.weights * _factors(errors, streams, (batch.stop - start, len(nominal.weights)))
        )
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
