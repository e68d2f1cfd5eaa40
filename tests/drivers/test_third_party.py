import re

import beamctl
from support import ROOT, fast_bench


def test_the_guides_driver_works_through_its_entry_point(tmp_path, monkeypatch):
    guide = (ROOT / "docs/drivers.md").read_text(encoding="utf-8")
    (tmp_path / "acme_table.py").write_text(re.search(r"```python\n(.*?)```", guide, re.S)[1])
    (package := tmp_path / "acme-1.0.dist-info").mkdir()
    (package / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[beamctl.drivers]\nacme = acme_table:DRIVER\n")
    monkeypatch.syspath_prepend(tmp_path)
    with beamctl.local_daemon(fast_bench(positioner={"driver": "acme"})) as client:
        run = client.measure({"steer_deg": 9}, angles_deg=range(-40, 41, 4), quantizer="round")[
            "run"
        ]
        assert client.status()["instruments"]["positioner"]["identity"] == "Acme table"
        assert client.comparison(run)["stray_signal_db"] < -100
