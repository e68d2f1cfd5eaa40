"""What was measured or planned on one bench must not pass for another's."""

import json

import pytest

import beamctl
from beamctl.config.bench import read_bench
from support import bench, fast_bench, real_instruments

ERRORS = {"gain_rms_db": 1, "phase_rms_deg": 20}
ADAR = {"driver": "adar1000", "port": "/dev/ttyUSB0"}
UNIT = fast_bench(
    4,
    5,
    ERRORS,
    attenuator=None,
    name="A",
    serial_number="1",
    beamformer=ADAR,
    receiver={},
    positioner={},
)
NULL = {"nulls": [{"direction_deg": 40}], "search": {"effort": 0.05}}
OTHERS = {
    "name": {"name": "B"},
    "serial number": {"serial_number": "2"},
    "mode": {"beamformer": ADAR | {"mode": "tx"}},
    "channel map": {"beamformer": ADAR | {"channel_map": [1, 0, 2, 3]}},
    "driver's settings": {"beamformer": ADAR | {"chips": [1]}},
}


def served(keys, state_dir):
    return beamctl.local_daemon(keys, state_dir=state_dir, simulate=True)


@pytest.mark.parametrize("part", OTHERS)
def test_another_units_calibration_is_never_active(tmp_path, part):
    with served(UNIT, tmp_path) as client:
        client.calibrate()
    with served(UNIT | OTHERS[part], tmp_path) as client:
        assert client.status()["calibration"] is None
        assert part in client.status()["warnings"][0]
        with pytest.raises(beamctl.InputError, match=f"another bench.*{part}"):
            client.use_calibration(1)
        client.calibrate()
        assert client.status()["warnings"] == []
    with served(UNIT, tmp_path) as client:
        assert client.status()["calibration"]["id"] == 1


def test_addresses_waits_defaults_and_a_shared_element_pattern_make_no_other_unit():
    moved = ADAR | {"port": "COM7", "baud": 9600, "timeout_s": 9, "bridge": "serprog", "mode": "rx"}
    same = UNIT | {"beamformer": moved | {"channel_map": [0, 1, 2, 3]}, "serial_number": 1}
    then = read_bench(UNIT).identity
    assert not then.mismatch(read_bench(same).identity).parts
    described = then.mismatch(read_bench(UNIT | {"element": {"pattern": "cosine"}}).identity)
    assert (described.parts, described.is_another_unit) == ({"element"}, False)
    assert "driver" in then.mismatch(read_bench(UNIT | {"beamformer": {}}).identity).parts


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_calibration_file_knows_its_bench(tmp_path, suffix):
    with served(UNIT, tmp_path) as client:
        file = beamctl.export(client.calibrate(), tmp_path / f"a.{suffix}")

    def warnings(changes):
        loaded = beamctl.load_bench(UNIT | changes, simulate=True)
        return beamctl.plan({}, loaded, calibration=file, quantizer="round").warnings

    assert not any("another bench" in each for each in warnings({}))
    assert "name (A, not B)" in warnings(OTHERS["name"])[0]
    for part in ("serial number", "mode", "channel map"):
        with pytest.raises(beamctl.InputError, match=f"another bench.*{part}"):
            warnings(OTHERS[part])
    with served(UNIT | OTHERS["name"], tmp_path) as client:
        assert "name (A, not B)" in client.use_calibration(file)["warnings"][0]


@pytest.mark.slow
def test_what_was_measured_in_a_rehearsal_is_refused_on_the_real_bench(tmp_path):
    with real_instruments(fast_bench(4, 5, ERRORS)) as (keys, truth):
        with served(keys, tmp_path) as client:
            client.create_codebook("planned", [{}], quantizer="round")
            client.refine(NULL, save="refined", max_readings=10)
            rehearsed = client.calibrate()
            client.create_codebook("calibrated", [{}], quantizer="round")
        with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
            assert client.status()["calibration"] is None
            with pytest.raises(beamctl.InputError, match="made on a simulated bench"):
                client.use_calibration(rehearsed)
            for name in ("refined", "calibrated"):
                with pytest.raises(beamctl.InputError, match=r"another bench.*simulated"):
                    client.apply(codebook=name, entry=0)
                assert "simulated" in client.codebook(name)["warnings"][0]
            assert truth.codes["phase"] == [0] * 4
            assert "simulated" in client.apply(codebook="planned", entry=0)["warnings"][0]
    assert "simulated" in beamctl.plan({}, keys, calibration=rehearsed).warnings[0]


def test_a_codebook_does_not_outlive_its_element_pattern(tmp_path):
    (element := tmp_path / "element.csv").write_text("angle_deg,level_db\n-90,-9\n0,0\n90,-9\n")
    keys = fast_bench(4, 5, element={"file": str(element)})
    with served(keys, tmp_path) as client:
        client.create_codebook("scan", [{"steer_deg": 30}], quantizer="round")
    with served(
        keys | {"element": {"file": str(element.rename(tmp_path / "b.csv"))}}, tmp_path
    ) as client:
        assert client.apply(codebook="scan", entry=0)["warnings"] == []
    element.write_text("angle_deg,level_db\n-90,-30\n0,0\n90,-30\n")
    with served(keys, tmp_path) as client:
        with pytest.raises(beamctl.InputError, match="another element pattern"):
            client.measure(codebook="scan")
        assert "figures no longer hold" in client.codebook("scan")["warnings"][0]


def test_plans_and_codebooks_follow_the_active_calibration():
    with beamctl.local_daemon(fast_bench(4, 5, ERRORS)) as client:
        before = client.apply({}, quantizer="round")
        client.create_codebook("old", [{}], quantizer="round")
        client.calibrate()
        after = client.apply({}, quantizer="round")
        assert before["quantized"]["phase_codes"] == [0] * 4 != after["quantized"]["phase_codes"]
        doubt = "chosen under calibration none, and the active one is 1"
        assert doubt in client.apply(codebook="old", entry=0)["warnings"][0]
        client.apply({}, quantizer="round")
        client.use_calibration(None)
        assert "under calibration 1" in client.measure(angles_deg=[0])["warnings"][0]
        assert client.apply({}, quantizer="round")["quantized"] == before["quantized"]


@pytest.mark.slow
def test_a_run_resumes_only_on_its_own_unit(tmp_path):
    slow = fast_bench(4, 5, {"speed": 1}, name="A")
    with served(slow, tmp_path) as client:
        next(job for job in client.events(client.measure({}, wait=False)) if job["run"])
    with served(slow | {"name": "B"}, tmp_path) as client:
        with pytest.raises(beamctl.InputError, match=r"another bench.*name \(A, not B\)"):
            client.resume(1)
        assert client.run(1)["state"] == "aborted"


@pytest.mark.parametrize("table", ["positioner", "receiver"])
def test_simulating_a_bench_that_names_no_beamformer(cli, tmp_path, table):
    (tmp_path / "b.json").write_text(json.dumps(bench(4, 5, **{table: {"address": "127.0.0.1:9"}})))
    result = cli("check", "--bench", "b.json", "--simulate", "--json")
    assert result.code == 0
    assert {"beamformer", "receiver", table} <= set(result.json["instruments"])
    assert "needs a [beamformer]" in cli("check", "--bench", "b.json").err
