import csv

import numpy as np
import pytest
from scipy.io import loadmat

import beamctl
from support import TAYLOR, bench, db, fast_bench

NAME = "=cmd|' /C calc'!A0;+1, \"φ\""
SUFFIXES = ["csv", "npz", "mat"]


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(
        fast_bench(simulation={"phase_rms_deg": 9, "dead_elements": [7], "noise_db": -50})
    ) as own:
        own.calibrate(deep=True, frequencies_hz=[3.1e9])
        own.create_codebook(
            "scan", [{"name": NAME, "steer_deg": 9}, {"steer_deg": -30}], quantizer="round"
        )
        own.measure(
            codebook="scan", angles_deg=range(-90, 91, 3), frequencies_hz=[3e9, 3.1e9], name=NAME
        )
        yield own


@pytest.fixture(autouse=True)
def daemon_url(cli, client, monkeypatch):
    monkeypatch.setenv("BEAMCTL_URL", client.url)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_run_reads_back_the_same(cli, client, suffix):
    assert cli("export", "run", "--out", f"run.{suffix}").code == 0
    assert "--select beam=0" in cli("inspect", f"run.{suffix}").err
    back = cli(
        "inspect", f"run.{suffix}", "--select", "beam=1", "--frequency-hz", 3.1e9, "--json"
    ).json
    readings = client.readings(1)
    values = (np.array(readings["measured_re"]) + 1j * np.array(readings["measured_im"]))[3::4]
    assert back["levels_db"] == pytest.approx(db(values), abs=1e-12)
    assert back["phases_deg"] == pytest.approx(np.angle(values, deg=True), abs=1e-9)


def test_names_stay_text_and_provenance_is_there(cli, tmp_path):
    for suffix in SUFFIXES:
        cli("export", "run", 1, "--out", f"run.{suffix}")
    text = (tmp_path / "run.csv").read_text(encoding="utf-8-sig")
    first = next(csv.DictReader(text.splitlines()))
    assert first["run_name"].startswith("'=")
    assert ";+" not in text
    assert (first["simulated"], first["beamctl_version"]) == ("1", beamctl.__version__)
    assert np.load("run.npz")["run_name"] == loadmat("run.mat", squeeze_me=True)["run_name"] == NAME


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_codebooks_calibrations_and_plans_read_back_the_same(cli, client, saved, suffix):
    cli("export", "codebook", "scan", "--out", f"book.{suffix}")
    back = cli("codebook", "create", suffix, "--from", f"book.{suffix}", "--json").json["entries"]
    for key in ("name", "phase_codes", "attenuator_codes"):
        assert [each[key] for each in back] == [
            each[key] for each in client.codebook("scan")["entries"]
        ]

    cli("export", "calibration", 1, "--out", f"cal.{suffix}")
    copy = client.calibration(client.use_calibration(f"cal.{suffix}")["id"])
    for key in (
        "gains",
        "bit_errors",
        "frequencies_hz",
        "uncertainty",
        "dead_elements",
        "created_at",
    ):
        assert copy[key] == client.calibration(1)[key]

    plan = beamctl.plan({"steer_deg": 20, "taper": TAYLOR}, bench(8, 4), quantizer="round")
    file = beamctl.export(plan, f"plan.{suffix}")
    again = beamctl.plan({"method": "weights", "file": str(file)}, bench(8, 4), quantizer="round")
    assert again.quantized.weights == pytest.approx(plan.quantized.weights)


def test_msi_reads_back_the_same(cli):
    plan = beamctl.plan({"steer_deg": 20}, bench([8, 4], element={"pattern": "cosine"}))
    back = beamctl.inspect(beamctl.export(plan, "plan.msi"))
    levels = db(plan.ideal.pattern.cut(back["angles_deg"]))
    assert back["levels_db"] == pytest.approx(np.maximum(levels - levels.max(), -99.99), abs=0.05)
    width = beamctl.inspect("plan.msi", cut="vertical")["metrics"]["beamwidth_deg"]
    assert width == pytest.approx(plan.ideal.metrics.cross_beamwidth_deg, abs=0.3)
    assert cli("export", "run", 1, "--out", "run.msi").code == 2
    assert cli("export", "run", 1, "--beam", 1, "--out", "run.msi").code == 0
    assert beamctl.inspect("run.msi")["metrics"]["peak_deg"] == pytest.approx(-30, abs=1)


@pytest.mark.parametrize(
    ("figure", "suffix", "start"),
    [
        ("cut", "png", b"\x89PNG"),
        ("polar", "svg", b"<?xml"),
        ("uv", "pdf", b"%PDF"),
        ("elements", "png", b"\x89PNG"),
    ],
)
def test_figures(cli, saved, tmp_path, figure, suffix, start):
    grid = ["plan", "--steer", "20,30", "--bench", saved("b.json", bench([4, 3]))]
    for what in (["run", 1, "--beam", 0], grid):
        assert cli("export", *what, "--figure", figure, "--out", f"a.{suffix}").code == 0
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
