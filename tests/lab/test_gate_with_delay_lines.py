"""Delay lines move the direct path, and the gate must follow. The truth is the simulator's."""

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.lab.sampling import DirectPath
from beamctl.simulation.bench import SimulatedBench
from support import db, fast_bench

GATE = {"band_hz": [2.6e9, 3.4e9], "points": 51}
FINE, COARSE = {"bits": 8, "step_s": 23e-12}, {"bits": 3, "step_s": 0.79e-9}
ERRORS = {"gain_rms_db": 1, "phase_rms_deg": 20, "noise_db": -60}
ECHO = {"level_db": -15, "azimuth_deg": 40, "extra_m": 5}
SPREAD, LATE, EARLY = [0, 29, 58, 87, 145, 203, 232, 246], [246] * 8, [0] * 8


def delayed(lines, errors=None, **gate):
    simulation = {"echoes": [ECHO]} | (errors or {})
    tables = {"phase_shifter": None, "attenuator": None, "range": {"gate": GATE | gate}}
    return fast_bench(8, 5, simulation, delay=lines, **tables)


def beam(codes):
    return {"method": "codes", "delay_codes": codes}


def error_of_calibrating_db(keys):
    with beamctl.local_daemon(keys) as client:
        result = client.calibrate()
    assert result["trusted"] and not result["warnings"]
    found = np.array(result["channels"]) @ [1, 1j]
    true = SimulatedBench(read_bench(keys)).physics._channel_gains
    found *= np.vdot(found, true) / np.vdot(found, found)
    return db(np.linalg.norm(found - true) / np.linalg.norm(true))


@pytest.mark.parametrize("lines", [FINE, COARSE])
def test_calibrating_finds_the_true_gains(lines):
    assert error_of_calibrating_db(delayed(lines, ERRORS)) < -45


def test_calibrating_keeps_the_lines_short_so_that_a_near_echo_is_stopped():
    near = {"echoes": [ECHO | {"extra_m": 2.2}]}
    assert error_of_calibrating_db(delayed(FINE, ERRORS | near)) < -45


@pytest.mark.slow
def test_characterizing_predicts_fresh_readings():
    with beamctl.local_daemon(delayed(COARSE, ERRORS)) as client:
        result = client.characterize()
    assert result["trusted"] and result["check_error_db"] < -40


@pytest.mark.parametrize("placed", [{}, {"delay_ns": 23.7}])
@pytest.mark.parametrize("are_known", [True, False])
def test_the_direct_path_is_kept_whatever_the_codes(placed, are_known):
    """As in refining, the first sweep places the gate, and the others come with their codes."""
    bench, rng = read_bench(delayed(FINE, **placed)), np.random.default_rng(4)
    codes = np.array([EARLY, LATE, SPREAD, *rng.integers(256, size=(20, 8))])
    swept_hz = bench.gate.swept_hz

    def direct(hertz):
        return np.exp(-2j * np.pi * np.multiply.outer(23.7e-9 + 23e-12 * codes, hertz)).sum(axis=1)

    sweeps = (direct(swept_hz) * (1 + 0.2 * np.exp(-2j * np.pi * swept_hz * 20e-9)))[..., None]
    if are_known:
        path = DirectPath(bench, sweeps[:1], [3e9], codes={"delay": codes[0]})
        gated = [path.of(sweeps[row], codes={"delay": codes[row]}) for row in range(len(codes))]
    else:
        gated = DirectPath(bench, sweeps, [3e9]).of(sweeps)
    assert np.ravel(gated) == pytest.approx(direct(3e9), abs=0.04)


def test_a_run_is_gated_beam_by_beam(lab, tmp_path):
    rig = lab(delayed(FINE))
    beams = map(beam, (LATE, EARLY, SPREAD))
    result = rig.archive.comparison(
        rig.measure(*beams, angles_deg=range(-60, 61, 6), reference_every=10)
    )
    assert result["stray_signal_db"] < -50 and not result["findings"]
    assert result["gate"]["delay_ns"] == pytest.approx(23.7, abs=0.3)
    run = beamctl.Run.open(tmp_path)
    tables = [
        np.load(beamctl.export(each, tmp_path / f"{number}.npz"))
        for number, each in enumerate((run, run.to_dict()))
    ]
    assert tables[0]["gated_re"] == pytest.approx(tables[1]["gated_re"])


@pytest.mark.parametrize(
    ("gate", "mend"), [({"span_ns": 2}, "leave it out"), ({"points": 11}, "sweep more points")]
)
def test_a_gate_that_cannot_hold_the_delays_refuses_before_anything_moves(gate, mend):
    with beamctl.local_daemon(delayed(COARSE, **gate)) as client:
        for work in (
            client.calibrate,
            client.characterize,
            lambda: client.measure(beam(list(range(8)))),
        ):
            with pytest.raises(beamctl.InputError, match=f"delay lines' codes spread .*{mend}"):
                work()
        assert client.status()["angle_deg"] is None and not client.runs()
        client.measure(beam(EARLY), angles_deg=[0])
