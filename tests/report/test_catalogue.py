"""One table defines the figures, and every view follows it."""

import subprocess
import sys
from dataclasses import fields

import httpx
import pytest

import beamctl
from beamctl.measurement.map_metrics import MapMetrics
from beamctl.measurement.monopulse import MonopulseFigures
from beamctl.measurement.peak_figures import PeakFigures
from beamctl.model.figures.catalogue import FIGURES, GROUPS, FigureDefinition, figure_of_check
from beamctl.model.figures.metrics import Metrics
from support import bench, fast_bench


def test_a_figure_is_written_with_its_sign_unit_and_spread():
    error, width = FIGURES["pointing_error_deg"], FIGURES["beamwidth_deg"]
    assert (error.heading, FIGURES["efficiency"].heading) == ("Pointing error (°)", "Efficiency")
    assert [error.amount(each) for each in (0.126, -0.001, None)] == ["+0.13°", "+0.00°", "-"]
    assert FIGURES["gain_dbi"].amount(-3) == "-3.00 dBi" and width.change(1) == "+1.00"
    assert [error.give_or_take(1, each) for each in (0.2, 0.001)] == ["+1.00 ±0.20", "+1.00"]
    limits = ("max_beamwidth_deg", "min_efficiency", "nulls[0]")
    assert [figure_of_check(each).unit for each in limits] == ["°", "", "dB"]


def test_every_figure_of_a_result_is_defined_once():
    assert len(FIGURES) == sum(map(len, GROUPS.values()))
    results = (Metrics, MapMetrics, PeakFigures, MonopulseFigures)
    keys = {each.name for result in results for each in fields(result)}
    keys |= {*beamctl.plan({}, bench()).to_dict()["ideal"]["gain"]}
    assert keys - FIGURES.keys() == {"angles_deg", "ratio", "sense"}


def test_a_line_of_the_table_reaches_every_view(cli, saved, monkeypatch):
    """The same key stands for a new figure: under another label, and with more digits."""
    added = FigureDefinition("sidelobe_db", "Novelty", "dB", ".4f")
    monkeypatch.setitem(GROUPS, "pattern", [*GROUPS["pattern"], added])
    keys = fast_bench(range={"distance_m": 30})
    plan = beamctl.plan({}, keys, quantizer="round")
    with beamctl.local_daemon(keys) as client:
        for _ in range(2):
            client.measure({}, angles_deg=range(-60, 61, 4), quantizer="round")
        views = [
            plan._repr_html_(),
            cli("plan", "--bench", saved("b.json", keys), "--steer", 0, "--quantizer", "round").out,
            cli("run", "compare", 1, 2, "--url", client.url).out,
            client.report(1),
        ]
        measured_db = client.comparison(1)["measured"]["sidelobe_db"]
        served = httpx.get(f"{client.url}/console/figure-table.js", trust_env=False)
    levels_db = [plan.ideal.metrics.sidelobe_db] * 2 + [measured_db] * 2
    for view, level_db in zip(views, levels_db, strict=True):
        assert "Novelty (dB)" in view and f"{-level_db:.4f}" in view
    assert "Novelty (dB)" in served.text and "javascript" in served.headers["content-type"]


@pytest.mark.parametrize("module", ["beamctl.cli.views", "beamctl.cli.bench_commands"])
def test_the_table_loads_no_numerics(module):
    script = f"import sys, {module}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
