import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

import beamctl
from support import bench, db, line_figures, plain_sum, sine


def metrics(beam, keys):
    return beamctl.plan(beam, keys).ideal.metrics


def chebyshev(level):
    return {"kind": "chebyshev", "sidelobe_db": level}


def test_uniform_line():
    got = metrics({"steer_deg": 20}, bench(8))
    assert got.peak_deg == pytest.approx(20, abs=1e-3)
    assert got.beamwidth_deg == pytest.approx(13.64, abs=0.01)
    assert got.sidelobe_db == pytest.approx(-12.80, abs=0.01)
    assert got.directivity_dbi == pytest.approx(10 * np.log10(8), abs=1e-6)
    assert got.efficiency == pytest.approx(1)


@pytest.mark.parametrize("elements", [9, 500, [12, 9]])
def test_chebyshev_sidelobes_are_found_exactly(elements):
    assert metrics({"taper": chebyshev(-33)}, bench(elements)).sidelobe_db == pytest.approx(
        -33, abs=1e-4
    )


@given(st.integers(0, 999), st.integers(8, 40), st.floats(-45, 45))
def test_line_figures_match_a_fine_grid(seed, count, steer):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(0.4, 0.7, count))
    weights = rng.uniform(0.4, 1, count) * np.exp(-2j * np.pi * x * sine(steer))
    plan = beamctl.plan(
        {"method": "weights", "weights": weights, "steer_deg": steer},
        bench(array={"positions_wavelengths": x}),
    )
    level, width = line_figures(plan.positions_wavelengths, weights, sine(steer))
    assert plan.ideal.metrics.sidelobe_db == pytest.approx(level, abs=0.005)
    assert plan.ideal.metrics.beamwidth_deg == pytest.approx(width, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_scattered_plane_against_a_fine_grid_and_the_closed_form(seed):
    xy = np.random.default_rng(seed).uniform(-2, 2, (30, 2))
    plan = beamctl.plan({"steer_deg": [25, 40]}, bench(array={"positions_wavelengths": xy}))
    got, weights = plan.ideal.metrics, plan.ideal.weights
    u, v = np.meshgrid(*[np.linspace(-1, 1, 701)] * 2)
    level = np.abs(plain_sum(xy, weights, u, v)) * (np.hypot(u, v) <= 1)
    tops = np.sort(level[level == maximum_filter(level, 9)])
    assert got.sidelobe_db == pytest.approx(db(tops[-2] / 30), abs=0.1)
    assert got.peak_deg == pytest.approx((25, 40), abs=0.01)
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)
    power = (weights.conj() @ np.sinc(2 * distances) @ weights).real
    assert got.directivity_dbi == pytest.approx(10 * np.log10(900 / power), abs=1e-5)


@pytest.mark.parametrize("exponent", [0.5, 1, 3])
def test_directivity_of_one_cosine_element(exponent):
    got = metrics({}, bench(1, element={"pattern": "cosine", "exponent": exponent}))
    assert got.directivity_dbi == pytest.approx(10 * np.log10(4 * exponent + 2), abs=1e-4)
    assert got.beamwidth_deg == pytest.approx(2 * np.degrees(np.arccos(2 ** (-0.5 / exponent))))


def test_a_grid_has_the_beamwidths_of_its_two_lines():
    got = metrics({}, bench([16, 8]))
    assert got.beamwidth_deg == pytest.approx(metrics({}, bench(16)).beamwidth_deg)
    assert got.cross_beamwidth_deg == pytest.approx(metrics({}, bench(8)).beamwidth_deg)


@pytest.mark.parametrize("elements", [8, [8, 8]])
def test_grating_lobes_count_and_do_not_steal_the_peak(elements):
    got = metrics({"steer_deg": 40}, bench(elements, spacing=1.0))
    assert got.sidelobe_db == pytest.approx(0, abs=1e-6)
    assert np.ravel(got.peak_deg)[0] == pytest.approx(40, abs=1e-3)


@pytest.mark.parametrize("elements", [1, 2, [2, 2]])
def test_a_pattern_without_sidelobes_has_none(elements):
    assert metrics({}, bench(elements)).sidelobe_db is None


def test_a_beam_that_runs_off_the_horizon_has_no_width():
    assert metrics({"steer_deg": 90}, bench(8, spacing=0.25)).beamwidth_deg is None


@pytest.mark.parametrize("elements", [20, [20, 10]])
@pytest.mark.parametrize("steer", [0, 25])
def test_the_twin_lobe_is_no_sidelobe_however_the_weights_arrive(elements, steer):
    beam = {"steer_deg": steer, "taper": {"kind": "zolotarev", "sidelobe_db": 30}}
    ideal = beamctl.plan(beam, bench(elements)).ideal
    again = metrics({"method": "weights", "weights": ideal.weights}, bench(elements))
    assert [ideal.metrics.sidelobe_db, again.sidelobe_db] == pytest.approx([-30, -30], abs=0.01)
    assert max(ideal.metrics.difference_null_db, again.difference_null_db) < -100


def test_directivity_of_a_very_long_line_is_that_of_the_sinc_formula():
    x = np.sort(np.random.default_rng(1).uniform(0, 3000, 12))
    plan = beamctl.plan({}, bench(array={"positions_wavelengths": x.tolist()}))
    expected = len(x) ** 2 / np.sinc(2 * np.subtract.outer(x, x)).sum()
    assert plan.ideal.metrics.directivity_dbi == pytest.approx(10 * np.log10(expected), abs=1e-6)
