import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from beamctl.synthesis.cone_program import ConeProgram
from support import bench, db, plain_sum, sine

EDGE = {"per": "perimeter"}


def perimeter(headroom_db=6):
    return bench([6, 6], phase_shifter=EDGE, attenuator=EDGE | {"headroom_db": headroom_db})


def convex(keys, **beam):
    return beamctl.plan({"method": "convex", **beam}, keys)


def highest_db(plan, u, v=0.0, u0=0.0):
    xy, weights = plan.positions_wavelengths, plan.ideal.weights
    return db(plain_sum(xy, weights, u, v) / plain_sum(xy, weights, u0)).max()


def test_full_control_finds_dolphs_optimum():
    radius = 0.15
    plan = convex(bench(20), sidelobes=[{"outside_radius": radius}])
    dolph = -db(np.cosh(19 * np.arccosh(1 / np.cos(np.pi * radius / 2))))
    assert highest_db(plan, np.linspace(radius, 1, 5000)) == pytest.approx(dolph, abs=0.04)


def test_irregular_positions_and_a_wide_null_hold_between_grid_points():
    x = np.cumsum(np.random.default_rng(1).uniform(0.4, 0.6, 24))
    plan = convex(
        bench(array={"positions_wavelengths": x}),
        steer_deg=20,
        sidelobes=[{"outside_radius": 0.13, "max_db": -22}],
        nulls=[{"direction_deg": -30, "width_deg": 10, "depth_db": -70}],
    )
    u = np.linspace(-1, 1, 20001)
    assert highest_db(plan, u[np.abs(u - sine(20)) >= 0.13], u0=sine(20)) < -21.98
    assert highest_db(plan, sine(np.linspace(-35, -25, 2000)), u0=sine(20)) < -69.98
    assert not plan.missed


@pytest.mark.parametrize(("headroom_db", "level"), [(6, -19.3), (-9, -16)])
def test_the_perimeter_alone_within_its_headroom(headroom_db, level):
    nulls = [{"direction_deg": each, "depth_db": -80} for each in ([80, -30], [-70, 45])]
    plan = convex(
        perimeter(headroom_db), min_efficiency=0.6, sidelobes=[{"outside_radius": 0.4}], nulls=nulls
    )
    weights = plan.ideal.weights.reshape(6, 6).copy()
    assert weights[1:-1, 1:-1] == pytest.approx(np.ones((4, 4)))
    weights[1:-1, 1:-1] = 0
    assert db(weights).max() <= headroom_db + 1e-6
    u, v = np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)
    ring = (np.hypot(u, v) >= 0.4) & (np.hypot(u, v) <= 1)
    assert highest_db(plan, u[ring], v[ring]) < level
    assert not plan.missed
    assert plan.figures["controls_saved"] == pytest.approx(16 / 36)


def test_asymmetric_sidelobes():
    sides = [{"from_deg": -90, "to_deg": -26.75, "max_db": -10}, {"from_deg": 26.75, "to_deg": 90}]
    plan = convex(perimeter(), min_efficiency=0.5, sidelobes=sides)
    side = np.linspace(sine(26.75), 1, 2000)
    assert highest_db(plan, side) < -38.5
    assert highest_db(plan, -side) < -9.98
    assert "off the beam direction" in plan.warnings[0]


def test_subarrays_share_their_weight():
    group = {"per": "subarray"}
    keys = bench(24, array={"subarrays": [2] * 12}, phase_shifter=group, attenuator=group)
    plan = convex(keys, steer_deg=3, nulls=[{"direction_deg": 20, "depth_db": -60}])
    assert plan.ideal.weights[::2] == pytest.approx(plan.ideal.weights[1::2])
    assert highest_db(plan, sine(20), u0=sine(3)) < -59.98


def test_attenuators_alone_give_real_positive_weights():
    plan = convex(bench(16, phase_shifter=None), sidelobes=[{"outside_radius": 0.18}])
    assert np.angle(plan.ideal.weights) == pytest.approx(0)
    assert plan.ideal.metrics.sidelobe_db < -30


def test_the_papers_first_example_is_impossible():
    angles = [70, 53, 27, 15, -25, -50, -65, -80]
    nulls = [{"direction_deg": each, "depth_db": -80} for each in [*angles, [60, 90]]]
    plan = convex(perimeter(), nulls=nulls)
    assert highest_db(plan, sine(angles)) == pytest.approx(-20.3, abs=0.1)
    assert plan.figures["shortfall_db"] == pytest.approx(59.7, abs=0.1)
    # A polynomial of degree 5 has five free coefficients, so six nulls are in conflict.
    assert plan.figures["conflict"] == [f"nulls[{index}]" for index in (1, 2, 3, 4, 5, 7)]
    assert plan.missed


def test_efficiency_is_named_when_it_is_the_obstacle():
    plan = convex(
        bench(16), min_efficiency=0.99, sidelobes=[{"outside_radius": 0.2, "max_db": -30}]
    )
    assert set(plan.figures["conflict"]) == {"min_efficiency", "sidelobes[0]"}
    beyond = convex(perimeter(-10), min_efficiency=0.99)
    assert beyond.figures["conflict"] == ["min_efficiency"]
    assert beyond.missed


def test_without_attenuators_it_is_refused():
    with pytest.raises(beamctl.InputError, match="phase_only"):
        convex(bench(attenuator=None))


def random_program(seed, unknowns, radius):
    rng, program = np.random.default_rng(seed), ConeProgram()
    *_, one = identity = np.eye(unknowns + 1)
    program.zero(np.column_stack([rng.normal(size=(2, unknowns)), [-1, 0.5]]))
    program.norm_within("norm", identity[:-1], radius * one)
    program.nonnegative("plane", rng.normal(size=(3, unknowns + 1)) + 4 * one)
    for name, part in (("real", [1, 0]), ("complex", [1, 1j])):
        rows = rng.normal(size=(2 * unknowns, unknowns + 1, 2)) @ part * (1 - 0.9 * one)
        program.each_within(name, rows + 0j, np.tile(2 * one + identity[0], (len(rows), 1)))
    return program, rng.normal(size=unknowns), rng.uniform(0, 0.1, unknowns)


@given(st.integers(0, 9999), st.integers(4, 30), st.sampled_from([0.01, 0.8, 10]))
def test_the_dense_solver_agrees_with_clarabel(seed, unknowns, radius):
    program, cost, squares = random_program(seed, unknowns, radius)
    ours = program._by_dense(cost, squares, lambda: None)
    theirs = program._by_clarabel(cost, squares)
    assert (ours is None) == (theirs is None)
    if theirs:
        costs = [cost @ each.values + squares @ each.values**2 for each in (ours, theirs)]
        assert costs[0] == pytest.approx(costs[1], abs=1e-3)
        assert ours.pressures == pytest.approx(theirs.pressures, rel=0.05, abs=0.05)


def test_a_long_line_reaches_the_chebyshev_optimum():
    """Dolph's closed form, at a size that only the dense solver is given."""
    count, edge = 150, 0.022
    best_db = -20 * np.log10(np.cosh((count - 1) * np.arccosh(1 / np.cos(np.pi * edge / 2))))
    plan = beamctl.plan({"method": "convex", "sidelobes": [{"outside_radius": edge}]}, bench(count))
    u = np.linspace(edge, 1, 20001)
    levels = db(plain_sum(plan.positions_wavelengths, plan.ideal.weights, u))
    assert levels.max() - db(plan.ideal.weights.sum()) == pytest.approx(best_db, abs=0.05)


def test_a_large_impossible_request_names_its_conflict():
    sidelobes = [{"outside_radius": 0.15, "max_db": -40}]
    plan = beamctl.plan({"method": "convex", "sidelobes": sidelobes}, bench([10, 10]))
    assert "sidelobes[0]" in plan.figures["conflict"]
    assert plan.figures["shortfall_db"] > 20
