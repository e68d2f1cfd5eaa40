import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter

import beamctl
from beamctl.api.studies.batch_metrics import BatchMetrics
from beamctl.api.studies.monte_carlo import Errors, run_trials
from beamctl.config.bench import read_bench
from beamctl.model.figures.metrics import pattern_metrics
from beamctl.planning import basis_of
from beamctl.simulation.physics import Physics
from support import TAYLOR, bench, db, spherical_frame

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


@pytest.mark.parametrize("elements", [12, [6, 5]])
def test_a_trial_radiates_what_the_simulator_does(elements):
    """With no spread, none of these errors is random."""
    errors = {"edge_db": -18, "coupling_db": -17, "patch_q": 1e-6, "attenuator_deg_per_db": 0.5}
    errors |= {"compression_db": 1, "compression_deg": 5, "chip_spread": 0}
    errors |= {"warming_db": -0.5, "warming_spread": 0, "shifter_dispersion": 1}
    keys = bench(elements, 5, simulation=errors, element={"pattern": "cosine"})
    beam = {"steer_deg": 10, "taper": TAYLOR, "nulls": [{"direction_deg": -40}]}
    plan, loaded = beamctl.plan(beam, keys, quantizer="round"), read_bench(keys)
    figures = run_trials(plan, 3.05e9, Errors(**errors), 2, 0)
    truth = Physics(loaded.array, loaded.keys.simulation)

    def true_db(azimuths, elevations=0):
        directions = spherical_frame(azimuths, elevations)[0]
        return db(truth.far_field(basis_of(plan).codes, 3.05e9, directions))

    ideal_db = db(plan.ideal.pattern.cut(10))
    assert figures["gain_loss_db"] == pytest.approx(ideal_db - true_db(10), abs=1e-3)
    assert figures["null_depth_db"] == pytest.approx(true_db(-40) - true_db(10), abs=1e-2)
    angles = np.linspace(-90, 90, 240)
    levels = true_db(*np.meshgrid(angles, [0] if elements == 12 else angles))
    tops = np.sort(levels[levels >= maximum_filter(levels, 3)])
    sidelobe_db = tops[tops < tops[-1] - 1][-1] - tops[-1]
    assert figures["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.15)


def test_chips_of_one_design_err_alike_in_every_trial():
    """At broadside they are all in one state, so only their departures can fill a null."""
    plan = beamctl.plan({"nulls": [{"direction_deg": 30}]}, bench(16, 6), quantizer="round")
    for spread in (0.25, 1):
        errors = Errors(state_phase_rms_deg=3, chip_spread=spread)
        depths_db = run_trials(plan, 3e9, errors, 4000, 2)["null_depth_db"]
        floor = np.radians(3) ** 2 * spread**2 / (1 + spread**2) / 16
        assert np.mean(10 ** (depths_db / 10)) == pytest.approx(floor, rel=0.06)


@pytest.mark.parametrize("key", Errors.model_fields)
def test_a_study_sweeps_and_draws_every_error(key):
    values = {
        "db": [-30, -15] if key in ("mismatch_db", "coupling_db", "edge_db") else [0, 1],
        "deg": [0, 10],
        "s": [0, 1e-9],
        "q": [5, 50],
        "m": [0.02, 0.07],
    }.get(key.rpartition("_")[2], [0, 0.5])
    needs = {
        "chip_spread": {"state_phase_rms_deg": 5},
        "warming_spread": {"warming_deg": 20},
        "edge_margin_m": {"edge_db": -20},
    }
    keys = {"bench": bench(12, 5), "beam": {"steer_deg": 20, "taper": TAYLOR}, "trials": 50}
    sweep = {key: values, "quantizer": ["round"], "frequency_hz": [3.1e9]}
    study = beamctl.study(keys | {"sweep": sweep, "errors": needs.get(key, {})}, jobs=1)
    assert [row[key] for row in study.rows] == values
    assert abs(study.rows[0]["sidelobe_db_p95"] - study.rows[1]["sidelobe_db_p95"]) > 0.005
    assert study.plot(Figure().subplots()).get_xlabel()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"bit_phase_rms_deg": [0, 1]}}, "bit_phase_rms_deg: .* has no `bits`"),
        ({"sweep": {"compression_db": [1, 9]}}, r"sweep.compression_db\[1\]"),
        ({"sweep": {"edge_db": [-20, 20]}}, "holds a value twice"),
        ({"bench": bench([40, 40]), "errors": {"edge_db": -20}}, "too large"),
    ],
)
def test_a_study_refuses_errors_that_it_cannot_try(keys, message):
    with pytest.raises(beamctl.InputError, match=message):
        beamctl.study({"bench": bench(), "beam": {}, "trials": 2} | keys, jobs=1)
