import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import beamctl
from beamctl.model.elements.element import Cosine
from beamctl.synthesis.design.grouping import best_borders
from beamctl.synthesis.design.subarray_problem import LobeCost, SubarrayProblem
from support import db, line_figures, plain_sum, sine

LINE = {"frequency_hz": 3e9, "spacing_wavelengths": 0.5}
SUBARRAYS = LINE | {"method": "subarrays", "elements": 20, "subarrays": 6}
MONOPULSE = LINE | {
    "method": "monopulse",
    "elements": 500,
    "subarrays": 3,
    "sum": {"kind": "chebyshev", "sidelobe_db": -25},
    "difference": {"kind": "zolotarev", "sidelobe_db": -30},
}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr("beamctl.synthesis.design.annealing._MOVES", 100)
    monkeypatch.setattr("beamctl.synthesis.design.genetic._GENERATIONS", 25)


@given(st.integers(0, 999), st.integers(1, 3))
def test_the_grouping_is_the_best_of_all_assignments(seed, groups):
    rng = np.random.default_rng(seed)
    values, mass = np.sort(rng.normal(size=6)), rng.uniform(0.1, 1, 6)

    def cost(labels):
        means = np.bincount(labels, mass * values) / np.maximum(np.bincount(labels, mass), 1e-9)
        return mass @ (values - means[labels]) ** 2

    best = min(cost(np.array(each)) for each in itertools.product(range(groups), repeat=6))
    found = np.repeat(np.arange(groups), np.diff(best_borders(values, mass, groups)))
    assert cost(found) == pytest.approx(best)


@pytest.mark.parametrize(("groups", "limit"), [(3, 0.25), (10, 0.07)])
def test_monopulse_mismatch(groups, limit):
    result = beamctl.design(MONOPULSE | {"subarrays": groups})
    got, wanted = (
        np.abs(plain_sum(result.positions_wavelengths, each, np.linspace(0, 1, 10001)))
        for each in (result.weights, result.target_weights)
    )
    mismatch = np.abs(got / got.max() - wanted / wanted.max()).sum() / (wanted / wanted.max()).sum()
    assert result.metrics["mismatch"] == pytest.approx(mismatch, abs=1e-3)
    assert mismatch < limit
    gains = (result.weights / result.sum_weights).real.round(9)
    assert len(set(zip(result.membership, gains, strict=True))) == 2 * groups


def test_monopulse_sidelobes():
    assert beamctl.design(MONOPULSE | {"objective": "sidelobes"}).metrics["sidelobe_db"] < -24.8


def test_the_power_slope_of_two_pairs_has_a_closed_form():
    keys = MONOPULSE | {"elements": 4}
    result = beamctl.design(keys | {"subarrays": 2})
    inner, outer = result.weights.real[2:]
    psi = np.linspace(0, np.pi, 200001)
    field = inner * np.sin(psi / 2) + outer * np.sin(3 * psi / 2)
    top = psi[field.argmax()]
    area = 2 * inner * (1 - np.cos(top / 2)) + 2 / 3 * outer * (1 - np.cos(1.5 * top))
    assert result.metrics["power_slope"] == pytest.approx(2 * (top - area / field.max()), 1e-4)
    assert result.metrics["mismatch"] == pytest.approx(0, abs=1e-9)


def test_the_subarray_gradient_is_the_costs():
    problem = SubarrayProblem(12, 3, 2, (0.5, 0.9), 15, np.array([0.1, 0.2]), 5, Cosine(1), 3e9)
    values = np.random.default_rng(0).uniform(*problem.bounds.T)
    cost, sizes = LobeCost(problem, 6, precise=True), np.array([5, 3, 4])
    numeric = approx_fprime(values, lambda at: cost(at, sizes, 10, 3)[0])
    assert cost(values, sizes, 10, 3)[1] == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("solver", ["annealing", "genetic"])
def test_subarrays_keep_their_limits_and_beat_equal_ones(solver):
    keys = SUBARRAYS | {"steer_deg": 16, "spacing_wavelengths": [0.5, 0.8], "solver": solver}
    result = beamctl.design(keys | {"max_beamwidth_deg": 6.5, "weight_range_db": 12})
    xy, gaps = result.positions_wavelengths, np.diff(result.positions_wavelengths[:, 0])
    level, width = line_figures(xy, result.weights, sine(16))
    assert result.metrics["sidelobe_db"] == pytest.approx(level, abs=0.01)
    sizes = [3, 3, 4, 4, 3, 3]
    even = {"elements": 20, "spacing_wavelengths": 0.5, "subarrays": sizes}
    plain = beamctl.plan({"steer_deg": 16}, result.bench | {"array": even}).ideal.metrics
    assert level < plain.sidelobe_db - 1
    assert width <= 6.5
    assert np.ptp(db(result.weights)) <= 12 + 1e-9
    assert np.bincount(result.membership).min() >= 2
    assert gaps == pytest.approx(np.clip(gaps, 0.5, 0.8))
    assert len(np.unique(result.weights)) == 6


@pytest.mark.slow
def test_a_scan_reports_its_worst_angle_and_repeats():
    result, again = (beamctl.design(SUBARRAYS | {"scan_deg": [-12, 12]}) for _ in range(2))
    assert result.to_dict() == again.to_dict()
    plans = [beamctl.plan({"steer_deg": angle}, result.bench) for angle in range(-12, 13, 3)]
    worst = max(plan.ideal.metrics.sidelobe_db for plan in plans)
    assert result.metrics["sidelobe_db"] == pytest.approx(worst, abs=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        SUBARRAYS | {"steer_deg": 10},
        MONOPULSE | {"elements": 20},
        MONOPULSE | {"elements": 21, "steer_deg": 20, "element": {"pattern": "cosine"}},
    ],
)
@pytest.mark.slow
def test_a_designs_files_go_through_the_daemon(cli, saved, keys):
    result = cli("design", saved("a.json", keys), "--out", "made", "--json").json
    with beamctl.local_daemon(result["bench"]) as client:
        run = client.measure(*result["beams"].values(), angles_deg=range(-90, 91, 2))["run"]
        assert client.comparison(run, max_stray_db=-100)["verdict"] == "pass"
        metrics = client.run(run)["setup"]["beams"][-1]["setting"]["plan"]["ideal"]["metrics"]
    assert metrics["sidelobe_db"] == pytest.approx(result["metrics"]["sidelobe_db"], abs=1e-3)


def test_an_edited_file_is_not_replaced(tmp_path):
    (tmp_path / "sum.beam.toml").write_text("# mine")
    with pytest.raises(beamctl.InputError, match="exists and differs"):
        beamctl.design(MONOPULSE | {"elements": 8}, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["sum.beam.toml"]


def test_a_width_out_of_reach_exits_1(cli, saved):
    result = cli("design", saved("a.json", SUBARRAYS | {"steer_deg": 5, "max_beamwidth_deg": 1}))
    assert result.code == 1
    assert "MISSED max_beamwidth_deg" in result.out
