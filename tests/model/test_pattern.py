import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from beamctl.model import array_factor
from beamctl.model.array_factor import at_points, on_square
from beamctl.model.elements.element import MeasuredCut
from beamctl.model.geometry import grid_positions, perimeter
from support import bench, plain_sum, sine, write_cut


@given(st.integers(0, 999), st.integers(1, 9), st.integers(1, 9), st.booleans())
def test_every_fast_path_equals_the_plain_sum(seed, nx, ny, scattered):
    rng = np.random.default_rng(seed)
    positions = grid_positions((nx, ny), (0.5, 0.7)) + scattered * rng.normal(0, 0.1, (nx * ny, 2))
    weights = rng.uniform(0.5, 1, nx * ny) * np.exp(-2j * np.pi * positions[:, 0] * 0.5)
    u, v = rng.uniform(-1, 1, (2, 40))
    assert array_factor.at_points(positions, weights, u, v) == pytest.approx(
        plain_sum(positions, weights, u, v), abs=1e-9
    )
    assert array_factor.on_square(positions, weights, (5, 7)) == pytest.approx(
        plain_sum(positions, weights, np.linspace(-1, 1, 5)[:, None], np.linspace(-1, 1, 7)),
        abs=1e-9,
    )


def test_hemisphere_is_the_element_times_the_plain_sum():
    cosine = {"pattern": "cosine", "exponent": 1.5}
    plan = beamctl.plan({"steer_deg": [30, 60]}, bench([6, 5], element=cosine))
    theta, phi = np.arange(0, 91, 5.0), np.arange(0, 361, 10.0)
    u, v = np.outer(sine(theta), sine(90 - phi)), np.outer(sine(theta), sine(phi))
    expected = plain_sum(plan.positions_wavelengths, plan.ideal.weights, u, v)
    expected *= sine(90 - theta)[:, None] ** 1.5
    assert plan.ideal.pattern.hemisphere(theta, phi) == pytest.approx(expected, abs=1e-9)


def test_a_measured_element_keeps_its_two_sides_apart(tmp_path):
    angles = np.arange(-90, 91)
    file = write_cut(tmp_path / "element.csv", angles, 1 + angles / 180)
    pattern = beamctl.plan({}, bench(1, element={"file": str(file)})).ideal.pattern
    assert np.abs(pattern.cut([-90, 45, 90])) == pytest.approx([1 / 3, 5 / 6, 1])
    assert np.abs(pattern.cut(45, 90)) == pytest.approx(2 / 3)


def test_a_measured_element_is_interpolated_in_frequency_but_never_beyond():
    element = MeasuredCut(np.array([-90, 90]), np.array([[1, 1], [3, 3]]), np.array([1e9, 2e9]))
    boresight = np.zeros(1), np.zeros(1), np.ones(1)
    assert element.amplitude(*boresight, 1.25e9) == pytest.approx(1.5)
    with pytest.raises(beamctl.InputError, match="covers 1 GHz to 2 GHz"):
        element.amplitude(*boresight, 2.1e9)


@pytest.mark.parametrize(("side", "count"), [(5, 16), (6, 20), (25, 96)])
def test_perimeter_of_a_grid_even_when_turned(side, count):
    positions = grid_positions((side, side), (0.5, 0.5))
    assert perimeter(positions).sum() == count
    assert perimeter(positions @ [[0.8, 0.6], [-0.6, 0.8]]).sum() == count


@pytest.mark.parametrize("width", [0.3, 4, 20])
@pytest.mark.parametrize("even", [True, False])
def test_the_fast_sums_for_many_directions_match_plain_summation(width, even):
    rng = np.random.default_rng(3)
    grid = np.indices((20, 20)).reshape(2, -1).T
    positions = 3 + width / 20 * (grid + (not even) * rng.uniform(-0.4, 0.4, grid.shape))
    weights = rng.normal(size=400) + 1j * rng.normal(size=400)
    u, v = rng.uniform(-1, 1, (2, 3000))
    error = at_points(positions, weights, u, v) - plain_sum(positions, weights, u, v)
    assert np.abs(error).max() < 1e-9


@pytest.mark.parametrize("count", [64, 65, 500])
def test_a_long_line_matches_plain_summation(count):
    rng = np.random.default_rng(4)
    positions = np.array([7, -2]) + np.outer(np.arange(count), [-0.5, 0.1])
    weights, (u, v) = rng.normal(size=(count, 2)) @ [1, 1j], rng.uniform(-1, 1, (2, 200))
    error = at_points(positions, weights, u, v) - plain_sum(positions, weights, u, v)
    assert np.abs(error).max() < 1e-9


@given(st.integers(0, 999), st.sampled_from(["lattice", "triangular", "thinned", "shaken", "line"]))
def test_large_arrays_match_plain_summation(seed, kind):
    rng = np.random.default_rng(seed)
    counts = (300, 1) if kind == "line" else tuple(rng.integers(14, 25, 2))
    positions = grid_positions(counts, rng.uniform(0.3, 1.2, 2), kind == "triangular")
    positions = positions[rng.random(len(positions)) < (0.7 if kind == "thinned" else 1)]
    positions += rng.integers(0, 2) * rng.normal(size=2)
    positions += (kind == "shaken") * rng.normal(0, 1e-7 ** rng.random(), positions.shape)
    sets, (u, v) = rng.normal(size=(2, len(positions), 2)) @ [1, 1j], rng.uniform(-1, 1, (2, 900))
    grid = np.linspace(-1, 1, 31)[:, None], np.linspace(-1, 1, 45)
    sums, squares = at_points(positions, sets, u, v), on_square(positions, sets, (31, 45))
    for weights, at_random, square in zip(sets, sums, squares, strict=True):
        assert np.abs(at_random - plain_sum(positions, weights, u, v)).max() < 1e-8
        assert np.abs(square - plain_sum(positions, weights, *grid)).max() < 1e-6


@pytest.mark.parametrize("shake", [0, 0.1])
def test_the_longest_line_is_summed(shake):
    rng = np.random.default_rng(5)
    positions = grid_positions((16384, 1), (0.6, 1)) + [shake, 0] * rng.normal(size=(16384, 2))
    weights, u = rng.normal(size=16384) + 0j, rng.uniform(-1, 1, 200)
    error = at_points(positions, weights, u, 0 * u) - plain_sum(positions, weights, u)
    assert np.abs(error).max() < 1e-10 * np.abs(weights).sum()
