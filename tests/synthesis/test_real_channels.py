"""Plans on calibrated and characterized arrays, against the simulator's hidden truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from beamctl.config.beam import load_beam
from beamctl.config.bench import read_bench
from beamctl.model.states import StateTable
from beamctl.planning import basis_of, plan_beam
from beamctl.simulation.physics import Physics
from support import ATTENUATOR, TAYLOR, bench, db, line_figures, plain_sum, sine

ERRORS = {"speed": 1e9, "seed": 11, "gain_rms_db": 0.7, "phase_rms_deg": 20, "noise_db": -55}
EACH, SUBARRAY, EDGE = {}, {"per": "subarray"}, {"per": "perimeter"}
GROUPS = {"subarrays": [2] * 8}
FEED = {"feed": {"kind": "chebyshev", "sidelobe_db": -25}}
NULL = {"nulls": [{"direction_deg": 25, "depth_db": -40}]}
CONVEX = {"method": "convex", "min_efficiency": 0.7, "sidelobes": [{"outside_radius": 0.2}]}
LAYOUTS = {
    "bits": bench(16, 6),
    "subarrays": bench(16, array=GROUPS | FEED, phase_shifter=SUBARRAY, attenuator=SUBARRAY),
    "mixed": bench(16, array=GROUPS, attenuator=SUBARRAY),
    "no attenuator": bench(16, array=FEED, attenuator=None),
    "delays": bench(16, array=GROUPS | FEED, phase_shifter=None, attenuator=None, delay=SUBARRAY),
    "perimeter": bench(
        [4, 4],
        phase_shifter=EDGE,
        attenuator=EDGE | {"headroom_db": 3},
        positioner={"mount": "az_over_el"},
    ),
}
U = np.linspace(-0.95, 0.95, 381)


def characterize(keys):
    keys = keys | {"element": {"pattern": "cosine"}, "range": {"distance_m": 3}}
    keys["simulation"] = ERRORS | {"coupling_db": -15}
    with beamctl.local_daemon(keys) as client:
        return keys, client.characterize()


@cache
def characterized(layout):
    return characterize(LAYOUTS[layout])


def true_field(keys, plan, u):
    """The far field of the codes that the plan sends, on cosine elements."""
    loaded = read_bench(keys)
    currents = Physics(loaded.array, loaded.keys.simulation).excitation(basis_of(plan).codes, 3e9)
    return np.abs(plain_sum(plan.positions_wavelengths, currents, u)) * np.sqrt(1 - np.square(u))


def untruth_db(keys, plan):
    """The largest error of the pattern that the plan shows, against the peak."""
    true, shown = true_field(keys, plan, U), np.abs((plan.quantized or plan.ideal).pattern.field(U))
    return db(true / true.max() - shown / shown.max()).max()


def with_gains(keys, gains):
    """The bench's array, as a perfect calibration of these channel gains would have it."""
    table = StateTable(np.zeros(1, int), np.asarray(gains, complex)[None, :, None])
    return replace(read_bench(keys).array, channel_gains=table)


def random_gains(seed, size=16):
    return np.exp(np.random.default_rng(seed).normal(0, [0.08, 0.35], (size, 2)) @ [1, 1j])


def planned(array, beam, quantizer="round"):
    plan = plan_beam(array, load_beam(beam), quantizer)
    return plan, array.weights(basis_of(plan).codes)


@pytest.mark.parametrize("quantizer", ["round", "search"])
def test_a_null_on_characterized_subarrays_is_radiated(quantizer):
    keys, calibration = characterized("subarrays")
    plan = beamctl.plan(NULL, keys, calibration=calibration, quantizer=quantizer)
    null, beam = true_field(keys, plan, sine([25, 0]))
    assert plan.quantized is None and not plan.missed
    assert db(null / beam) < -55 and untruth_db(keys, plan) < -50


def test_convex_works_on_a_characterized_line():
    keys, calibration = characterized("bits")
    plan = beamctl.plan(CONVEX | {"search": {"effort": 0.2}}, keys, calibration=calibration)
    true = true_field(keys, plan, U)
    assert not plan.missed and db(true[np.abs(U) >= 0.2].max() / true.max()) < -30


@pytest.mark.parametrize(
    "beam", [{"method": "phase_only"}, {"method": "gaussian", "broadening": 1.5}], ids=str
)
def test_beams_by_phase_alone_use_no_attenuation(beam):
    keys, calibration = characterized("bits")
    beam = beam | {"steer_deg": 12, "search": {"effort": 0.1}}
    plan = beamctl.plan(beam, keys, calibration=calibration)
    assert not plan.rounded.attenuator_codes.any() and not plan.quantized.attenuator_codes.any()
    assert untruth_db(keys, plan) < -50


def test_phase_only_spends_the_efficiency_that_it_is_allowed_on_coupled_elements():
    keys, calibration = characterized("bits")
    beam = {"method": "phase_only", "min_efficiency": 0.9}
    plan = beamctl.plan(beam, keys, calibration=calibration, quantizer="round")
    assert plan.ideal.metrics.efficiency == pytest.approx(0.905, abs=0.003)
    assert plan.ideal.metrics.sidelobe_db < -15


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_method_comes_true_on_every_layout(layout):
    keys, calibration = characterized(layout)
    beams = [{}, NULL, {"method": "phase_only"}, {"method": "gaussian", "broadening": 1.3}]
    if "attenuator" in keys:
        beams.append(CONVEX | {"sidelobes": [{"outside_radius": 0.6}]})
    if layout in ("bits", "subarrays", "mixed"):
        beams += [{"taper": TAYLOR}, {"taper": {"kind": "bayliss", "sidelobe_db": -25}}]
    for beam in beams:
        plan = beamctl.plan(beam | {"search": {"effort": 0.1}}, keys, calibration=calibration)
        assert untruth_db(keys, plan) < -45, beam


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"method": "subarrays", "subarrays": 4, "steer_deg": 6},
        {
            "method": "monopulse",
            "subarrays": 3,
            "sum": FEED["feed"],
            "difference": {"kind": "zolotarev", "sidelobe_db": -25},
        },
    ],
    ids=lambda design: design["method"],
)
def test_a_designed_bench_comes_true_once_characterized(design):
    made = beamctl.design(
        {"frequency_hz": 3e9, "elements": 16, "spacing_wavelengths": 0.5} | design
    )
    keys, calibration = characterize(made.bench)
    for name, beam in made.beams.items():
        plan = beamctl.plan(beam, keys, calibration=calibration)
        assert untruth_db(keys, plan) < -50
        if name == "difference":
            assert db(true_field(keys, plan, 0.0) / true_field(keys, plan, U).max()) < -55


@given(st.integers(0, 999), st.sampled_from(sorted(set(LAYOUTS) - {"bits"})))
def test_continuous_controls_send_what_the_plan_shows(seed, layout):
    array = with_gains(LAYOUTS[layout], random_gains(seed))
    plan, sent = planned(array, {"nulls": [{"direction_deg": 35}]})
    assert sent == pytest.approx(plan.ideal.weights, abs=2e-3)
    null, beam = plain_sum(plan.positions_wavelengths, sent, sine([35, 0]))
    assert db(null / beam) < -60


def test_delay_lines_undo_the_channels_phases_and_their_attenuators(tmp_path):
    rows = [f"{code},{-3 * code},{20 * code}" for code in range(6)]
    (tmp_path / "states.csv").write_text("\n".join(["code,gain_db,phase_deg", *rows]))
    attenuator = {"states": str(tmp_path / "states.csv")}
    keys = bench(16, phase_shifter=None, attenuator=attenuator, delay=EACH)
    _, sent = planned(with_gains(keys, random_gains(1)), {"taper": TAYLOR})
    assert np.abs(np.angle(sent / sent[0], deg=True)).max() < 0.2


def test_a_weak_channel_is_shown_short_and_does_not_turn_the_array_down():
    array = with_gains(bench(16), [1] * 7 + [0.2] + [1] * 8)
    for beam in ({"taper": TAYLOR}, CONVEX):
        plan, sent = planned(array, beam)
        assert sent == pytest.approx(plan.ideal.weights, abs=1e-3)
        assert np.abs(sent).max() > 0.5
    assert "channels 7 are too weak" in planned(array, {})[0].warnings[0]


def test_the_search_wins_back_a_feeds_sidelobes_on_continuous_shifters():
    array = with_gains(LAYOUTS["no attenuator"], random_gains(2))
    (_, rounded), (plan, searched) = (planned(array, {}, each) for each in ("round", "search"))
    before, after = (line_figures(plan.positions_wavelengths, w)[0] for w in (rounded, searched))
    assert plan.figures["flawless_sidelobe_db"] == pytest.approx(-25, abs=0.01)
    assert plan.ideal.metrics.sidelobe_db == pytest.approx(after, abs=0.02)
    assert after < before - 0.5


def test_weights_that_errors_spoil_are_warned_of():
    array = with_gains(bench(16, attenuator=None), random_gains(2))
    plan, sent = planned(array, {"method": "weights", "weights": [1] * 16})
    assert "cannot undo every channel's error" in plan.warnings[0]
    got, asked = (np.abs(plain_sum(plan.positions_wavelengths, w, U)) for w in (sent, np.ones(16)))
    error_db = db(got / got.max() - asked / asked.max()).max()
    assert plan.figures["pattern_error_db"] == pytest.approx(error_db, abs=1)


def test_a_null_on_the_perimeter_stays_within_the_headroom():
    keys = bench([6, 6], phase_shifter=EDGE, attenuator=EDGE)
    plan, sent = planned(read_bench(keys).array, {"nulls": [{"direction_deg": 30}]})
    assert not plan.warnings
    assert db(plain_sum(plan.positions_wavelengths, sent, 0.5) / sent.sum()) < -80


def test_several_beams_by_phase_alone_keep_their_null():
    beams = [{"direction_deg": -20}, {"direction_deg": 10, "level_db": -3}]
    beam = {"method": "multibeam", "beams": beams, "nulls": [{"direction_deg": 45}]}
    plan, sent = planned(read_bench(bench(24, attenuator=None)).array, beam)
    first, second, null = db(plain_sum(plan.positions_wavelengths, sent, sine([-20, 10, 45])))
    assert second - first == pytest.approx(-3, abs=0.1) and null - first < -80


def test_convex_uses_shifters_that_are_finer_than_the_attenuators():
    keys = bench(24, array={"subarrays": [4] * 6}, attenuator=SUBARRAY)
    nulls = [{"direction_deg": each, "depth_db": -60} for each in (-62, -38, -21, 17, 26, 35, 55)]
    plan, sent = planned(read_bench(keys).array, {"method": "convex", "nulls": nulls})
    depths = plain_sum(plan.positions_wavelengths, sent, sine([n["direction_deg"] for n in nulls]))
    assert not plan.missed and db(depths / sent.sum()).max() < -59.5


def test_a_calibrated_panel_is_as_symmetric_to_convex_as_its_design():
    keys, beam = (
        bench([6, 6], attenuator=ATTENUATOR),
        CONVEX | {"sidelobes": [{"outside_radius": 0.45}]},
    )
    plain = beamctl.plan(beam, keys, quantizer="round").ideal.weights
    weights = planned(with_gains(keys, random_gains(4, 36)), beam)[0].ideal.weights
    assert weights / weights[14] == pytest.approx(plain / plain[14], abs=1e-6)
