"""The sidelobes to expect, against Monte Carlo trials by plain summation."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

import beamctl
from beamctl.model.figures.metrics import pattern_metrics
from support import bench, db, fast_bench, sine

COSINE = {"element": {"pattern": "cosine"}}


def uncertain(share):
    """Errors of gain and phase alike, whose RMS is this share of each weight."""
    part = share / 2**0.5
    return {"uncertainty": {"gain_rms_db": part * 8.686, "phase_rms_deg": np.degrees(part)}}


def taper(level_db, kind="taylor"):
    return {"taper": {"kind": kind, "sidelobe_db": level_db}}


def tried(plan, share, u, v, exponent=0, trials=400):
    """The field's size in each trial, as [trial, *u.shape]."""
    weights, (x, y) = (plan.quantized or plan.ideal).weights, plan.positions_wavelengths.T
    errors = np.random.default_rng(5).normal(0, share / 2**0.5, (trials, len(x), 2)) @ [1, 1j]
    terms = np.exp(2j * np.pi * (np.outer(x, u) + np.outer(y, v)))
    levels = np.abs(weights * np.exp(errors) @ terms).reshape(trials, *np.shape(u))
    return levels * (u**2 + v**2 <= 1) * np.maximum(1 - u**2 - v**2, 0) ** (exponent / 2)


def median_sidelobe_db(levels, main_lobes=1):
    tops = levels * (levels >= maximum_filter(levels, (1, *[3] * (levels.ndim - 1))))
    ranked = np.sort(tops.reshape(len(levels), -1))
    return np.median(db(ranked[:, -1 - main_lobes] / ranked[:, -1]))


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
@pytest.mark.parametrize(
    ("beam", "elements", "bits", "exponent"),
    [
        ({"steer_deg": 12}, 10, None, 0),
        (taper(35) | {"steer_deg": -25}, 12, 5, 1),
        (taper(45, "chebyshev"), 48, None, 0),
        (taper(30, "bayliss"), 24, None, 1),
        (taper(35, "chebyshev") | {"steer_deg": [20, 60]}, [9, 7], None, 1),
        (taper(30), [1, 16], None, 0),
    ],
)
def test_the_sidelobes_to_expect_are_the_median_of_trials(beam, elements, bits, exponent, share):
    keys = bench(elements, bits, **uncertain(share), **(COSINE if exponent else {}))
    plan = beamctl.plan(beam, keys, quantizer="round")
    along, fine = np.linspace(-1, 1, 1501), np.linspace(-1, 1, 91)
    u, v = np.meshgrid(fine, fine) if elements == [9, 7] else (along, 0 * along)
    levels = tried(plan, share, *((v, u) if elements == [1, 16] else (u, v)), exponent, 300)
    true_db = median_sidelobe_db(levels, 2 if "bayliss" in str(beam) else 1)
    assert -0.3 < (plan.quantized or plan.ideal).metrics.expected_sidelobe_db - true_db < 0.9


@settings(max_examples=15, deadline=None, derandomize=True)
@given(count=st.integers(6, 40), steer=st.floats(-40, 40), level_db=st.floats(20, 50))
def test_it_starts_from_the_level_on_paper_and_rises_with_the_errors(count, steer, level_db):
    ideal = beamctl.plan(taper(level_db, "chebyshev") | {"steer_deg": steer}, bench(count)).ideal
    assert ideal.metrics.expected_sidelobe_db is None
    found = [pattern_metrics(ideal.pattern, None, each) for each in (0, 1e-6, 0.01, 0.05, 0.2)]
    levels_db = [each.expected_sidelobe_db for each in found]
    assert levels_db[:2] == pytest.approx([ideal.metrics.sidelobe_db] * 2, abs=0.01)
    assert (np.diff(levels_db[1:]) > 0).all()


def test_a_region_has_its_own_level_to_expect():
    regions = [
        {"from_deg": -90, "to_deg": -12, "max_db": -25},
        {"from_deg": 25, "to_deg": 50, "max_db": -55},
    ]
    plan = beamctl.plan({"method": "convex", "sidelobes": regions}, bench(24, **uncertain(0.03)))
    for region, check in zip(regions, plan.ideal.checks, strict=True):
        u = sine(np.linspace(region["from_deg"], region["to_deg"], 400))
        highest = tried(plan, 0.03, u, 0 * u).max(axis=1) / abs(plan.ideal.weights.sum())
        assert -0.3 < check.expected - np.median(db(highest)) < 0.9
    assert [each.split(":")[0] for each in plan.warnings] == ["sidelobes[1]"]


@pytest.mark.parametrize(
    ("beam", "warned"),
    [
        (taper(25), []),
        (taper(45, "chebyshev"), ["taper"]),
        (taper(25) | {"focus_m": 3}, []),
        (taper(45, "chebyshev") | {"focus_m": 3}, ["taper"]),
        ({"nulls": [{"direction_deg": 30, "depth_db": 40}, {"direction_deg": -40}]}, []),
        ({"nulls": [{"direction_deg": 33, "depth_db": 45}]}, ["nulls[0]"]),
    ],
)
def test_a_plan_warns_of_what_the_floor_does_not_allow(beam, warned):
    """Errors of 4% on 32 equal weights make a floor of 0.04 / √32, or −43 dB."""
    warnings = beamctl.plan(beam, bench(32, **uncertain(0.04))).warnings
    assert [each.split(":")[0] for each in warnings] == warned
    assert all("floor allows" in each and "`characterize`" in each for each in warnings)
    if warned == ["nulls[0]"]:
        assert "expect -43 dB" in warnings[0]
    assert not beamctl.plan(beam, bench(32)).warnings


def test_coarse_bits_are_not_blamed_on_the_floor():
    beam = taper(40) | {"steer_deg": 17}
    plan = beamctl.plan(beam, bench(32, 3, **uncertain(0.005)), quantizer="round")
    assert plan.quantized.metrics.expected_sidelobe_db > -25
    assert not any("floor" in each for each in plan.warnings)


def test_every_view_has_the_sidelobes_to_expect(cli, saved, tmp_path):
    keys, beam = fast_bench(16, 6, **uncertain(0.05)), taper(45)
    plan = beamctl.plan(beam, keys, quantizer="round")
    level_db = plan.to_dict()["quantized"]["metrics"]["expected_sidelobe_db"]
    with beamctl.local_daemon(keys) as client:
        client.measure(beam, angles_deg=range(-60, 61, 4), quantizer="round")
        client.create_codebook("low", [beam], quantizer="round")
        files = saved("beam.json", beam), "--bench", saved("bench.json", keys)
        views = [
            plan._repr_html_(),
            cli("plan", *files, "--quantizer", "round").out,
            cli("codebook", "show", "low", "--url", client.url).out,
            client.report(1),
        ]
    for view in views:
        assert "to expect" in view and f"{-level_db:.1f}" in view
    assert "more than the floor allows" in views[-1]
    with beamctl.export(plan, tmp_path / "plan.csv").open(encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["expected_sidelobe_db"]) == pytest.approx(level_db)


def test_refining_a_null_takes_back_the_warning_of_it():
    keys = fast_bench(16, 6, **uncertain(0.05))
    nulls = [{"direction_deg": 35, "depth_db": 50}]
    beam = taper(45) | {"nulls": nulls, "search": {"effort": 0.05}}
    with beamctl.local_daemon(keys) as client:
        before, after = client.plan(beam), client.refine(beam)["plan"]
    assert [each.split(":")[0] for each in before["warnings"]][-2:] == ["taper", "nulls[0]"]
    assert after["warnings"] == before["warnings"][:-1]
