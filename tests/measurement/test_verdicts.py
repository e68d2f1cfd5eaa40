"""What passes, what fails and what is left open, as a user meets it."""

import logging

import httpx
import numpy as np
import pytest

import beamctl
from support import TAYLOR, bench, db, fast_bench, plain_sum, sine, write_cut

NULL_DEG = -32.4
NULLED = {"steer_deg": 15, "taper": TAYLOR, "nulls": [{"direction_deg": NULL_DEG, "depth_db": -50}]}
ANGLES = np.arange(-90.0, 91)
WITH_NULL = np.sort([*ANGLES, NULL_DEG])


def compared(tmp_path, beam, angles, gains=1, noise=0, keys=None, **limits):
    """The comparison of a plain sum of the beam's weights, and that sum over the beam's level."""
    keys = keys or bench(16)
    plan = beamctl.plan(beam, keys)
    places, weights = plan.positions_wavelengths, plan.ideal.weights * gains
    field = plain_sum(places, weights, sine(angles))
    field /= abs(plain_sum(places, weights, sine(beam.get("steer_deg", 0))))
    hiss = np.random.default_rng(1).normal(0, noise, (len(angles), 2)) @ [1, 1j]
    cut = write_cut(tmp_path / "cut.csv", angles, field + hiss)
    return beamctl.compare(cut, keys, beam=beam, **limits), field


@pytest.mark.slow
def test_a_dead_element_fails_with_its_null_in_the_table_and_the_report(cli, saved, tmp_path):
    with beamctl.local_daemon(fast_bench(16, 7, {"dead_elements": [6]})) as client:
        done = cli("measure", saved("b.json", NULLED), "--url", client.url, "--report", "r.html")
        result, weights = client.comparison(1), client.plan(NULLED)["quantized"]["weights"]
        assert NULL_DEG in client.readings(1)["angle_deg"]
    alive = np.array(weights) @ [1, 1j] * (np.arange(16) != 6)
    null, beam = plain_sum([(n / 2, 0) for n in range(16)], alive, sine([NULL_DEG, 15]))
    [check] = result["checks"]
    assert check["value"] == pytest.approx(db(null / beam), abs=0.1)
    assert (done.code, check["met"], result["findings"][0]["kind"]) == (1, False, "dead_element")
    for text in (done.out, (tmp_path / "r.html").read_text().replace("−", "-")):
        assert "MISSED" in text
        assert f"{check['value']:.1f}" in text


@pytest.mark.parametrize(("known", "verdict"), [([], "fail"), ([6], "pass")])
@pytest.mark.slow
def test_a_named_fault_fails_unless_the_bench_knows_it(known, verdict):
    keys = fast_bench(16, 7, {"dead_elements": [6]}, array={"dead_elements": known})
    with beamctl.local_daemon(keys) as client:
        run = client.measure({"steer_deg": 15}, quantizer="round", angles_deg=ANGLES[::2])["run"]
        result = client.comparison(run)
    assert result["stray_signal_db"] < result["limits"]["max_stray_db"]
    assert result["verdict"] == verdict


def test_a_null_that_holds_is_met(tmp_path):
    result, _ = compared(tmp_path, NULLED, WITH_NULL, noise=1e-4)
    assert (result["verdict"], result["checks"][0]["met"]) == ("pass", True)


@pytest.mark.parametrize(
    ("angles", "noise", "advice"),
    [
        (ANGLES[::2], 0, "measure at -32.4°"),
        (ANGLES[ANGLES > -20], 0, "measure at -32.4°"),
        (WITH_NULL, 0.005, "under or near the noise"),
    ],
)
def test_a_null_that_the_run_cannot_show_is_neither_met_nor_missed(tmp_path, angles, noise, advice):
    result, _ = compared(tmp_path, NULLED, angles, noise=noise)
    [check] = result["checks"]
    assert check["met"] is None
    assert advice in check["advice"]
    assert "1 of 1 checks not settled" in result["headline"]


def test_a_null_off_the_cut_names_the_cut_to_measure(tmp_path):
    beam = {"nulls": [{"direction_deg": [40, 60], "depth_db": -40}]}
    [check] = compared(tmp_path, beam, ANGLES, keys=bench([6, 6]))[0]["checks"]
    assert check["met"] is None
    assert "φ = 60°" in check["advice"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_sidelobe_region_is_judged_as_plain_summation_judges_it(tmp_path, seed):
    region = {"from_deg": 15, "to_deg": 70, "max_db": -24}
    beam = {"method": "convex", "sidelobes": [{"outside_radius": 0.2}, region]}
    gains = np.exp(1j * np.random.default_rng(seed).normal(0, 0.04 * seed, 16))
    angles = np.arange(-90, 90.1, 0.5)
    result, field = compared(tmp_path, beam, angles, gains)
    true_db = db(field[(angles >= 15) & (angles <= 70)]).max()
    [check] = [each for each in result["checks"] if each["limit"] == -24]
    assert check["value"] == pytest.approx(true_db, abs=0.3)
    assert check["met"] == (true_db < -24) or abs(true_db + 24) < 0.3
    assert check["met"] is not False or result["verdict"] == "fail"


def test_a_beam_wider_than_its_limit_fails(tmp_path):
    beam = {"method": "phase_only", "max_beamwidth_deg": 7}
    result, _ = compared(tmp_path, beam, ANGLES, np.hanning(18)[1:-1] ** 0.3, max_stray_db=-10)
    assert [(each["key"], each["met"]) for each in result["checks"]] == [
        ("max_beamwidth_deg", False)
    ]
    assert result["verdict"] == "fail"


@pytest.mark.slow
def test_a_cut_that_misses_the_beam_is_told_first_and_never_passes(tmp_path):
    keys = fast_bench([8, 8], 5, {"gain_rms_db": 0.8, "phase_rms_deg": 25})
    beam, heard = {"steer_deg": [35, 36], "taper": TAYLOR}, []
    with beamctl.local_daemon(keys) as client:
        handler = logging.Handler()
        handler.emit = lambda record: heard.append((record.getMessage(), client.runs()))
        logging.getLogger("beamctl.client").addHandler(handler)
        try:
            run = client.measure(beam, quantizer="round", angles_deg=ANGLES[::3])["run"]
        finally:
            logging.getLogger("beamctl.client").removeHandler(handler)
        result = client.comparison(run, max_stray_db=-1)
        [curves] = httpx.get(f"{client.url}/v1/runs/{run}/curves", trust_env=False).json()
    assert "the φ = 0° cut misses the beam" in heard[0][0]
    assert heard[0][1] == []
    assert result["verdict"] == "fail"
    assert [each["kind"] for each in result["findings"]] == ["cut_misses_beam"]
    assert result["sidelobe_error_db"] is None
    assert max(curves["measured"]["levels_db"]) < -15


@pytest.mark.parametrize("bits", [None, 4])
def test_a_difference_beam_is_found_from_its_exact_null(tmp_path, bits):
    keys, angles = bench(40, bits, spacing=1.2), np.arange(-5, 5.01, 0.1)
    beam = {"taper": {"kind": "bayliss", "sidelobe_db": -25}}
    plan = beamctl.plan(beam, keys, quantizer="round")
    field = plain_sum(plan.positions_wavelengths, plan.predicted().weights, sine(angles))
    cut = write_cut(tmp_path / "cut.csv", angles, field)
    result = beamctl.compare(cut, keys, beam=beam, quantizer="round")
    assert result["verdict"] == "pass"
    assert result["measured"]["peak_deg"] == pytest.approx(0, abs=0.01)


def test_a_cut_along_a_difference_null_misses_the_beam():
    keys = fast_bench([4, 4], beamformer={}, receiver={}, positioner={"cut_phi_deg": 90})
    with beamctl.local_daemon(beamctl.load_bench(keys, simulate=True)) as client:
        beam = {"taper": {"kind": "bayliss", "sidelobe_db": -25}, "steer_deg": [20, 90]}
        result = client.measure(beam, quantizer="round", angles_deg=ANGLES[::10])
    assert "runs along the null" in result["warnings"][0]
