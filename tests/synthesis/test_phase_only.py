import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal.windows import taylor

import beamctl
from beamctl.config.bench import read_bench
from beamctl.model.field_grid import FieldGrid
from beamctl.model.figures.metrics import Aim
from beamctl.model.geometry import grid_positions
from beamctl.synthesis.beam import Goal
from beamctl.synthesis.phase_minimax import PhaseMinimax, Stage, Start
from beamctl.synthesis.regions import Null, zones_of
from beamctl.synthesis.sampled_goal import SampledGoal
from support import TAYLOR, bench, db, line_figures, plain_sum, sine

QUARTERS = {"subarrays": [8] * 4, "feed": TAYLOR | {"nbar": 2, "per": "subarray"}}
PAPER = {"method": "phase_only", "min_efficiency": 0.766, "max_beamwidth_deg": 4.2}


def levels_db(plan, u, v=0.0, beam=(0, 0)):
    xy, weights = plan.positions_wavelengths, plan.ideal.weights
    return db(plain_sum(xy, weights, u, v) / plain_sum(xy, weights, *beam))


@pytest.mark.parametrize("counts", [(9, 1), (5, 4)])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_the_grid_is_the_plain_sum_and_its_adjoint_is_true(counts, jitter):
    rng = np.random.default_rng(0)
    xy = grid_positions(counts, (0.8, 0.5))
    xy[:, 0] += rng.normal(0, jitter, len(xy))
    grid = FieldGrid(xy, (0.5, 0.2 * (counts[1] > 1)), 4)
    weights, field = (rng.normal(size=(n, 2)) @ [1, 1j] for n in (len(xy), len(grid.points)))
    forward = grid.forward(weights)
    assert np.abs(forward) == pytest.approx(
        np.abs(plain_sum(xy, weights, *grid.points.T)), abs=1e-9
    )
    assert np.vdot(field, forward) == pytest.approx(np.vdot(grid.adjoint(field), weights))


def test_the_gradient_is_the_costs():
    array = read_bench(bench(12, element={"pattern": "cosine"})).array
    zones = zones_of(array.positions_wavelengths, (0, 0), nulls=[Null(direction_deg=40)])
    sampled = SampledGoal(array, Goal(Aim((0, 0)), zones, max_beamwidth_deg=7), (0, 0), 8)
    far = np.abs(sampled.points[:, 0]) > 0.4
    start = Start(np.random.default_rng(0).normal(0, 0.5, 12), far, sampled.outward_pairs(~far))
    solver = PhaseMinimax(sampled, array.feed, array.controls["phase"], 0.99)
    numeric = approx_fprime(start.phases, lambda at: solver._cost(at, start, Stage(8, 2, 0, 0))[0])
    assert solver._cost(start.phases, start, Stage(8, 2, 0, 0))[1] == pytest.approx(numeric, 1e-4)


@pytest.mark.parametrize(("solver", "level"), [("minimax", -23), ("projection", -21.7)])
def test_the_papers_small_case(solver, level):
    plan = beamctl.plan(PAPER | {"solver": solver}, bench(32, array=QUARTERS, attenuator=None))
    got, width = line_figures(plan.positions_wavelengths, plan.ideal.weights)
    feed = np.repeat(taylor(4, 2, 30), 8)
    assert np.abs(plan.ideal.weights) == pytest.approx(feed / feed.max())
    assert got < level
    assert width < 4.2
    assert abs(plan.ideal.weights.sum()) ** 2 / 32 / np.sum((feed / feed.max()) ** 2) > 0.766


def test_a_seed_repeats():
    first, again = (beamctl.plan(PAPER, bench(32, array=QUARTERS)).ideal.weights for _ in range(2))
    assert np.array_equal(first, again)


@pytest.mark.parametrize("solver", ["minimax", "projection"])
def test_a_sector(solver):
    mask = {"from_deg": -15, "to_deg": 15, "min_db": -1, "max_db": 1}
    plan = beamctl.plan({"method": "phase_only", "solver": solver, "masks": [mask]}, bench(48))
    assert np.abs(levels_db(plan, sine(np.linspace(-15, 15, 999)))).max() < 1.02
    assert levels_db(plan, sine(np.linspace(24, 90, 999))).max() < -12


def test_cosecant_squared():
    mask = {"from_deg": 8, "to_deg": 40, "shape": "cosecant_squared", "min_db": -1, "max_db": 1}
    plan = beamctl.plan({"method": "phase_only", "steer_deg": 8, "masks": [mask]}, bench(48))
    u = sine(np.linspace(8, 40, 999))
    assert np.abs(levels_db(plan, u, beam=(u[0], 0)) - db(u[0] / u)).max() < 1.02


def test_a_null_on_a_steered_grid():
    beam = {"method": "phase_only", "steer_deg": [30, 90]}
    plan = beamctl.plan(beam | {"nulls": [{"direction_deg": 20, "depth_db": 70}]}, bench([8, 8]))
    assert np.abs(plan.ideal.weights) == pytest.approx(1)
    assert levels_db(plan, sine(20), beam=(0, 0.5)) < -70
    assert plan.ideal.metrics.sidelobe_db < -14


def test_an_impossible_width_is_reported_missed():
    plan = beamctl.plan({"method": "phase_only", "max_beamwidth_deg": 2}, bench(16))
    assert plan.missed[0].startswith("max_beamwidth_deg")


@pytest.mark.parametrize(("ratio", "steer"), [(1.5, 0), (2, -40), (3, 0)])
def test_gaussian_beams(ratio, steer):
    keys = bench(52, array={"feed": TAYLOR | {"nbar": 5}}, attenuator=None)
    plan = beamctl.plan({"method": "gaussian", "broadening": ratio, "steer_deg": steer}, keys)
    xy, weights, u0 = plan.positions_wavelengths, plan.ideal.weights, sine(steer)
    offsets = np.linspace(0, 0.2, 8001)
    plain = np.abs(plain_sum(xy, np.abs(weights), offsets))
    half = offsets[np.argmax(plain < plain[0] / 2**0.5)] * ratio
    radii = np.linspace(-1, 1, 401) * np.sqrt(np.log2(10))
    error = levels_db(plan, u0 + radii * half, beam=(u0, 0)) + 10 * np.log10(2) * radii**2
    assert np.abs(error).max() < 0.15
    assert line_figures(xy, weights, u0)[0] < -24
    assert plan.figures["gain_loss_db"] == pytest.approx(db(plain[0] / plain_sum(xy, weights, u0)))


def test_a_gaussian_on_a_grid_broadens_each_way_as_asked():
    keys = bench([16, 16], array={"feed": TAYLOR})
    plain = beamctl.plan({}, keys).ideal.metrics.beamwidth_deg
    got = beamctl.plan({"method": "gaussian", "broadening": [2, 1.4]}, keys).ideal.metrics
    assert [got.beamwidth_deg, got.cross_beamwidth_deg] == pytest.approx(
        [2 * plain, 1.4 * plain], 0.04
    )


@pytest.mark.parametrize(
    ("beam", "keys", "message"),
    [
        ({"method": "phase_only"}, bench(phase_shifter=None), "add a .phase_shifter"),
        ({"method": "gaussian", "broadening": 20}, bench(), "over the horizon"),
        ({"method": "gaussian", "broadening": 0.5}, bench(), "1 to 100"),
        ({"method": "phase_only", "masks": [{"from_deg": 1, "max_db": 0}]}, bench(), "to_deg"),
    ],
)
def test_refusals(beam, keys, message):
    with pytest.raises(beamctl.InputError, match=message):
        beamctl.plan(beam, keys)
