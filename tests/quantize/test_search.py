import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from support import ATTENUATOR, DATA, TAYLOR, bench, db, line_figures, needs_data, plain_sum, sine

TAYLOR_35 = {"kind": "taylor", "sidelobe_db": -35, "nbar": 5}
QUICK = {"search": {"effort": 0.25}}


def from_codes(outcome, bits):
    losses = 0 if outcome.attenuator_codes is None else outcome.attenuator_codes / 2
    return 10 ** (-losses / 20) * np.exp(2j * np.pi * outcome.phase_codes / 2**bits)


@pytest.mark.parametrize(("count", "bits", "level"), [(64, 4, -29.5), (32, 5, -32.3)])
def test_sidelobes_come_back_at_little_cost(count, bits, level):
    plan = beamctl.plan({"steer_deg": 23, "taper": TAYLOR_35}, bench(count, bits))
    xy, weights = plan.positions_wavelengths, from_codes(plan.quantized, bits)
    got, width = line_figures(xy, weights, sine(23))
    assert got < level < plan.rounded.metrics.sidelobe_db
    assert width < 1.031 * plan.ideal.metrics.beamwidth_deg
    assert (
        db(plain_sum(xy, plan.ideal.weights, sine(23)) / plain_sum(xy, weights, sine(23))) < 0.401
    )


def test_three_deep_nulls_and_the_depth_to_expect():
    nulls = [{"direction_deg": angle, "depth_db": -65} for angle in (-25, -8, 35)]
    beam = {"steer_deg": 9, "taper": TAYLOR | {"sidelobe_db": -25}, "nulls": nulls}
    plan = beamctl.plan(beam, bench(32, 4, uncertainty={"gain_rms_db": 0.2, "phase_rms_deg": 2}))
    xy, weights = plan.positions_wavelengths, from_codes(plan.quantized, 4)
    peak = plain_sum(xy, weights, sine(9))
    assert db(plain_sum(xy, weights, sine([-25, -8, 35])) / peak).max() < -64.98
    assert plan.quantized.metrics.sidelobe_db < plan.rounded.metrics.sidelobe_db + 1
    gains, phases = np.random.default_rng(0).standard_normal((2, 4000, 32))
    tried = weights * 10 ** (0.2 * gains / 20) * np.exp(1j * np.radians(2 * phases))
    filled = np.abs(tried @ np.exp(2j * np.pi * xy[:, 0] * sine(-25)) / peak)
    assert plan.quantized.checks[0].expected == pytest.approx(
        db(np.mean(filled**2) ** 0.5), abs=0.2
    )


def test_it_finds_the_best_of_all_codes_on_a_tiny_array():
    beam = {"steer_deg": 17, "nulls": [{"direction_deg": -40, "depth_db": -120}]}
    beam["search"] = {"max_gain_loss_db": 20, "max_widening": 3}
    plan = beamctl.plan(beam, bench(5, 3, attenuator=None))
    codes = np.array(list(itertools.product([0], *[range(8)] * 4)))
    looks = np.exp(2j * np.pi * np.outer(plan.positions_wavelengths[:, 0], sine([17, -40])))
    beams, nulls = np.abs(np.exp(2j * np.pi * codes / 8) @ looks).T
    found = abs(plain_sum(plan.positions_wavelengths, plan.quantized.weights, sine(17)))
    strong = beams >= found - 1e-9
    assert plan.quantized.checks[0].value == pytest.approx(db(nulls[strong] / beams[strong]).min())


@pytest.mark.slow
def test_a_gaussian_at_four_bits():
    keys = bench(52, 4, array={"feed": TAYLOR | {"nbar": 5}}, attenuator=None)
    plan = beamctl.plan({"method": "gaussian", "broadening": 3}, keys)
    assert plan.quantized.checks[0].value < 0.35
    assert line_figures(plan.positions_wavelengths, plan.quantized.weights)[0] < -22


def test_a_large_grid():
    plan = beamctl.plan({"steer_deg": 23, "taper": TAYLOR} | QUICK, bench([32, 32], 4))
    assert plan.quantized.metrics.sidelobe_db < plan.rounded.metrics.sidelobe_db - 3


def test_a_difference_beam_keeps_its_null():
    beam = {"steer_deg": 13, "taper": {"kind": "bayliss", "sidelobe_db": -30}}
    plan = beamctl.plan(beam, bench(32, 4))
    assert plan.quantized.metrics.difference_null_db < -60
    assert plan.quantized.metrics.sidelobe_db < plan.rounded.metrics.sidelobe_db + 1


def test_a_null_over_a_band():
    beam = {"steer_deg": 20, "taper": TAYLOR, "nulls": [{"direction_deg": -20, "depth_db": -50}]}
    band = {"search": {"band_hz": [2.94e9, 3.06e9], "effort": 0.5}}
    narrow, wide = (beamctl.plan(each, bench(32, 5)) for each in (beam, beam | band))

    def worst_db(plan):
        fields = [plan.predicted(each).cut([-20, 20]) for each in (2.94e9, 3e9, 3.06e9)]
        return max(db(null / peak) for null, peak in fields)

    assert worst_db(wide) < -49.5 < worst_db(narrow)
    assert [each.pattern.frequency_hz for each in wide.band] == [2.94e9, 3.06e9]


LAYOUTS = [
    {},
    {"attenuator": None},
    {"attenuator": {}},
    {"array": {"dead_elements": [3]}},
    {"array": {"subarrays": [1, 2, 3, 3, 2, 1]}, "attenuator": ATTENUATOR | {"per": "subarray"}},
    {"phase_shifter": None, "delay": {"bits": 6, "step_s": 3e-11}},
    {"attenuator": ATTENUATOR | {"per": "perimeter"}, "element": {"pattern": "cosine"}},
    {"elements": [4, 3]},
]


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=4)
@given(st.floats(-50, 50), st.integers(2, 5))
@pytest.mark.slow
def test_never_worse_than_rounding_and_repeatable(layout, steer, bits):
    keys = bench(**{"elements": 12, "bits": bits} | layout)
    plan, again = (
        beamctl.plan({"steer_deg": steer, "search": {"effort": 0.05}}, keys) for _ in "12"
    )
    assert plan.quantized.metrics.sidelobe_db <= plan.rounded.metrics.sidelobe_db
    assert np.array_equal(plan.quantized.weights, again.quantized.weights)


def test_a_ragged_table(tmp_path):
    rng = np.random.default_rng(2)
    codes = np.delete(np.arange(24), [5, 6])
    rows = [f"{code},{rng.uniform(-2, 0)},{11 * code + rng.normal(0, 3)}" for code in codes]
    (tmp_path / "states.csv").write_text("\n".join(["code,gain_db,phase_deg", *rows]))
    keys = bench(24, 5, phase_shifter={"states": str(tmp_path / "states.csv")})
    plan = beamctl.plan({"steer_deg": 25, "taper": TAYLOR} | QUICK, keys)
    assert set(plan.quantized.phase_codes) <= set(codes)
    assert plan.quantized.metrics.sidelobe_db < plan.rounded.metrics.sidelobe_db - 3


@needs_data
def test_searching_a_real_table_beats_assuming_an_ideal_one():
    beam, band = {"steer_deg": 23, "taper": TAYLOR} | QUICK, {"frequency_hz": 2.4e9}
    real = bench(32, 4, phase_shifter={"states": str(DATA / "chaj-4el-2g4/phase_shifter")}) | band
    assumed = beamctl.plan(
        beam, bench(32, 4, phase_shifter={"bits": 4, "direction": "delay"}) | band
    )
    codes = {key: getattr(assumed.quantized, key) for key in ("phase_codes", "attenuator_codes")}
    blind = beamctl.plan({"method": "codes", **codes}, real).quantized.metrics.sidelobe_db
    assert beamctl.plan(beam, real).quantized.metrics.sidelobe_db < blind - 1
