import numpy as np
import pytest

import beamctl
from beamctl.api.studies.batch_metrics import BatchMetrics
from beamctl.api.studies.monte_carlo import Errors, run_trials
from beamctl.model.figures.metrics import pattern_metrics
from beamctl.planning import basis_of
from support import TAYLOR, bench

COSINE = {"element": {"pattern": "cosine", "exponent": 0.5}}


@pytest.mark.parametrize(
    ("beam", "keys"),
    [
        ({"steer_deg": 23, "taper": TAYLOR}, bench(64)),
        ({"steer_deg": -55, "taper": TAYLOR}, bench(16, spacing=0.53, **COSINE)),
        ({"steer_deg": 40}, bench(8, spacing=0.6)),
        ({"steer_deg": 10, "taper": {"kind": "bayliss", "sidelobe_db": 30}}, bench(32)),
        ({"steer_deg": [30, 40], "taper": TAYLOR}, bench([12, 10])),
        ({"steer_deg": [45, 0]}, bench([8, 8], spacing=0.57, **COSINE)),
    ],
)
def test_batch_figures_are_the_exact_ones(beam, keys):
    plan = beamctl.plan(beam, keys)
    noise = np.random.default_rng(0).normal(0, 0.06, (25, len(plan.ideal.weights), 2)) @ [1, 1j]
    weights = plan.ideal.weights * (1 + noise)
    got = BatchMetrics(plan.ideal.pattern, basis_of(plan).goal.aim, np.zeros((1, 2)))(weights)
    exact = [
        pattern_metrics(basis_of(plan).array.pattern(each), basis_of(plan).goal.aim)
        for each in weights
    ]
    assert got["sidelobe_db"] == pytest.approx([each.sidelobe_db for each in exact], abs=0.05)
    assert got["beamwidth_deg"] == pytest.approx([each.beamwidth_deg for each in exact], rel=0.003)
    theta = np.degrees(np.arcsin(np.linalg.norm(got["top"], axis=1)))
    assert theta == pytest.approx([abs(np.ravel(each.peak_deg)[0]) for each in exact], abs=0.05)


@pytest.mark.parametrize("bits", [3, 4, 5])
def test_rounding_loses_sinc_squared(bits):
    plan = beamctl.plan({"steer_deg": 23.456}, bench(512, bits), quantizer="round")
    loss = run_trials(plan, 3e9, Errors(), 1, 0)["gain_loss_db"]
    assert loss == pytest.approx(-20 * np.log10(np.sinc(2.0**-bits)), rel=0.03)


def test_random_errors_fill_a_null_to_the_rms_floor():
    plan = beamctl.plan({"taper": TAYLOR, "nulls": [{"direction_deg": 30}]}, bench(64))
    figures = run_trials(plan, 3e9, Errors(gain_rms_db=0.3, phase_rms_deg=2), 20000, 1)
    variance = (0.3 * np.log(10) / 20) ** 2 + np.radians(2) ** 2
    floor = variance / (64 * plan.ideal.metrics.efficiency)
    assert np.mean(10 ** (figures["null_depth_db"] / 10)) == pytest.approx(floor, rel=0.03)


def test_failures_and_squint():
    plan = beamctl.plan({"steer_deg": 30}, bench(200))
    failed = run_trials(plan, 3e9, Errors(failed_fraction=0.1), 500, 0)
    assert failed["gain_loss_db"].mean() == pytest.approx(-20 * np.log10(0.9), rel=0.03)
    squint = run_trials(plan, 3.3e9, Errors(), 1, 0)["pointing_error_deg"]
    assert squint == pytest.approx(30 - np.degrees(np.arcsin(0.5 / 1.1)), abs=0.002)
