import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from support import bench, chaj_bench, needs_data, write_s2p


def rounded(keys, **weights):
    return beamctl.plan({"method": "weights", **weights}, keys, quantizer="round")


@pytest.mark.parametrize(
    ("direction", "codes"),
    [("advance", [0, 53, 42, 31, 20, 9, 62, 51]), ("delay", [0, 11, 22, 33, 44, 55, 2, 13])],
)
def test_the_beam_is_on_the_right_side(direction, codes):
    keys = bench(8, phase_shifter={"bits": 6, "direction": direction})
    quantized = beamctl.plan({"steer_deg": 20}, keys, quantizer="round").quantized
    assert quantized.phase_codes.tolist() == codes
    assert quantized.attenuator_codes is None
    assert quantized.metrics.peak_deg == pytest.approx(20, abs=0.2)


def test_the_nearest_code_wraps():
    plan = rounded(bench(3, 6), phases_deg=[0, 359, -5.625])
    assert plan.quantized.phase_codes.tolist() == [0, 0, 63]


@pytest.mark.parametrize("tiny", [1e-4, 0])
def test_an_amplitude_out_of_range_gets_the_most_attenuation_and_a_warning(tiny):
    plan = rounded(bench(3, 4), weights=[1, tiny, 0.5])
    assert plan.quantized.attenuator_codes.tolist() == [0, 31, 12]
    assert "channels 1 need more than the 15.5 dB range" in plan.warnings[0]


@given(st.integers(0, 999), st.integers(1, 8))
def test_ideal_tables_round_as_the_formula_does(seed, bits):
    rng = np.random.default_rng(seed)
    levels, phases = rng.uniform(-15, 0, 12), rng.uniform(-720, 720, 12)
    got = rounded(bench(12, bits), amplitudes_db=levels, phases_deg=phases).quantized
    assert np.array_equal(got.phase_codes, np.round((phases - phases[0]) / 360 * 2**bits) % 2**bits)
    assert np.array_equal(got.attenuator_codes, np.round((levels.max() - levels) * 2))


@needs_data
def test_a_real_shifter_that_delays():
    plan = rounded(chaj_bench(), phases_deg=[0, 90, 0, 0])
    assert plan.quantized.phase_codes.tolist() == [0, 12, 0, 0]


def test_the_shifter_makes_up_for_the_attenuators_phase(tmp_path):
    for code in range(4):
        write_s2p(tmp_path / f"{code}.s2p", 0.5**code * np.exp(1j * np.radians(22.5 * code)))
    plan = rounded(bench(2, 4, attenuator={"states": str(tmp_path)}), weights=[1, 0.25])
    assert plan.quantized.phase_codes.tolist() == [0, 14]
    assert plan.quantized.weights == pytest.approx([1, 0.25])


def test_a_short_analogue_shifter_reports_volts_and_its_gap(tmp_path):
    for step in range(20):
        write_s2p(tmp_path / f"V{step / 2:g}.s2p", np.exp(1j * np.radians(10 * step)))
    keys = bench(3, phase_shifter={"states": str(tmp_path)})
    plan = rounded(keys, phases_deg=[0, 52, 260])
    assert plan.to_dict()["quantized"]["phase_settings"] == [0, 2.5, 9.5]
    assert "channels 2 need phases that the shifter lacks" in plan.warnings[0]


def test_shifters_make_up_for_coarse_delay_lines():
    keys = bench(16, phase_shifter={"bits": 8}, delay={"bits": 4, "step_s": 1e-10})
    plan = beamctl.plan({"steer_deg": 30}, keys, quantizer="round")
    assert np.array_equal(plan.quantized.delay_codes[:3], [0, 1, 2])
    assert plan.quantized.metrics.efficiency > 0.9999
