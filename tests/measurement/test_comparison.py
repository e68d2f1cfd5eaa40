import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from beamctl.measurement.comparison import Limits, compare_cut
from beamctl.model.pattern import Cut
from beamctl.planning import basis_of
from support import CHAJ, TAYLOR, bench, chaj_bench, db, needs_data, plain_sum, sine

ANGLES = np.arange(-90.0, 91)
BEAM = {"steer_deg": 20, "taper": TAYLOR}


def compared(change, beam=BEAM, angles=ANGLES, keys=None, **limits):
    """`change` makes the measurement, from the true magnitude as a function of angle."""
    plan = beamctl.plan(beam, keys or bench(16))

    def true(at):
        return np.abs(plain_sum(plan.positions_wavelengths, plan.ideal.weights, sine(at)))

    cut = Cut(angles, change(true, angles))
    return compare_cut(cut, plan.ideal.pattern, basis_of(plan).goal, Limits(**limits))


@given(st.floats(-150, 50), st.integers(0, 99))
def test_level_and_order_do_not_matter(offset_db, seed):
    angles = np.random.default_rng(seed).permutation(ANGLES) % 360
    result = compared(lambda true, at: true(at) * 10 ** (offset_db / 20), angles=angles)
    assert result.stray_signal_db < -200
    assert result.pointing_error_deg == pytest.approx(0, abs=1e-6)
    assert result.verdict == "pass"


def test_stray_signal_follows_its_definition():
    plan = beamctl.plan(BEAM, bench(16))
    predicted = np.abs(plain_sum(plan.positions_wavelengths, plan.ideal.weights, sine(ANGLES)))
    measured = predicted + np.random.default_rng(0).uniform(0, 0.5, 181)
    _, [squares], *_ = np.linalg.lstsq(measured[:, None], predicted)
    expected = db(np.sqrt(squares / 181) / predicted.max())
    assert compared(lambda *_: measured).stray_signal_db == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("taper", [TAYLOR, {"kind": "bayliss", "sidelobe_db": 30}])
def test_pointing_is_found_between_the_samples(taper):
    beam = {"steer_deg": 20, "taper": taper}
    result = compared(lambda true, at: true(at - 0.37), beam, max_pointing_error_deg=0.3)
    assert result.pointing_error_deg == pytest.approx(0.37, abs=0.04)
    assert result.measured.sidelobe_db < -28
    assert [finding.kind for finding in result.findings] == ["pointing_error"]


def test_width_and_sidelobe_errors():
    wider = compared(lambda true, at: true(20 + (at - 20) / 1.1))
    assert wider.beamwidth_error_deg == pytest.approx(0.1 * wider.predicted.beamwidth_deg, abs=0.03)
    raised = compared(lambda true, at: true(at) * np.where(np.abs(at - 20) > 10, 2, 1))
    assert raised.sidelobe_error_db == pytest.approx(6.02, abs=0.05)
    assert raised.main_beam_rms_db == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("elements", [4, 16, 512])
def test_a_beam_on_the_wrong_side_fails_by_default_at_any_size(elements):
    fine = np.arange(-90, 90, 0.05)
    result = compared(lambda true, at: true(-at), {"steer_deg": 20}, fine, bench(elements))
    assert result.verdict == "fail"
    assert result.pointing_error_deg == pytest.approx(-40, abs=0.1)


def test_a_grating_lobe_is_no_pointing_error():
    keys = bench(8, spacing=1.0)
    result = compared(lambda true, at: true(at) * (1 - at / 900), {"steer_deg": 40}, keys=keys)
    assert abs(result.pointing_error_deg) < 0.2


def test_a_cut_that_misses_the_beam_says_so_and_cannot_meet_a_pointing_limit():
    result = compared(lambda true, at: true(at), angles=ANGLES[:60], max_pointing_error_deg=1)
    assert result.pointing_error_deg is None
    assert result.verdict == "fail"
    assert result.findings[-1].kind == "main_beam_not_covered"


def test_a_dead_receiver_fails():
    assert compared(lambda _, at: 0 * at).verdict == "fail"


@needs_data
@pytest.mark.parametrize(
    ("file", "codes", "stray_db", "verdict"),
    [
        ("patterns/09060300.txt", [9, 6, 3, 0], -19.7, "pass"),
        ("patterns/00040812_dobre_hardcode.txt", [0, 4, 8, 12], -13.7, "pass"),
        ("patterns_2g4_extract/00000000.csv", [0, 0, 0, 0], -17.4, "pass"),
        ("patterns/15100500.txt", [15, 10, 5, 0], -8.7, "fail"),
        ("patterns/00030609_hard_code.txt", [0, 3, 6, 9], -9.8, "fail"),
    ],
)
def test_a_real_array(file, codes, stray_db, verdict):
    result = beamctl.compare(CHAJ / file, chaj_bench(), phase_codes=codes, max_stray_db=-11)
    assert result["stray_signal_db"] == pytest.approx(stray_db, abs=0.1)
    assert result["verdict"] == verdict
