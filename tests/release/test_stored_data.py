"""Each folder in `stored` was written by a release of that format version. Never regenerate one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.store.migrations import FORMAT_VERSION

STORED = Path(__file__).with_name("stored")


def test_the_newest_format_has_its_fixture():
    assert (STORED / str(FORMAT_VERSION) / "beamctl.sqlite").exists()


def test_version_1_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "1", tmp_path / "copy")
    expected, bench = json.loads((folder / "expected.json").read_text()), folder / "four.bench.toml"
    codes = {key: expected["applied"][key] for key in ("phase_codes", "attenuator_codes")}
    with beamctl.local_daemon(bench, state_dir=folder) as client:
        assert client.readings(1).items() >= expected["readings"].items()
        assert client.run(1)["notes"] == "Kept as a fixture"
        assert client.comparison(1)["stray_signal_db"] == pytest.approx(expected["stray_signal_db"])
        assert "Two beams" in client.report(1)
        assert client.codebook("scan").items() >= expected["codebook"].items()
        assert client.status()["calibration"]["id"] == 1
        client.apply(codebook="scan", entry=0)
        assert client.status()["beam"].items() >= codes.items()
        kept = client.readings(2)
        assert 0 < len(kept["stop"]) < 181
        client.resume(2)
        assert client.comparison(2)["verdict"] == "pass"
        assert client.readings(2)["taken_at"][: len(kept["stop"])] == kept["taken_at"]
    plan = beamctl.plan(
        {"method": "codes", **codes}, bench, calibration=folder / "calibration.json"
    )
    assert plan.quantized.weights == pytest.approx(
        np.array(expected["applied"]["weights"]) @ [1, 1j]
    )
    assert beamctl.load_beam(folder / "main.beam.toml").to_dict()["steer_deg"] == 20


@pytest.mark.parametrize("version", ["2", "3"])
def test_a_later_version_opens_whole(tmp_path, version):
    """Each has a characterization, a gain reference, and a raster of two beams on two ports."""
    folder = shutil.copytree(STORED / version, tmp_path / "copy")
    expected, bench = (
        json.loads((folder / "expected.json").read_text()),
        folder / "panel.bench.toml",
    )
    codes = {key: expected["applied"][key] for key in ("phase_codes", "attenuator_codes")}
    with beamctl.local_daemon(bench, state_dir=folder, simulate=True) as client:
        assert client.readings(1).items() >= expected["readings"].items()
        assert [run["notes"] for run in client.runs(tag="fixture")] == ["Kept as a fixture"]
        comparison = client.comparison(1)
        assert comparison["stray_signal_db"] == pytest.approx(expected["stray_signal_db"], abs=0.01)
        measured = {key: comparison["measured"][key] for key in expected["measured"]}
        assert measured == pytest.approx(expected["measured"], abs=0.01)
        assert "Two beams" in client.report(1)
        assert client.codebook("scan").items() >= expected["codebook"].items()
        client.apply(codebook="scan", entry=0)
        assert client.status()["beam"].items() >= codes.items()
        again = client.measure(angles_deg=range(-60, 61, 12), elevations_deg=range(-60, 61, 12))
        assert "realized_gain_dbi" in client.comparison(again["run"])["measured"]
        stored = client.calibration(client.status()["calibration"]["id"])
    for calibration in (stored, folder / "calibration.json"):
        plan = beamctl.plan({"method": "codes", **codes}, bench, calibration=calibration)
        cut = plan.predicted().cut([-40, 0, 15, 50], 30)
        assert cut == pytest.approx(np.array(expected["cut"]) @ [1, 1j])
