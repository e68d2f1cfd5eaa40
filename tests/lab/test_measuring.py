import shutil

import numpy as np
import pytest

import beamctl
from support import TAYLOR, fast_bench, write_cut, write_s2p

COARSE = list(range(-90, 91, 3))
QUADS = {"subarrays": [4, 4]}
EDGE = {"per": "perimeter", "bits": 5}


@pytest.mark.parametrize(
    "keys",
    [
        fast_bench(),
        fast_bench(bits=None),
        fast_bench([4, 3], element={"pattern": "cosine"}, positioner={"cut_phi_deg": 30}),
        fast_bench(phase_shifter={"bits": 4, "direction": "delay"}),
        fast_bench(array=QUADS, delay={"per": "subarray"}),
        fast_bench([4, 4], attenuator=EDGE | {"step_db": 1, "headroom_db": 3}),
        fast_bench(
            positioner={"reverse": True, "boresight_deg": 180, "min_deg": 0, "max_deg": 360}
        ),
    ],
)
@pytest.mark.slow
def test_without_errors_the_measurement_is_the_prediction(lab, keys):
    bench = lab(keys)
    beams = [{"steer_deg": 20}, {"steer_deg": -35}]
    run = bench.measure(*beams, angles_deg=COARSE, frequencies_hz=[3.2e9, 2.8e9, 3e9])
    result = bench.archive.comparison(run)
    assert len(result["comparisons"]) == 6
    assert max(row["stray_signal_db"] for row in result["comparisons"]) < -120
    assert not bench.receiver.rf_on


def test_channels_reach_the_chips_that_the_map_names(lab):
    wiring = {"channel_map": [4, 5, 6, 7, 0, 1, 2, 3]}
    bench = lab(fast_bench(8, 7, attenuator=None, beamformer=wiring, receiver={}, positioner={}))
    frames = []
    exchange = bench.beamformer.wiring.exchange
    bench.beamformer.wiring.exchange = lambda data: frames.append(data) or exchange(data)
    bench.measure({"steer_deg": 20}, angles_deg=[0])
    nearest_first = [int.from_bytes(frames[0]) >> 7 * place & 127 for place in range(8)]
    assert nearest_first == [40, 19, 125, 103, 0, 106, 84, 62]


@pytest.mark.slow
def test_a_turntable_offset_shows_as_pointing_error(lab):
    bench = lab(fast_bench(16, simulation={"turntable_offset_deg": 1.5}))
    result = bench.archive.comparison(bench.measure({"steer_deg": 20, "taper": TAYLOR}))
    assert result["pointing_error_deg"] == pytest.approx(1.5, abs=0.05)


def test_an_angle_beyond_the_limits_goes_the_other_way_round_or_is_refused(lab):
    bench = lab(fast_bench())
    run = bench.measure({}, angles_deg=[270])
    assert bench.truth.turntable.angle_deg == -90
    assert bench.readings(run)["angle_deg"] == [270]
    narrow = lab(fast_bench(positioner={"min_deg": -60, "max_deg": 60}))
    with pytest.raises(beamctl.InputError, match="outside its limits"):
        narrow.measure({}, angles_deg=[10, 70])
    assert narrow.truth.turntable.angle_deg == 0
    assert len(narrow.archive.runs()) == 1


@pytest.mark.slow
def test_each_sample_is_committed_at_once_and_a_stall_files_none(lab):
    bench, seen = lab(fast_bench()), {}

    def watch(stage, done, total):
        seen[done] = len(bench.readings(1)["stop"])
        if done == 6:
            bench.truth.turntable.jammed = True

    with pytest.raises(beamctl.HardwareError, match=r"positioner: .*came no closer"):
        bench.measure({}, angles_deg=range(10), progress=watch)
    assert seen == {done: done for done in range(7)}
    assert bench.readings(1)["angle_deg"] == [0, 1, 2, 3, 4, 5]
    assert bench.run(1)["state"] == "failed"
    assert not bench.receiver.rf_on
    result = bench.archive.comparison(1)
    assert (result["verdict"], result["findings"][0]["kind"]) == ("fail", "incomplete_run")


def test_abort_stops_the_table_in_mid_move(lab):
    bench = lab(fast_bench())

    def abort_under_way(*_):
        if bench.truth.turntable.angle_deg < -10:
            raise beamctl.AbortedError("enough")

    with pytest.raises(beamctl.AbortedError):
        bench.measure({}, progress=abort_under_way)
    assert not bench.truth.turntable.moving
    assert bench.truth.turntable.angle_deg > -11
    assert bench.run(1)["state"] == "aborted"
    assert not bench.receiver.rf_on
    assert bench.truth.codes["attenuator"] == [31] * 8
    assert bench.station.status()["array_state"] == "safe"


def test_a_run_outlives_the_files_that_it_was_made_from(lab, tmp_path):
    files = tmp_path / "files"
    files.mkdir()
    for code in range(8):
        write_s2p(files / f"{code}.s2p", 0.95**code * np.exp(-0.8j * code))
    element = write_cut(files / "element.csv", [-90, 10, 90], [0.1, 1, 0.3])
    bench = lab(fast_bench(phase_shifter={"states": str(files)}, element={"file": str(element)}))
    with pytest.raises(beamctl.InputError, match=r"covers 2.9 GHz to 3.1 GHz"):
        bench.measure({}, frequencies_hz=[3e9, 4e9])
    run = bench.measure({"steer_deg": 15}, angles_deg=COARSE)
    shutil.rmtree(files)
    assert bench.archive.comparison(run)["stray_signal_db"] < -120
    setup = bench.run(run)["setup"]
    assert setup["software_version"] == beamctl.__version__
    assert "N5222B" in setup["instruments"]["receiver"]
    assert setup["beams"][0]["setting"]["codes"]["phase"] == bench.truth.codes["phase"]
    assert len(setup["bench_file_sha256"]) == 9


def test_a_panel_with_a_chain_of_over_4096_bytes_takes_its_codes(lab):
    bench, rng = lab(fast_bench([64, 64])), np.random.default_rng(0)
    codes = {kind: rng.integers(32, size=4096) for kind in ("phase", "attenuator")}
    bench.station.write(codes, lambda: None)
    assert bench.truth.codes == {kind: each.tolist() for kind, each in codes.items()}
