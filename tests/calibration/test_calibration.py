import json

import numpy as np
import pytest

import beamctl
from beamctl.calibration.probing import calibration_codes
from beamctl.config.bench import read_bench
from beamctl.planning import basis_of
from closed_loop import UNCALIBRATED, calibration_trial, refining_trial, rig
from support import (
    CHAJ,
    DATA,
    TAYLOR,
    bench,
    chaj_bench,
    db,
    fast_bench,
    needs_data,
    write_s2p,
)


@pytest.mark.parametrize(("power_only", "readings"), [(False, 72), (True, 264)])
def test_thirty_two_channels_in_noise_with_an_honest_uncertainty(power_only, readings):
    trials = [calibration_trial(seed, power_only=power_only) for seed in range(7)]
    gain, phase = np.median([each[:2] for each in trials], axis=0)
    result = trials[0][2]
    assert gain < 0.1
    assert phase < 0.6
    assert (result["readings"], result["active"]) == (readings, True)
    assert [result["gain_error_db"], result["phase_error_deg"]] == pytest.approx(
        [gain, phase], rel=0.35
    )


@pytest.mark.parametrize(
    "options",
    [
        {"elements": 2},
        {"elements": 13, "bits": 1},
        {"elements": [5, 3], "bits": 2, "power_only": True},
        {"elements": 11, "angle_deg": -35},
        {"elements": 16, "angle_deg": 20, "distance_m": 0.6},
    ],
)
def test_any_size_and_any_probe(options):
    hidden = {"noise_db": -90} | ({"probe_distance_m": 0.6} if "distance_m" in options else {})
    gain, phase, _ = calibration_trial(3, simulation=hidden, **options)
    assert gain < 0.01
    assert phase < 0.05


def test_a_deep_calibration_predicts_every_state_at_every_frequency():
    errors = {
        "bit_phase_rms_deg": 4,
        "bit_gain_rms_db": 0.2,
        "attenuator_deg_per_db": 1,
        "delay_rms_s": 2e-10,
    }
    with rig(fast_bench(8, 4, UNCALIBRATED | errors, frequencies_hz=[2.9e9, 3.1e9])) as lab:
        assert lab.calibrate(deep=True)["readings"] < 8 * (16 + 32) / 2
        codes = {"phase": np.arange(3, 11), "attenuator": np.arange(0, 32, 4)}
        for hertz in (2.9e9, 3e9, 3.1e9):
            ratios = lab.station.model.array.weights(codes, hertz) / lab.truth.physics.excitation(
                codes, hertz
            )
            assert ratios / ratios[0] == pytest.approx(np.ones(8), abs=1e-4)
        with pytest.raises(beamctl.InputError, match="calibration 1 covers"):
            lab.station.model.array.check_frequency(3.5e9)


@pytest.mark.slow
def test_a_dead_channel_is_found_and_planned_round():
    with rig(fast_bench(24, 5, UNCALIBRATED | {"dead_elements": [5], "noise_db": -30})) as lab:
        assert lab.calibrate()["dead_elements"] == [5]
        plan = lab.plan({"method": "convex", "sidelobes": [{"outside_radius": 0.14}]}, "search")
        result = lab.compare([plan], step=1)
    assert result["stray_signal_db"] < -45
    assert result["measured"]["sidelobe_db"] < -25


def test_a_wrong_direction_fails_the_self_check_and_is_not_used():
    with rig(fast_bench(8, 4), {"phase_shifter": {"bits": 4, "direction": "delay"}}) as lab:
        result = lab.calibrate()
        assert (result["trusted"], result["active"], lab.station.model.calibration) == (
            False,
            False,
            None,
        )


@pytest.mark.parametrize(
    "options", [{"deep": True}, {"deep": False}, {"deep": False, "power_only": True}]
)
@pytest.mark.slow
def test_refining_reaches_a_measured_null(options):
    measured, true, readings, stray, _ = refining_trial(0, **options)
    assert max(measured, true) < -55
    assert readings <= 50
    assert stray < (-45 if options["deep"] else -35)


@pytest.mark.parametrize(
    ("progressive", "columns"), [(False, "re,im"), (False, "power_dbm"), (True, "power_dbm")]
)
def test_a_log(cli, saved, tmp_path, progressive, columns):
    rng = np.random.default_rng(1)
    gains = rng.uniform(0.7, 1.3, 5) * np.exp(1j * rng.uniform(-3, 3, 5))
    codes = (
        np.outer(np.arange(64), np.arange(5)) % 64
        if progressive
        else rng.integers(64, size=(64, 5))
    )
    losses = rng.integers(8, size=(64, 5)) * (not progressive)
    fields = np.exp(2j * np.pi * codes / 64) * 10 ** (-losses / 40) @ gains + rng.normal(
        0, 1e-3, 64
    )
    values = np.column_stack([fields.real, fields.imag] if columns == "re,im" else [db(fields)])
    header = ",".join(f"{name}{n}" for name in ("ph", "att") for n in range(1, 6))
    np.savetxt(
        "log.csv",
        np.hstack([codes, losses, values]),
        "%.9g",
        ",",
        header=f"{header},{columns}",
        comments="",
    )
    file = saved("b.json", bench(5, 6))
    result = cli("calibrate", "--from", "log.csv", "--bench", file, "--out", "cal.json", "--json")
    options = ("--calibration", "cal.json", "--quantizer", "round", "--json")
    planned = cli("plan", "--steer", 0, "--bench", file, *options)
    assert (result.json["identifiable"], result.code, planned.code) == (
        not progressive,
        progressive,
        2 * progressive,
    )
    if progressive:
        assert "drawn at random" in result.err
    else:
        ratios = np.array(result.json["channels"]) @ [1, 1j] / gains
        assert ratios / ratios[0] == pytest.approx(np.ones(5), abs=3e-3)
        driven = gains * np.exp(
            2j * np.pi * np.array(planned.json["quantized"]["phase_codes"]) / 64
        )
        assert np.ptp(np.angle(driven / driven[0], deg=True)) < 360 / 64


def test_a_file_for_each_channel(tmp_path):
    for channel in range(3):
        write_s2p(tmp_path / f"ch{channel + 1}.s2p", 0.1 * np.exp([2j, -1j]) * (1j) ** channel)
    assert np.array(beamctl.calibrate(tmp_path, bench(3, 4))["channels"]) @ [
        1,
        1j,
    ] == pytest.approx([1, 1j, -1])


@needs_data
def test_real_logs_and_a_real_feed():
    rice = bench(
        4, phase_shifter={"bits": 6, "direction": "delay"}, attenuator=None, frequency_hz=2.4e9
    )
    for log in (DATA / "rice-openphasedarray/code_sweeps").glob("*.csv"):
        result = beamctl.calibrate(log, rice)
        assert not result["identifiable"]
        assert result["residual_rms_db"] < 0.4
    gains = np.array(
        beamctl.calibrate(CHAJ / "feed_network/00000000.s5p", chaj_bench())["channels"]
    ) @ [1, 1j]
    assert np.angle(gains, deg=True) == pytest.approx([0, 0.24, 0.28, 2.16], abs=0.01)


@pytest.mark.slow
def test_calibrations_are_stored_chosen_recorded_and_tied_to_their_bench(
    cli, saved, tmp_path, monkeypatch
):
    keys = fast_bench(simulation=UNCALIBRATED)
    beam = saved("b.json", {"taper": TAYLOR, "nulls": [{"direction_deg": 40, "depth_db": -45}]})
    sweep = {"angles_deg": range(-90, 91, 5), "quantizer": "round"}
    with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        assert "Calibration 1 is stored, and active" in cli("calibrate", "--out", "cal.json").out
    with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        for which, number in ((None, 1), ("none", None), ("cal.json", 2), (1, 1)):
            assert which is None or cli("calibration", "use", which).code == 0
            run = client.measure({}, **sweep)["run"]
            assert (client.run(run)["setup"]["calibration"] or {}).get("id") == number
            assert (client.comparison(run)["stray_signal_db"] < -100) == bool(number)
        assert "active" in cli("calibration", "list").out
        assert cli("refine", beam, "--save", "kept").code == 0
        assert (
            client.status()["beam"]["phase_codes"]
            == client.codebook("kept")["entries"][0]["phase_codes"]
        )
        damaged = json.loads((tmp_path / "cal.json").read_text()) | {"gains": [[[1, 0]]]}
        assert "damaged" in cli("calibration", "use", saved("bad.json", damaged)).err
    with beamctl.local_daemon(
        fast_bench(simulation=UNCALIBRATED | {"seed": 9}), state_dir=tmp_path
    ) as client:
        assert client.status()["calibration"] is None
        with pytest.raises(beamctl.InputError, match="another bench"):
            client.use_calibration(1)


@pytest.mark.slow
def test_refining_lowers_the_true_sidelobes_of_a_beam_with_no_nulls():
    beam, angles = {"steer_deg": 10, "taper": TAYLOR}, np.arange(-90, 90, 0.25)
    errors = {"gain_rms_db": 0.5, "phase_rms_deg": 8, "noise_db": -50}
    with rig(fast_bench(16, 5, errors)) as lab:
        start = lab.plan(beam, "search")
        refined = lab.refine(beam).plan
        before, after = (
            db([lab.truth.physics.field(basis_of(plan).codes, 3e9, angle) for angle in angles])
            for plan in (start, refined)
        )
    outside = np.abs(angles - 10) > 13
    assert after[outside].max() - after.max() < before[outside].max() - before.max() - 1.5


@pytest.mark.parametrize("option", ["--column", "--phase-codes", "--bench"])
def test_an_option_for_files_is_refused_over_the_air(cli, option):
    result = cli("calibrate", option, "1")
    assert (result.code, f"{option} goes with --from" in result.err) == (2, True)


def test_too_large_a_calibration_is_refused_with_its_mend():
    with pytest.raises(beamctl.InputError, match="leave out `deep`"):
        calibration_codes(
            read_bench(bench([64, 64], 4)).array, True, True, np.random.default_rng(0)
        )
