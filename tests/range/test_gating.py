import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import beamctl
from beamctl.range.gating import find_gate, review_gate, widest_gate
from support import CHAJ, bench, chaj_bench, db, needs_data, plain_sum, sine, write_s2p

BAND = np.linspace(2e9, 4e9, 201)
MIDDLE = np.array([3e9])


def path(delay_ns, size=1.0, band=BAND):
    return size * np.exp(-2j * np.pi * band * delay_ns / 1e9)


def room(*echoes, band=BAND, direct_ns=30.0, leakage=0.0):
    """Forty sweeps in which each path has a strength of its own; and the direct path alone."""
    sizes = np.random.default_rng(0).normal(size=(1 + len(echoes), 40, 1, 2)) @ [1, 1j]
    direct = sizes[0] * path(direct_ns, 1, band)
    others = (
        own * path(direct_ns + later, size, band)
        for own, (later, size) in zip(sizes[1:], echoes, strict=True)
    )
    return direct + sum(others) + path(3, leakage, band), direct


def kinds(sweeps, band=BAND, at=MIDDLE, **placed):
    gate = find_gate(band, sweeps, 1e-9, **placed)
    return {each.kind: each for each in review_gate(gate, sweeps, at).findings}


@given(st.floats(5, 95), st.floats(2.5, 60), st.floats(0.01, 0.5))
def test_the_direct_path_is_found_and_kept(direct_ns, later_ns, size):
    sweeps, direct = room((later_ns, size), direct_ns=direct_ns)
    gate = find_gate(BAND, sweeps, 1e-9)
    assert gate.delay_s * 1e9 == pytest.approx(direct_ns, abs=0.05)
    assert db(gate.apply(sweeps, MIDDLE)[:, 0] - direct[:, 100]).max() < db(size) - 25


def test_it_agrees_with_scikit_rf_in_mid_band_and_holds_to_the_edges():
    sweep = path(30) * (1 + (BAND - 3e9) / 1e10) + path(41, 0.3) + path(4, 0.1)
    network = skrf.Network(frequency=skrf.Frequency.from_f(BAND, unit="hz"), s=sweep)
    theirs = skrf.time.time_gate(network, center=30, span=12, t_unit="ns").s[:, 0, 0]
    ours = find_gate(BAND, sweep[None], 1e-9).apply(sweep[None], BAND)[0]
    assert np.abs(db(ours) - db(theirs))[60:141].max() < 0.1
    truth = path(30) * (1 + (BAND - 3e9) / 1e10)
    assert np.abs(db(ours) - db(truth)).max() < 0.25 < 3 < np.abs(db(theirs) - db(truth)).max()


def test_neither_leakage_nor_a_later_stronger_echo_is_taken_for_the_direct_path():
    sweeps, _ = room((12, 1.5), leakage=30)
    gate = find_gate(BAND, sweeps, 1e-9)
    assert gate.delay_s == pytest.approx(30e-9, abs=1e-10)
    paths = review_gate(gate, sweeps, MIDDLE).echoes[:2]
    assert [(round(each.extra_m, 1), each.is_leakage) for each in paths] == [
        (-8.1, True),
        (3.6, False),
    ]


def test_what_the_sweep_cannot_do_is_said():
    assert kinds(room((8, 0.1))[0]) == {}
    near, _ = room((1.35, 0.2))
    assert "gate_widened" in kinds(near)
    assert "seems to be one at 0.3" in kinds(near, span_ns=1.25)["gate_too_coarse"].message
    narrow = np.linspace(2.95e9, 3.05e9, 21)
    assert "gate_too_coarse" in kinds(room(band=narrow)[0], narrow)
    coarse = np.linspace(2e9, 4e9, 41)
    assert "6 m further" in kinds(room(band=coarse)[0], coarse)["gate_aliases"].message
    assert "nearly that far" in kinds(room((90, 0.1))[0])["gate_aliases"].message
    assert "gate_edge" in kinds(room()[0], at=BAND[:1])
    assert kinds(room()[0], delay_ns=50)["gate_misplaced"].fails
    with pytest.raises(beamctl.InputError, match="evenly spaced"):
        find_gate(BAND**1.5, room()[0], 1e-9)


@pytest.mark.slow
def test_a_file_is_gated_afterwards(tmp_path, cli, saved):
    angles, places = np.arange(-90, 91, 3), np.arange(-3.5, 4) * 0.05
    rows = ["frequency_hz,angle_deg,re,im"]
    for hertz in BAND[::2]:
        line = [(x * hertz / 299_792_458, 0) for x in places]
        direct, echo = (plain_sum(line, np.ones(8), sine(angles + own)) for own in (0, 35))
        fields = direct * path(20, 1, hertz) + echo * path(29, 0.4, hertz)
        rows += [f"{hertz},{a},{f.real},{f.imag}" for a, f in zip(angles, fields, strict=True)]
    (file := tmp_path / "wide.csv").write_text("\n".join(rows))
    compare = (
        "compare",
        file,
        "--bench",
        saved("b.json", bench(8, 4)),
        "--phase-codes",
        "0 " * 8,
        "--json",
    )
    assert cli(*compare).json["stray_signal_db"] > -25
    gated = cli(*compare, "--gate", "--report", "r.html").json
    assert gated["stray_signal_db"] < -50
    assert gated["gate"]["delay_ns"] == pytest.approx(20, abs=0.1)
    assert "Time gate" in (tmp_path / "r.html").read_text()
    assert cli(*compare, "--gate-delay-ns", 29).json["verdict"] == "fail"
    assert "2.7 m" in cli("inspect", file, "--gate", "--plot", "p.png").out
    write_s2p(tmp_path / "a.s2p", path(20) + path(29, 0.4), BAND)
    assert beamctl.inspect("a.s2p", gate=True)["levels_db"] == pytest.approx([0], abs=0.02)


@needs_data
def test_real_wideband_cuts_are_gated():
    file, options = CHAJ / "patterns/09060300.txt", {"phase_codes": [9, 6, 3, 0]}
    plain, gated = (
        beamctl.compare(file, chaj_bench(), gate=gate, **options) for gate in (False, True)
    )
    # These patches ring for ten nanoseconds, and a gate that cut that off would cost 4 dB.
    assert gated["findings"][0]["kind"] == "gate_widened"
    assert gated["measured"]["peak_deg"] == pytest.approx(plain["measured"]["peak_deg"], abs=3)
    assert gated["stray_signal_db"] < plain["stray_signal_db"] + 1.5


@pytest.mark.parametrize("extra_ns", [6.6, 15])
def test_a_gate_is_widened_only_as_far_as_the_echoes_allow(extra_ns):
    hertz, middle = np.linspace(2.6e9, 3.4e9, 61), np.array([3e9])
    levels = np.random.default_rng(0).normal(size=(2, 30, 1))
    paths = np.exp(-2j * np.pi * hertz * np.array([20, 20 + extra_ns])[:, None, None] / 1e9)
    sweeps = (levels * paths * [[[1]], [[0.2]]]).sum(axis=0)
    gate = find_gate(hertz, sweeps, 3e-9)
    wide = widest_gate(review_gate(gate, sweeps, middle), 3e-9)
    assert wide.span_s - gate.span_s == pytest.approx(1e-9 * (extra_ns > 10), abs=4e-10)
    assert wide.response(3e9, np.array([20 + extra_ns - 1.5]) / 1e9)[0] < 0.03
