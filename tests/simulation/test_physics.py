import numpy as np
import pytest

from beamctl.config.bench import read_bench
from beamctl.simulation.physics import Physics
from support import bench, db


def physics(elements=4, **errors):
    loaded = read_bench(bench(elements, 4, simulation=errors))
    return Physics(loaded.array, loaded.keys.simulation)


def driven(truth, phase=0, attenuator=0, frequency_hz=3e9):
    count = truth._array.size
    codes = {"phase": np.resize(phase, count), "attenuator": np.resize(attenuator, count)}
    return truth.excitation(codes, frequency_hz)


def test_phase_falling_with_x_steers_to_positive_angles():
    codes = {"phase": [0, 12, 8, 4], "attenuator": [0] * 4}
    assert abs(physics().field(codes, 3e9, 30)) == pytest.approx(4)
    assert abs(physics().field(codes, 3e9, -30)) == pytest.approx(0, abs=1e-9)


def test_channel_errors_have_their_spread_and_follow_the_seed():
    errors = {"gain_rms_db": 1, "phase_rms_deg": 10}
    gains = driven(physics(4000, **errors))
    assert db(gains).std() == pytest.approx(1, rel=0.05)
    assert np.angle(gains, deg=True).std() == pytest.approx(10, rel=0.05)
    assert np.array_equal(gains, driven(physics(4000, noise_db=-20, **errors)))
    assert not np.allclose(gains, driven(physics(4000, seed=1, **errors)))


def test_bit_errors_add_up():
    truth = physics(4000, bit_phase_rms_deg=3, bit_gain_rms_db=0.2)
    assert driven(truth, 5) == pytest.approx(driven(truth, 1) * driven(truth, 4))
    assert np.angle(driven(truth, 4), deg=True).std() == pytest.approx(3, rel=0.05)
    assert db(driven(truth, 0, 3)).std() == pytest.approx(0.2 * 2**0.5, rel=0.05)


def test_faults():
    assert driven(physics(dead_elements=[2])) == pytest.approx([1, 1, 0, 1])
    assert driven(physics(swapped_elements=[[0, 1]]), [4, 0, 0, 0]) == pytest.approx([1, 1j, 1, 1])
    stuck = physics(stuck_bits=[{"channel": 1, "bit": 3, "value": 1}, {"channel": 2, "bit": 2}])
    assert driven(stuck, 4) == pytest.approx([1j, -1j, 1, 1j])


def test_attenuator_phase_and_coupling():
    assert driven(physics(attenuator_deg_per_db=9), 0, 20) == pytest.approx(0.1**0.5 * 1j)
    assert driven(physics(coupling_db=-20)) == pytest.approx([0.9, 0.8, 0.8, 0.9])


def test_frequency_dependence():
    turned = driven(physics(shifter_dispersion=1), 12, frequency_hz=3.3e9)
    assert np.angle(turned, deg=True) % 360 == pytest.approx(297)
    assert db(driven(physics(gain_slope_db_per_ghz=-2), frequency_hz=3.5e9)) == pytest.approx(-1)
    cables = physics(4000, delay_rms_s=1e-10)
    assert driven(cables) == pytest.approx(1)
    assert np.angle(driven(cables, frequency_hz=3.1e9), deg=True).std() == pytest.approx(3.6, 0.05)


def test_noise_is_relative_to_one_channel_and_drift_to_the_hour():
    one = physics().reading(1, 3e9, 0)
    noisy = physics(noise_db=-20)
    assert np.std([noisy.reading(1, 3e9, 0) / one for _ in range(3000)]) == pytest.approx(0.1, 0.05)
    drifted = physics(drift_db_per_hour=-40, drift_deg_per_hour=180).reading(1, 3e9, 1800)
    assert drifted / one == pytest.approx(0.1j)
