import numpy as np
import pytest
from scipy.signal.windows import taylor

import beamctl
from support import TAYLOR, bench, db, plain_sum, sine

QUADS = {"subarrays": [4] * 8}


def depth_db(plan, angles, steer=0):
    field = plain_sum(plan.positions_wavelengths, plan.ideal.weights, sine([steer, *angles]))
    return db(field[1:] / field[0]).max()


def test_theta_is_the_polar_angle():
    weights = beamctl.plan({"steer_deg": [30, 0]}, bench([4, 3])).ideal.weights.reshape(3, 4)
    assert weights[:, 1:] / weights[:, :-1] == pytest.approx(np.full((3, 3), -1j))
    assert weights[1:] / weights[:-1] == pytest.approx(np.ones((2, 4)))


def test_a_null_is_the_orthogonal_projection():
    plan = beamctl.plan({"taper": TAYLOR, "nulls": [{"direction_deg": 25}]}, bench(16))
    look = np.exp(2j * np.pi * plan.positions_wavelengths[:, 0] * sine(25))
    expected = taylor(16, 4, 30) - look.conj() * (look @ taylor(16, 4, 30)) / 16
    assert plan.ideal.weights / plan.ideal.weights[0] == pytest.approx(expected / expected[0])


def test_a_wide_null_holds_across_its_width():
    null = {"direction_deg": -35, "width_deg": 12, "depth_db": 70}
    plan = beamctl.plan({"steer_deg": 10, "taper": TAYLOR, "nulls": [null]}, bench(32))
    assert depth_db(plan, np.linspace(-41, -29, 999), 10) < -70
    assert plan.ideal.metrics.efficiency > 0.8


def test_without_attenuators_nulls_use_phase_alone():
    nulls = [{"direction_deg": 20}, {"direction_deg": -41}]
    plan = beamctl.plan({"nulls": nulls}, bench(32, attenuator=None))
    assert np.abs(plan.ideal.weights) == pytest.approx(1)
    assert depth_db(plan, [20, -41]) < -150


def test_perimeter_nulls_leave_the_interior_alone():
    edge = {"per": "perimeter"}
    keys = bench([6, 6], phase_shifter=edge, attenuator=edge | {"headroom_db": 6})
    plan = beamctl.plan({"nulls": [{"direction_deg": 35}]}, keys)
    assert plan.ideal.weights.reshape(6, 6)[1:-1, 1:-1] == pytest.approx(np.ones((4, 4)))
    assert depth_db(plan, [35]) < -150


def test_a_fixed_feed_is_kept_by_default_and_made_up_for_by_a_taper():
    keys = bench(32, array=QUADS | {"feed": TAYLOR | {"per": "subarray"}})
    feed, taper = np.repeat(taylor(8, 4, 30), 4), taylor(32, 4, 30)
    assert np.abs(beamctl.plan({}, keys).ideal.weights) == pytest.approx(feed / feed.max())
    got = np.abs(beamctl.plan({"taper": TAYLOR}, keys).ideal.weights)
    assert got / got.max() == pytest.approx(taper / taper.max())


def test_subarray_attenuators_average_a_taper_and_say_so():
    plan = beamctl.plan({"taper": TAYLOR}, bench(32, array=QUADS, attenuator={"per": "subarray"}))
    means = taylor(32, 4, 30).reshape(8, 4).mean(axis=1)
    assert np.abs(plan.ideal.weights) == pytest.approx(np.repeat(means / means.max(), 4))
    assert "subarrays share controls" in plan.warnings[0]


def test_phase_shifters_squint_and_delay_lines_do_not():
    angles = np.linspace(20, 40, 2001)

    def peak_at_3g3(keys):
        plan = beamctl.plan({"steer_deg": 30}, keys)
        return angles[np.abs(plan.predicted(3.3e9).cut(angles)).argmax()]

    assert peak_at_3g3(bench(32)) == pytest.approx(np.degrees(np.arcsin(0.5 / 1.1)), abs=0.02)
    assert peak_at_3g3(bench(32, delay={}, phase_shifter=None)) == pytest.approx(30, abs=0.02)
    hybrid = bench(32, array=QUADS, delay={"per": "subarray"})
    assert peak_at_3g3(hybrid) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(
    ("beam", "keys", "message"),
    [
        ({"taper": TAYLOR}, bench(attenuator=None), "needs an attenuator"),
        ({"steer_deg": 10}, bench(phase_shifter=None), "nothing to steer with"),
        ({"steer_deg": [10, 45]}, bench(), "cannot steer out of"),
        ({"steer_deg": 5}, bench([4, 4], phase_shifter={"per": "perimeter"}), "perimeter"),
        ({"nulls": [{"direction_deg": 0}]}, bench(), "cancel the beam"),
        ({"method": "weights", "weights": [1, 1]}, bench(), "2 for 8 elements"),
        ({"method": "weights", "weights": [0, 0]}, bench(2), "every weight is zero"),
        ({"method": "weights", "weights": [1, 0.5]}, bench(2, attenuator=None), "amplitudes"),
        ({"method": "weights", "weights": [1] * 8, "steer_deg": 30}, bench(), "never steered"),
        ({"method": "codes", "phase_codes": [0, 16]}, bench(2, 4), "no code 16; use 0 to 15"),
        ({"method": "codes", "phase_codes": [0]}, bench(2, 4), "give 2"),
    ],
)
def test_what_cannot_be_made_is_refused(beam, keys, message):
    with pytest.raises(beamctl.InputError, match=message):
        beamctl.plan(beam, keys)
