import itertools
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import beamctl
from beamctl.planning import planned_beam
from beamctl_drivers.emulators.faults import KINDS, FaultyEmulator
from support import TAYLOR, fast_bench
from wires import BEAMFORMERS, POSITIONERS, RECEIVERS, Tampered

BEAMS = [{"steer_deg": 20}, {"steer_deg": -7, "taper": TAYLOR}]
USUAL = {"beamformer": {}, "receiver": {}, "positioner": {}}
PATIENT = {"attempts": 50, "pause_s": 0}
MIXES = list(
    zip(
        BEAMFORMERS.values(),
        *(itertools.cycle(each.values()) for each in (RECEIVERS, POSITIONERS)),
        strict=False,
    )
)


def assert_true_to_its_labels(readings):
    measured, predicted = (
        np.hypot(readings[f"{each}_re"], readings[f"{each}_im"])
        for each in ("measured", "predicted")
    )
    assert measured * 100 == pytest.approx(predicted, abs=0.03)


@pytest.mark.parametrize(("beamformer", "receiver", "positioner"), MIXES)
@pytest.mark.slow
def test_every_driver_rides_out_faults_without_a_wrong_sample(
    lab, beamformer, receiver, positioner
):
    faulty = {}

    def wrap(role, emulator):
        # One power reading cannot be checked against anything, so garbling it goes unseen.
        unseen = role == "receiver" and receiver.get("driver") == "power"
        kinds = [kind for kind in KINDS if not (unseen and kind in ("garbled", "reset"))]
        if role == "positioner" and positioner.get("model") == "2005":
            kinds.remove("reset")  # That loses its zero, and rightly ends the run.
        if role == "beamformer" and beamformer is BEAMFORMERS["latches by serprog"]:
            kinds.remove("reset")  # That upsets its latches, and shows in no reply.
        faulty[role] = FaultyEmulator(emulator, 1, 0, 0, kinds)
        return faulty[role]

    tables = {"beamformer": beamformer, "receiver": receiver, "positioner": positioner}
    bench = lab(fast_bench(recovery=PATIENT, **tables), wrap)
    for role, each in faulty.items():
        each.rate = (
            0.004 if role == "beamformer" and beamformer.get("driver") == "adar1000" else 0.012
        )
    run = bench.measure(*BEAMS, angles_deg=range(-30, 30), frequencies_hz=[2.9e9, 3e9])
    assert all(each.injected.total() for each in faulty.values())
    assert bench.run(run)["events"]
    assert bench.run(run)["samples_taken"] == 120
    assert_true_to_its_labels(bench.readings(run))


@pytest.mark.parametrize("sweep", [2, 3], ids=["another beam follows", "last at its stop"])
@pytest.mark.parametrize("name", ["chain", "adar1000 rx", "adar1000 tx", "text"])
def test_a_reset_between_writing_and_reading_is_noticed(lab, name, sweep):
    sweeps = itertools.count()

    def power_cut(data, send):
        if b"SING" in data and next(sweeps) == sweep:
            bench.beamformer.reset()
            getattr(bench.beamformer, "wiring", bench.beamformer).reset()
        return send(data)

    keys = fast_bench(**USUAL | {"beamformer": BEAMFORMERS[name]})
    bench = lab(keys, lambda role, each: Tampered(each, power_cut) if role == "receiver" else each)
    run = bench.measure(*BEAMS, angles_deg=range(15, 20))
    assert_true_to_its_labels(bench.readings(run))
    assert "beamformer" in bench.run(run)["events"][0]["message"]


def test_a_fetch_that_fails_once_the_next_beam_is_sent_is_measured_again(lab):
    fetches = itertools.count()

    def lose_some(data, send):
        return b"" if b"SDATA" in data and next(fetches) % 7 == 0 else send(data)

    bench = lab(
        fast_bench(**USUAL),
        lambda role, each: Tampered(each, lose_some) if role == "receiver" else each,
    )
    run = bench.measure(*BEAMS, {}, angles_deg=range(5))
    assert len(bench.run(run)["events"]) > 3
    assert_true_to_its_labels(bench.readings(run))


def test_a_commit_that_fails_ends_the_run_without_a_gap(lab, tmp_path):
    bench = lab(fast_bench())
    with closing(sqlite3.connect(tmp_path / "beamctl.sqlite")) as store:
        store.execute(
            "CREATE TRIGGER full BEFORE INSERT ON samples WHEN NEW.stop = 1 AND NEW.beam = 0 "
            "BEGIN SELECT RAISE(FAIL, 'disk is full'); END"
        )
    with pytest.raises(beamctl.DaemonError, match="disk is full"):
        bench.measure(*BEAMS, {}, angles_deg=range(3))
    assert bench.readings(1)["stop"] == [0, 0, 0]
    assert not bench.receiver.rf_on


def test_after_a_doubtful_write_the_state_is_unknown(lab):
    mute = []
    keys = fast_bench(**USUAL | {"beamformer": BEAMFORMERS["text"]})
    bench = lab(
        keys, lambda role, each: Tampered(each, lambda data, send: send(data) * (role not in mute))
    )
    setting = planned_beam(beamctl.plan({}, keys))
    bench.station.apply(setting)
    mute.append("beamformer")
    with pytest.raises(beamctl.HardwareError, match="may not be in its safe state"):
        bench.station.apply(setting)
    status = bench.station.status()
    assert (status["array_state"], status["beam"]) == ("unknown", None)
    assert not status["instruments"]["beamformer"]["ok"]
    assert not bench.receiver.rf_on
    mute.clear()
    bench.station.apply(setting)
    assert bench.station.status()["array_state"] == "set"


def test_a_turntable_that_cannot_home_stops_for_good_when_it_resets(lab):
    bench = lab(fast_bench(**USUAL | {"positioner": {"driver": "grbl"}}))

    def reset_once(stage, done, total):
        if done == 5 and bench.truth.turntable.moving:
            bench.positioner.reset()

    with pytest.raises(beamctl.HardwareError, match="position is lost"):
        bench.measure(BEAMS[0], angles_deg=range(0, 50, 5), progress=reset_once)
    assert_true_to_its_labels(bench.readings(1))
    with pytest.raises(beamctl.InputError, match="--zeroed"):
        bench.resume(1)


def test_a_run_resumes_in_mid_stop_and_only_on_its_own_bench(lab):
    def stop_in_mid_stop(stage, done, total):
        if done == 7:
            raise beamctl.AbortedError

    bench = lab(fast_bench())
    with pytest.raises(beamctl.AbortedError):
        bench.measure(*BEAMS, {}, angles_deg=range(8), progress=stop_in_mid_stop)
    # One more sample was on its way to the disk.
    assert bench.run(1)["samples_taken"] == 8
    with pytest.raises(beamctl.InputError, match="another positioner"):
        lab(fast_bench(positioner={"boresight_deg": 3})).resume(1)
    bench = lab(fast_bench())
    bench.resume(1)
    readings = bench.readings(1)
    assert list(zip(readings["stop"], readings["beam"], strict=True)) == list(
        itertools.product(range(8), range(3))
    )
    assert_true_to_its_labels(readings)
    with pytest.raises(beamctl.InputError, match="nothing to resume"):
        bench.resume(1)


def test_too_much_power_is_refused_before_anything_moves(lab):
    bench = lab(fast_bench())
    with pytest.raises(beamctl.InputError, match="max_power_dbm"):
        bench.measure({}, power_dbm=10)
    assert (bench.truth.turntable.angle_deg, bench.archive.runs()) == (0, [])


def test_reference_readings_track_drift(lab):
    bench = lab(fast_bench(simulation={"drift_db_per_hour": -60}))
    run = bench.measure(BEAMS[0], angles_deg=range(0, 40, 2), reference_every=10)
    assert [row["after_samples"] for row in bench.run(run)["references"]] == [0, 10, 20]
    result = bench.archive.comparison(run)
    # The first reference is read after the table has turned 20° at 6° a second.
    assert result["drift_db"] == pytest.approx(-(bench.truth.clock.now() - 20 / 6) / 60, abs=0.01)
    assert "drift" in [finding["kind"] for finding in result["findings"]]


@pytest.mark.parametrize("offset", [0, 3])
@pytest.mark.slow
def test_a_fixed_probe_sweeps_the_beam(lab, offset):
    fixed = {"driver": "none", "probe_deg": 10}
    bench = lab(fast_bench(positioner=fixed, simulation={"turntable_offset_deg": offset}))
    run = bench.measure(*({"steer_deg": angle} for angle in range(-50, 51, 2)))
    result = bench.archive.comparison(run, max_stray_db=-60)
    assert result["verdict"] == ("fail" if offset else "pass")
    assert result["pointing_error_deg"] == pytest.approx(-offset, abs=0.3)
    assert "swept past 10°" in bench.archive.report(run)
    with pytest.raises(beamctl.InputError, match="probe is fixed"):
        bench.measure({}, angles_deg=[0, 5])


def test_a_programmer_that_restarts_after_choosing_a_line_writes_to_no_other_chip(lab):
    choices = itertools.count()

    def power_cut(data, send):
        reply = send(data)
        if data == b"\x16\x02" and is_measuring and next(choices) % 7 == 0:
            bench.beamformer.reset()
        return reply

    is_measuring = False
    keys = fast_bench(recovery=PATIENT, **USUAL | {"beamformer": BEAMFORMERS["selects by serprog"]})
    bench = lab(
        keys, lambda role, each: Tampered(each, power_cut) if role == "beamformer" else each
    )
    bench.measure(*BEAMS, angles_deg=[0])
    is_measuring = True
    assert_true_to_its_labels(bench.readings(bench.measure(*BEAMS, angles_deg=range(15, 20))))
    assert next(choices) > 7
