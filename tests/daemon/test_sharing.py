import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import httpx
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon import guard, server
from beamctl.daemon.access import Access
from beamctl.daemon.guard import MAX_BODY_BYTES
from beamctl.daemon.jobs import MAX_QUEUED
from support import fast_bench, needs_program

TOKEN = "correct horse battery"


def daemon(tmp_path, speed=1e9, **access):
    bench = read_bench(fast_bench(4, simulation={"speed": speed}))
    return server.running_daemon(bench, tmp_path / "state", Access(**access))


@pytest.mark.parametrize(
    ("access", "message"),
    [
        ({"host": "0.0.0.0"}, "--token-file"),
        ({"token": "short"}, "16 or more"),
        ({"host": "0.0.0.0", "token": TOKEN, "scpi_port": 0}, "--scpi-allow"),
        ({"scpi_port": 0, "scpi_allow": ("lab-pc",)}, "--scpi-allow.*lab-pc"),
    ],
)
def test_unsafe_sharing_is_refused_before_anything_listens(access, message):
    with pytest.raises(beamctl.InputError, match=message):
        Access(**access)


def test_who_and_what_is_turned_away(tmp_path):
    signed = {"Authorization": f"Bearer {TOKEN}"}
    with (
        daemon(tmp_path, token=TOKEN) as own,
        httpx.Client(base_url=own.url, trust_env=False) as web,
    ):
        for headers, status in [
            ({}, 401),
            ({"Authorization": f"Bearer {TOKEN}!"}, 401),
            (signed | {"Origin": "http://example.test"}, 403),
            (signed | {"Origin": "null"}, 403),
            (signed | {"Host": "example.test"}, 403),
        ]:
            assert web.post("/v1/apply", json={"beam": {}}, headers=headers).status_code == status
        assert "frame-ancestors 'none'" in web.get("/").headers["content-security-policy"]
        assert web.get("/console/..%2Fapp.py").status_code == 404
        web.headers.update(signed)
        assert web.post("/v1/plan", content=b" " * (MAX_BODY_BYTES + 1)).status_code == 413
        weights = tmp_path / "weights.csv"
        weights.write_text("re,im\n" + "1,0\n" * 4)
        beam = {"method": "weights", "file": str(weights)}
        assert web.post("/v1/apply", json={"beam": beam}).status_code == 422
        assert web.get("/v1/status").json()["beam"] is None


def test_a_full_queue_refuses_but_abort_gets_through(tmp_path):
    with daemon(tmp_path, speed=1) as own, beamctl.Client(own.url) as client:
        for _ in range(MAX_QUEUED):
            client.measure({}, wait=False)
        with pytest.raises(beamctl.DaemonError, match="64 jobs are waiting"):
            client.measure({}, wait=False)
        assert client.abort()[-1]["state"] == "done"


def test_connections_are_limited_but_an_abort_gets_through(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "MAX_CONNECTIONS", 4)
    with daemon(tmp_path, speed=1) as own, ExitStack() as stack:
        *watchers, late = (stack.enter_context(beamctl.Client(own.url)) for _ in range(5))
        job = watchers[0].measure({}, quantizer="round", wait=False)
        for each in watchers:
            next(stack.enter_context(closing(each.events(job))))
        with pytest.raises(beamctl.DaemonError, match="too many connections"):
            late.status()
        assert [each["state"] for each in late.abort()] == ["aborted", "done"]


def idle_peers(url, stack, count=300):
    address = ("127.0.0.1", httpx.URL(url).port)
    return [stack.enter_context(socket.create_connection(address, 10)) for _ in range(count)]


def test_idle_peers_with_no_token_make_way(tmp_path):
    with (
        daemon(tmp_path, speed=1, token=TOKEN) as own,
        beamctl.Client(own.url, token=TOKEN) as early,
        beamctl.Client(own.url, token=TOKEN) as late,
        ExitStack() as stack,
    ):
        events = early.events(early.measure({}, quantizer="round", wait=False))
        next(events)
        peers = idle_peers(own.url, stack)
        assert late.abort()[-1]["state"] == "done"
        assert late.status()["array_state"] == "safe"
        assert list(events)[-1]["state"] == "aborted"
        assert peers[0].recv(1) == b""


@needs_program("openssl")
def test_tls(tmp_path, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    making = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=lab"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*making.split(), *files], check=True, capture_output=True)
    with daemon(tmp_path, token=TOKEN, certificate=certificate, key=key) as own:
        with beamctl.Client(own.url, token=TOKEN) as client, pytest.raises(beamctl.DaemonError):
            client.status()
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with beamctl.Client(own.url, token=TOKEN) as client, ExitStack() as stack:
            peers = idle_peers(own.url, stack)
            assert client.status()["elements"] == 4
            assert peers[0].recv(1) == b""


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(tmp_path, caplog):
    with daemon(tmp_path) as own, beamctl.Client(own.url) as client:
        client.measure({}, angles_deg=range(-90, 91, 10))
        # A wait that it made up would hold the test for minutes.
        (tmp_path / "schemathesis.toml").write_text("[parameters]\nwait_s = 0\n")
        options = "--checks not_a_server_error --max-examples 10 --seed 1 --phases fuzzing"
        fuzzing = subprocess.run(
            [
                sys.executable,
                "-m",
                "schemathesis.cli",
                "run",
                f"{own.url}/openapi.json",
                *options.split(),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert fuzzing.returncode == 0 and " passed" in fuzzing.stdout, fuzzing.stdout + fuzzing.stderr
    assert "hit a bug" not in caplog.text
