"""The search against the pattern that was asked for, by plain summation."""

import numpy as np
import pytest
from scipy.signal.windows import taylor

import beamctl
from support import TAYLOR, bench, db, plain_sum, sine

U = np.linspace(-1, 1, 4001)
QUICK = {"search": {"effort": 0.25}}


def magnitudes(plan):
    """The ideal, rounded and searched patterns, each against its own peak."""
    outcomes = (plan.ideal, plan.rounded, plan.quantized)
    levels = [abs(plain_sum(plan.positions_wavelengths, each.weights, U)) for each in outcomes]
    return [each / each.max() for each in levels]


def own(weights, **keys):
    return {"method": "weights", "weights": [[each.real, each.imag] for each in weights]} | keys


def lobes(count, sines, sizes):
    places = (np.arange(count) - (count - 1) / 2) / 2
    return taylor(count, 4, 30) * (np.exp(-2j * np.pi * np.outer(places, sines)) @ sizes)


def flat_top(count, centre, width):
    places = (np.arange(count) - (count - 1) / 2) / 2
    return np.kaiser(count, 3) * np.sinc(width * places) * np.exp(-2j * np.pi * centre * places)


def test_a_second_beam_is_no_sidelobe():
    sines = sine([25, -20])
    plan = beamctl.plan(own(lobes(32, sines, [1, 0.7]), steer_deg=25), bench(32, 5))
    ideal, rounded, searched = magnitudes(plan)
    second, outside = abs(U - sines[1]) < 0.03, abs(U[:, None] - sines).min(axis=1) > 0.1
    assert db(searched[second].max()) == pytest.approx(db(ideal[second].max()), abs=0.35)
    assert searched[outside].max() < rounded[outside].max()
    assert plan.figures["pattern_error_db"] == pytest.approx(
        db(abs(searched - ideal).max()), abs=1.5
    )
    assert plan.figures["pattern_error_db"] < plan.figures["rounded_pattern_error_db"] - 3


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_own_weights_are_never_further_from_their_pattern_than_rounding(seed):
    rng = np.random.default_rng(seed)
    count, several = int(rng.choice([16, 24, 32, 48])), int(rng.integers(2, 5))
    if seed % 2:
        weights = flat_top(count, rng.uniform(-0.4, 0.4), rng.uniform(0.3, 0.7))
    else:
        sizes = rng.uniform(0.3, 1, several) * np.exp(2j * np.pi * rng.random(several))
        weights = lobes(count, rng.uniform(-0.8, 0.8, several), sizes)
    plan = beamctl.plan(own(weights) | QUICK, bench(count, int(rng.integers(3, 6))))
    ideal, rounded, searched = magnitudes(plan)
    assert abs(searched - ideal).max() <= abs(rounded - ideal).max()
    assert np.mean((searched - ideal) ** 2) <= np.mean((rounded - ideal) ** 2)


@pytest.mark.slow
def test_two_beams_from_masks_keep_their_sidelobes():
    masks = [
        {"from_deg": 18, "to_deg": 22, "min_db": -1.5, "max_db": 1},
        {"from_deg": -32, "to_deg": -28, "min_db": -4, "max_db": 0},
    ]
    beam = {"method": "phase_only", "steer_deg": 20, "masks": masks} | QUICK
    plan = beamctl.plan(beam, bench(32, 5))
    _, rounded, searched = magnitudes(plan)
    outside = abs(U[:, None] - sine([20, -30])).min(axis=1) > 0.16
    assert not plan.missed
    # The highest level out there is on a skirt, which the search may leave as it is.
    assert searched[outside].max() < 1.001 * rounded[outside].max() < 0.35


def test_a_grating_lobe_is_not_bought_down_with_the_sidelobes():
    keys = bench(24, 4, spacing=0.8)
    plan = beamctl.plan({"steer_deg": 30, "taper": TAYLOR} | QUICK, keys)
    _, rounded, searched = magnitudes(plan)
    outside = abs(U[:, None] - [0.5, -0.75]).min(axis=1) > 0.1
    assert db(searched[outside].max() / rounded[outside].max()) < -3


@pytest.mark.parametrize("bits", [5, 6])
def test_a_gaussian_keeps_at_least_the_shape_that_rounding_gives(bits):
    beam = {"method": "gaussian", "broadening": 2} | QUICK
    plan = beamctl.plan(beam, bench(24, bits, attenuator=None))
    assert plan.quantized.checks[0].value <= plan.rounded.checks[0].value
