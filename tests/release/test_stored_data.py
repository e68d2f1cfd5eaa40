"""Each folder in `stored` was written by a release of that format version. Never regenerate one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import beamctl


@pytest.mark.parametrize("stored", sorted(Path(__file__).with_name("stored").iterdir()))
def test_what_a_release_stored_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "copy")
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
