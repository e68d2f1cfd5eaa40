import numpy as np
import pytest

import beamctl
from closed_loop import FAULTS, UNCALIBRATED, diagnosis_trial, healthy_trial, rig
from support import (
    CHAJ,
    TAYLOR,
    bench,
    chaj_bench,
    fast_bench,
    needs_data,
    plain_sum,
    sine,
    write_cut,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize("kind", FAULTS)
def test_the_right_cause_is_found(kind, power_only):
    found, elements = diagnosis_trial(FAULTS.index(kind), kind, power_only=power_only)
    # Power alone cannot tell an element from its mirror image, so then both are named.
    assert (kind, elements) in (found if power_only else found[:1])


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_array_raises_no_alarm(seed):
    assert diagnosis_trial(seed, "healthy", power_only=seed == 2)[0] == []


def test_causes_that_cannot_be_told_apart_are_said_to_be_so(tmp_path):
    angles, positions = np.arange(-90, 91), [(n / 2, 0) for n in range(8)]
    cut = write_cut(
        tmp_path / "a.csv", angles, plain_sum(positions, np.arange(8) != 2, sine(angles))
    )
    findings = beamctl.compare(cut, bench(8, 4), phase_codes=[0] * 8)["findings"]
    assert sorted((each["kind"], each["elements"]) for each in findings[:2]) == [
        ("dead_element", [2]),
        ("dead_element", [5]),
    ]
    assert findings[2]["kind"] == "ambiguous"


@needs_data
@pytest.mark.parametrize(
    ("file", "codes", "first"),
    [
        ("09060300", [9, 6, 3, 0], []),
        ("00030609_hard_code", [0, 3, 6, 9], ["reversed_order", "reversed_phase"]),
        ("15100500", [15, 10, 5, 0], ["stray_signal", "unexplained"]),
    ],
)
def test_real_cuts(file, codes, first):
    result = beamctl.compare(
        CHAJ / f"patterns/{file}.txt", chaj_bench(), phase_codes=codes, max_stray_db=-11
    )
    assert sorted(each["kind"] for each in result["findings"][:2]) == first


@pytest.mark.parametrize("seed", range(4))
def test_an_uncalibrated_array_is_not_blamed_on_one_element(seed):
    with rig(
        fast_bench(
            16, 4, UNCALIBRATED | {"noise_db": -35, "seed": seed}, limits={"max_stray_db": -35}
        )
    ) as lab:
        findings = lab.compare([lab.plan({"steer_deg": 20, "taper": TAYLOR})])["findings"]
    assert findings[0]["kind"] == "channel_errors"


# In the last seeds, ordinary errors come nearest to looking like a fault.
@pytest.mark.parametrize("seed", [*range(12), 21, 122, 199, 289, 367])
def test_coupling_noise_and_a_near_probe_are_no_fault(seed):
    result, calibrated = healthy_trial(seed)
    assert not [each for each in result["findings"] if each["kind"] in FAULTS]
    # A calibration that took a near probe to be far must indeed be made again.
    others = [each["message"] for each in result["findings"] if each["kind"] != "near_probe"]
    assert not (calibrated and any("calibrate" in each for each in others))


def test_calibrating_is_not_the_advice_straight_after_a_calibration():
    errors = UNCALIBRATED | {"bit_phase_rms_deg": 8, "noise_db": -35}
    with rig(fast_bench(16, 4, errors, limits={"max_stray_db": -45})) as lab:
        lab.calibrate()
        findings = lab.compare([lab.plan({"steer_deg": 20, "taper": TAYLOR})])["findings"]
    assert [each["kind"] for each in findings] == ["unexplained", "stray_signal"]


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_what_a_calibration_leaves_is_not_taken_for_a_stuck_bit(seed):
    """In one cut of a panel, the small errors of a whole column add up to one element's fault."""
    errors = {"seed": seed, "gain_rms_db": 0.5, "phase_rms_deg": 10, "bit_phase_rms_deg": 1.5}
    with beamctl.local_daemon(fast_bench([8, 8], 4, errors)) as client:
        client.calibrate()
        run = client.measure({"steer_deg": 20, "taper": TAYLOR}, angles_deg=np.arange(-90, 91))
        assert client.comparison(run["run"])["findings"] == []
