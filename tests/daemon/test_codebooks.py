import csv
from unittest.mock import ANY

import pytest

import beamctl
from support import TAYLOR, fast_bench


@pytest.mark.slow
def test_a_codebook_from_creation_to_export(cli, saved, tmp_path, monkeypatch):
    beam = saved("b.json", {"name": "=SUM(A1)", "taper": TAYLOR, "search": {"effort": 0.05}})
    with beamctl.local_daemon(fast_bench(), state_dir=tmp_path) as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        made = cli("codebook", "create", "scan/1", beam, "--steer", "-20:20:20", "--json").json
        assert cli("codebook", "create", "scan/1", beam).code == 2
    with beamctl.local_daemon(fast_bench(), state_dir=tmp_path) as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        for entry in (2, made["entries"][2]["name"]):
            assert cli("apply", "--codebook", "scan/1", "--entry", entry).code == 0
            assert client.status()["beam"]["phase_codes"] == made["entries"][2]["phase_codes"]
        assert "0 to 2" in cli("apply", "--codebook", "scan/1", "--entry", 3).err
        rows = cli("measure", "--codebook", "scan/1", "--angles", "-60:60:2", "--json").json
        peaks = [row["measured"]["peak_deg"] for row in rows["comparisons"]]
        assert peaks == pytest.approx([-20, 0, 20], abs=0.7)
        assert "scan/1" in cli("codebook", "list").out
        cli("export", "codebook", "scan/1", "--out", "scan.csv")
    lines = [line for line in (tmp_path / "scan.csv").read_text().splitlines() if line[0] != "#"]
    rows = list(csv.DictReader(lines))
    assert [int(rows[2][f"ph{n}"]) for n in range(1, 9)] == made["entries"][2]["phase_codes"]
    assert rows[0]["name"].startswith("'=")
    with (
        beamctl.local_daemon(fast_bench(bits=6), state_dir=tmp_path) as client,
        pytest.raises(beamctl.InputError, match="another array"),
    ):
        client.apply(codebook="scan/1", entry=0)


def test_a_beam_is_planned_only_once(monkeypatch):
    with beamctl.local_daemon(fast_bench()) as client:
        first = client.plan({"steer_deg": 11})
        monkeypatch.delattr("beamctl.daemon.plans.Planner.plan")
        applied = client.apply({"steer_deg": 11})
        assert first["quantized"] == applied["quantized"] | {"weights": ANY}
        with pytest.raises(beamctl.DaemonError):
            client.apply({"steer_deg": 12})


def test_a_replaced_codebook_is_not_remembered():
    with beamctl.local_daemon(fast_bench()) as client:
        for angle in (10, -20):
            client.create_codebook("one", [{"steer_deg": angle}], replace=True)
            assert client.apply(codebook="one", entry=0)["beam"]["steer_deg"] == angle
