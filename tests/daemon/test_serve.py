import json
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.clock import REAL_CLOCK
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost
from support import ROOT, bench, fast_bench, needs_program, wait_until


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
@pytest.mark.slow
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
        assert client.status()["jobs"] == []
        assert client.status()["angle_deg"] is None


@pytest.mark.slow
def test_a_full_disk_stops_a_run_that_can_then_be_resumed(saved, tmp_path):
    with served(saved("bench.json", fast_bench()), tmp_path) as (process, client):
        client.apply({}, quantizer="round")
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (400_000, -1))
        with pytest.raises(beamctl.DaemonError, match="disk"):
            client.measure(angles_deg=range(90))
        assert client.status()["array_state"] == "safe"
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        assert 0 < client.run(1)["samples_taken"] < 90
        client.resume(1)
        assert client.readings(1)["angle_deg"] == list(range(90))


@pytest.mark.slow
def test_real_addresses_sigterm_and_a_second_daemon(cli, saved, tmp_path):
    truth = SimulatedBench(read_bench(fast_bench()), REAL_CLOCK)
    far = truth.emulators
    with (
        PtyHost(far["beamformer"]) as pty,
        TcpHost(far["receiver"]) as vna,
        TcpHost(far["positioner"]) as rot,
    ):
        keys = bench(
            8,
            5,
            beamformer={"port": pty.port},
            receiver={"resource": vna.visa_resource},
            positioner={"address": f"127.0.0.1:{rot.port}"},
        )
        with served(saved("bench.json", keys), tmp_path) as (process, client):
            client.apply({"steer_deg": 30}, quantizer="round")
            assert truth.codes["phase"][:3] == [0, 24, 16]
            second = cli("serve", "--bench", "bench.json", "--port", 0, "--state-dir", "other")
            assert (second.code, "another daemon" in second.err) == (3, True)
            client.measure(wait=False)
            wait_until(lambda: truth.turntable.moving)
            assert far["receiver"].rf_on
            assert not client.runs()[0]["simulated"]
            process.terminate()
            assert process.wait() == 0
    assert not truth.turntable.moving
    assert not far["receiver"].rf_on
    assert truth.codes["attenuator"] == [31] * 8


def test_the_notify_protocol(saved, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "150000")
        with served(saved("bench.json", fast_bench()), tmp_path) as (process, _):
            assert manager.recv(999).startswith(b"READY=1\n")
            assert [manager.recv(999) for _ in range(3)] == [b"WATCHDOG=1"] * 3
            process.terminate()
            while (message := manager.recv(999)) == b"WATCHDOG=1":
                pass
            assert message == b"STOPPING=1"


@needs_program("systemd-analyze")
def test_the_unit_verifies(tmp_path):
    unit = (ROOT / "systemd/beamctl.service").read_text()
    (tmp_path / "beamctl.service").write_text(
        unit.replace("/opt/beamctl/bin/beamctl", sys.executable)
    )
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "beamctl.service"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "beamctl" not in done.stderr


def test_an_absent_instrument_is_a_hardware_fault(cli, saved, tmp_path):
    real = {"beamformer": {"port": str(tmp_path / "absent")}, "receiver": {"resource": "unused"}}
    file = saved("bench.json", bench(8, 5, **real))
    result = cli("serve", "--bench", file, "--port", 0, "--state-dir", tmp_path)
    assert result.code == 3
    assert "beamformer" in result.err
    assert "absent cannot be opened" in result.err


@contextmanager
def measuring(client):
    """`beamctl measure` in a process of its own, which takes Ctrl-C as a terminal's would."""
    words = ["measure", "--steer", "5", "--quantizer", "round", "--url", client.url]
    with subprocess.Popen(
        [sys.executable, "-m", "beamctl", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as command:
        try:
            yield command
        finally:
            command.kill()


@pytest.mark.slow
def test_ctrl_c_stops_the_queue_too_and_says_how_to_resume():
    slow = fast_bench(simulation={"speed": 3})
    with beamctl.local_daemon(slow) as client, measuring(client) as command:
        wait_until(lambda: any(run["samples_taken"] for run in client.runs()))
        client.measure({}, wait=False)
        command.send_signal(signal.SIGINT)
        said = command.communicate()[1]
        assert (client.status()["jobs"], client.status()["array_state"]) == ([], "safe")
        assert [run["state"] for run in client.runs()] == ["aborted"]
    assert command.returncode == 130
    for words in ("Run 1 stopped", "The bench is safe", "beamctl resume 1"):
        assert words in said


def test_ctrl_c_on_a_job_that_is_only_waiting_spares_the_running_one():
    with beamctl.local_daemon(fast_bench(simulation={"speed": 1})) as client:
        client.measure({}, quantizer="round", wait=False)
        with measuring(client) as command:
            wait_until(lambda: len(client.status()["jobs"]) == 2)
            time.sleep(0.5)  # The command has read its job's number.
            command.send_signal(signal.SIGINT)
            assert "Other jobs go on" in command.communicate()[1]
        assert [job["state"] for job in client.status()["jobs"]] == ["running"]
