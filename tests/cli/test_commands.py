import subprocess
import sys

import numpy as np
import pytest

import beamctl
from support import bench, fast_bench, plain_sum, sine, write_cut


@pytest.fixture
def daemon(cli, monkeypatch, tmp_path):
    keys = fast_bench(simulation={"noise_db": -40})
    with beamctl.local_daemon(keys, state_dir=tmp_path / "state") as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        yield client


def test_plan_prints_one_document(cli, saved):
    file = saved("bench.json", bench(8, 6, attenuator=None))
    result = cli("plan", "--steer", 20, "--bench", file, "--quantizer", "round", "--json")
    assert result.code == 0
    assert result.json["positions_wavelengths"][0] == pytest.approx([-1.75, 0])
    assert result.json["quantized"]["phase_codes"] == [0, 53, 42, 31, 20, 9, 62, 51]
    assert result.json["quantized"]["attenuator_codes"] is None
    continuous = cli("plan", "--steer", 20, "--bench", saved("b.json", bench()), "--json")
    assert "quantized" not in continuous.json


@pytest.mark.slow
def test_a_missed_null_exits_1_with_the_best_result(cli, saved):
    beam = saved("beam.json", {"nulls": [{"direction_deg": 40, "depth_db": 200}]})
    result = cli("plan", beam, "--bench", saved("bench.json", bench(8, 4)), "--json")
    assert result.code == 1
    assert "asked for -200 dB" in result.json["missed"][0]
    assert len(result.json["quantized"]["weights"]) == 8


@pytest.mark.parametrize(("codes", "code"), [("0,12,8,4", 0), ("0,4,8,12", 1), ("0,x", 2)])
def test_compare_exit_codes(cli, saved, tmp_path, codes, code):
    angles, positions = np.arange(-90, 91), [(n / 2, 0) for n in range(4)]
    cut = write_cut(
        tmp_path / "a.csv", angles, plain_sum(positions, [1, -1j, -1, 1j], sine(angles))
    )
    file = saved("bench.json", bench(4, 4))
    assert cli("compare", cut, "--bench", file, "--phase-codes", codes).code == code


@pytest.mark.slow
def test_a_lab_day(cli, daemon, saved, tmp_path):
    assert cli("report").code == 2
    assert "Applied" in cli("apply", "--steer", -20).out
    assert "Beam: taper at -20°" in cli("status").out
    beams = [saved(f"{name}.beam.json", {"steer_deg": 9}) for name in ("one", "two")]
    sweep = ["--angles", "60:-60:4", "--frequencies-hz", "2.9e9:3.1e9:1e8"]
    measured = cli("measure", *beams, *sweep, "--name", "[bold]pair", "--json")
    assert measured.code == 0
    assert [row["beam"] for row in measured.json["comparisons"]] == ["one"] * 3 + ["two"] * 3
    assert "[bold]pair" in cli("runs").out
    assert cli("report", "--max-stray-db", -90, "--state-dir", "state").code == 1
    assert "FAIL" in (tmp_path / "run-1.html").read_text()
    assert "Run 2 is stored" in cli("measure", "--angles", "0").out
    assert cli("measure", "--angles", "0:10:3").code == 2
    assert cli("abort", "--json").json == {"jobs": []}


def test_no_daemon_is_exit_3(cli):
    with beamctl.local_daemon(fast_bench()) as client:
        url = client.url
    result = cli("status", "--url", url, "--json")
    assert result.code == 3
    assert "beamctl serve" in result.json["error"]["message"]


@pytest.mark.slow
def test_the_demo_tells_its_story(cli, tmp_path):
    result = cli("demo", "--out", "shown", "--json")
    assert (result.code, result.json["verdict"]) == (0, "pass")
    plain, rounded, searched = result.json["steps"]
    assert (plain["verdict"], plain["findings"][0]["kind"]) == ("fail", "channel_errors")
    assert searched["measured"]["sidelobe_db"] < rounded["measured"]["sidelobe_db"] - 1
    calibrated, characterized = result.json["room"]
    assert calibrated["true_null_db"] > -35 > -58 > calibrated["planned_null_db"]
    assert calibrated["true_sidelobe_db"] > calibrated["planned_sidelobe_db"] + 2
    assert characterized["true_null_db"] < -48
    assert [round(each["azimuth_deg"], -1) for each in result.json["echoes"][:2]] == [50, -60]
    assert abs(characterized["true_sidelobe_db"] - characterized["planned_sidelobe_db"]) < 1
    assert result.json["report"] == str(tmp_path / "shown/report.html")
    assert "SIMULATED" in (tmp_path / "shown/report.html").read_text()


@pytest.mark.slow
def test_the_demo_fails_with_a_fault_and_names_it(cli):
    result = cli("demo", "--fault", "swapped")
    assert result.code == 1
    assert "elements 5 and 6 are swapped" in result.out


def test_the_command_line_starts_without_the_heavy_libraries():
    probe = "import sys, beamctl.cli.main, beamctl.api.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"numpy", "scipy", "pydantic", "fastapi", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("name", ["30\xa0dB", "主\u3000ビーム", "آنتن\u200cها"])
def test_a_name_may_hold_any_scripts_spaces(cli, saved, name):
    bench_file = saved("b.json", bench(4))
    for beam in (saved("named.json", {"name": name}), saved(f"{name}.json", {"steer_deg": 5})):
        assert name in cli("plan", beam, "--bench", bench_file).out


@pytest.mark.parametrize("character", ["\n", "\x1b", "\u2028", "\u202e"])
def test_a_control_character_in_a_name_is_pointed_out(cli, saved, character):
    beam = saved("beam.json", {"name": f"a{character}b"})
    result = cli("plan", beam, "--bench", saved("b.json", bench(4)))
    assert result.code == 2
    assert f"name: remove {character!r}" in result.err
