import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import beamctl
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost
from support import bench, fast_bench


@contextmanager
def served(bench_file, state_dir):
    command = ["serve", "--bench", bench_file, "--port", "0", "--state-dir", state_dir, "--json"]
    with subprocess.Popen([sys.executable, "-m", "beamctl", *command], stdout=subprocess.PIPE) as p:
        try:
            with beamctl.Client(json.loads(p.stdout.readline())["url"]) as client:
                yield p, client
        finally:
            p.kill()


@pytest.mark.parametrize(("how", "state"), [("SIGKILL", "interrupted"), ("SIGTERM", "aborted")])
def test_samples_outlive_the_daemon(saved, tmp_path, how, state):
    file = saved("bench.json", fast_bench(simulation={"speed": 5}))
    with served(file, tmp_path) as (process, client):
        for event in client.events(client.measure({}, angles_deg=range(90), wait=False)):
            if event["run"] and (done := event["progress"]["done"]) >= 4:
                break
        process.send_signal(getattr(signal, how))
        assert process.wait() == (0 if how == "SIGTERM" else -signal.SIGKILL)
    with beamctl.local_daemon(file, state_dir=tmp_path) as client:
        assert client.run(1)["state"] == state
        assert client.readings(1)["angle_deg"][:done] == list(range(done))


def test_a_bench_file_with_addresses_drives_what_is_at_them(tmp_path):
    truth = SimulatedBench(beamctl.load_bench(fast_bench()))
    with (
        PtyHost(truth.bridge) as pty,
        TcpHost(truth.analyser) as vna,
        TcpHost(truth.rotator) as rot,
    ):
        keys = bench(
            8,
            5,
            beamformer={"port": pty.port},
            receiver={"resource": vna.visa_resource},
            positioner={"port": rot.port, "settle_s": 0},
        )
        with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
            client.measure({"steer_deg": 30}, angles_deg=[0], quantizer="round")
            assert not client.runs()[0]["simulated"]
    assert truth.chips.codes["phase"][:3] == [0, 24, 16]


def test_an_absent_instrument_is_a_hardware_fault(cli, saved, tmp_path):
    real = {"beamformer": {"port": str(tmp_path / "absent")}, "receiver": {"resource": "unused"}}
    file = saved("bench.json", bench(8, 5, positioner={}, **real))
    result = cli("serve", "--bench", file, "--port", 0, "--state-dir", tmp_path)
    assert result.code == 3
    assert "beamformer" in result.err
    assert "absent cannot be opened" in result.err
