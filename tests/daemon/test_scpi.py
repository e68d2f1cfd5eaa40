import socket
import subprocess
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import pytest
import pyvisa

import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon import scpi_port
from beamctl.daemon.access import Access
from beamctl.daemon.server import running_daemon
from support import fast_bench, in_private_network, needs_private_network, needs_program, wait_until

# The client's address is taken away, so that its end of the connection falls silent.
PULLED_CABLE = """
import json, socket, subprocess, sys, tempfile, time
from pathlib import Path
import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon import scpi_port
from beamctl.daemon.access import Access
from beamctl.daemon.server import running_daemon

def ip(step):
    subprocess.run(["ip", *step.split()], check=True)

ip("link set lo up")
ip("addr add 192.0.2.2/32 dev lo")
scpi_port._KEEPALIVE = dict.fromkeys(scpi_port._KEEPALIVE, 1)
bench = read_bench(json.loads(sys.argv[1]))
with (tempfile.TemporaryDirectory() as state,
      running_daemon(bench, Path(state), Access(scpi_port=0, scpi_allow=("192.0.2.2",))) as daemon,
      beamctl.Client(daemon.url) as client,
      socket.create_connection(("127.0.0.1", daemon.scpi_port), 10, ("192.0.2.2", 0)) as peer):
    peer.sendall(b"SYST:LOCK:REQ?\\n")
    peer.recv(10)
    time.sleep(2.5)
    idle = client.status()["lease"]
    ip("addr del 192.0.2.2/32 dev lo")
    deadline = time.monotonic() + 20
    while (vanished := client.status()["lease"]) and time.monotonic() < deadline:
        time.sleep(0.1)
print(json.dumps([idle, vanished]))
"""


@pytest.fixture
def lab(tmp_path):
    access = Access(scpi_port=0, scpi_allow=("127.0.0.1",))
    bench = read_bench(fast_bench(4, 4, simulation={"speed": 5}))
    with ExitStack() as stack:
        daemon = stack.enter_context(running_daemon(bench, tmp_path, access))
        visa = pyvisa.ResourceManager("@py").open_resource(
            f"TCPIP::127.0.0.1::{daemon.scpi_port}::SOCKET",
            read_termination="\n",
            write_termination="\n",
            timeout=30_000,
        )
        yield SimpleNamespace(
            visa=stack.enter_context(closing(visa)),
            client=stack.enter_context(beamctl.Client(daemon.url)),
            port=daemon.scpi_port,
        )


def error_after(visa, command):
    visa.write(command)
    return visa.query("SYST:ERR?")


def reply_to(port, data, source="127.0.0.1"):
    with (
        socket.create_connection(("127.0.0.1", port), 10, (source, 0)) as peer,
        suppress(ConnectionError),
    ):
        peer.sendall(data)
        return peer.recv(1000)
    return b""


def test_steering_and_codes(lab):
    visa = lab.visa
    assert visa.query("*idn?").startswith("beamctl,simulated array,")
    assert visa.query("beam:steer 3.0E+1;*OPC?") == "1"
    codes = visa.query_ascii_values(":CODE:PHAS?", "d")
    # A quarter turn from each element to the next, of 16 codes.
    assert [(code - codes[0]) % 16 for code in codes] == [0, 12, 8, 4]
    assert float(visa.query("BEAM:STE?")) == 30
    assert visa.query("CODE:ATTENUATOR 1, 2,3,4;PHAS 4,3,2,1;ATT?") == "1,2,3,4"
    assert lab.client.status()["beam"]["phase_codes"] == [4, 3, 2, 1]
    for wrong, code in [
        ("CODE:PHAS 1,2,3,16", -224),
        ("CODE:PHAS 1,2,3,1.5", -224),
        ("CODE:PHAS 1,2,3,1e300", -224),
        ("CODE:PHAS 1,2", -224),
        ("BEAM:STE 100", -224),
        ("BEAM:STE nan", -224),
        ("BEAM:STE", -109),
        ("BEAM:STEE 1", -113),
        ("BOOK:NEXT", -221),
    ]:
        assert error_after(visa, wrong).startswith(f"{code},"), wrong
        assert visa.query("CODE:PHAS?") == "4,3,2,1"
    visa.write("nonsense")
    assert error_after(visa, "*CLS;*RST") == '+0,"No error"'
    assert lab.client.status()["array_state"] == "safe"


@pytest.mark.slow
def test_stepping_through_a_codebook(lab):
    lab.client.create_codebook('a;"b"', [{"steer_deg": angle} for angle in (-20, 0, 20)])
    assert lab.visa.query('BOOK:SEL "a;""b""";COUN?;ENTR?') == "3;-1"
    steps = [lab.visa.query("BOOK:NEXT;ENTR?;:BEAM:STE?") for _ in range(3)]
    assert steps == ["0;-20.0", "1;0.0", "2;20.0"]
    assert error_after(lab.visa, "BOOK:NEXT").startswith("-224")
    assert lab.visa.query("BOOK:ENTRY 1;:BEAM:NAME?") == '"taper at 0 deg"'
    lab.client.apply({})
    assert lab.visa.query("BOOK:ENTR?") == "-1"


@pytest.mark.slow
def test_it_obeys_the_lease_and_never_queues_behind_a_run(lab):
    with lab.client.lease("night run"):
        for command in ("BEAM:STE 5", "*RST"):
            assert error_after(lab.visa, command).startswith('-203,"Command protected;night run')
        assert lab.visa.query("SYST:LOCK:REQ?") == "0"
    lab.client.measure({}, wait=False)
    assert error_after(lab.visa, "BEAM:STE 5").startswith("-221")
    lab.client.abort()
    assert lab.visa.query("SYST:LOCK:REQ?;:BEAM:STE 5;STE?") == "1;5.0"
    with pytest.raises(beamctl.LeaseError, match="SCPI client"):
        lab.client.apply({})
    lab.visa.close()
    wait_until(lambda: lab.client.status()["lease"] is None)


@needs_private_network
@pytest.mark.slow
def test_an_idle_client_keeps_its_lease_and_a_vanished_one_loses_it():
    idle, vanished = in_private_network(PULLED_CABLE, fast_bench(4, 4))
    assert "192.0.2.2" in idle["holder"]
    assert vanished is None


def test_browsers_strangers_and_floods_are_turned_away(lab, monkeypatch):
    command = b"BEAM:STE 5;*OPC?\n"
    assert reply_to(lab.port, b"POST / HTTP/1.1\r\nHost: a\r\n\r\n" + command) == b""
    assert reply_to(lab.port, command, source="127.0.0.2") == b""
    assert reply_to(lab.port, b" " * scpi_port.MAX_LINE_BYTES + command) == b""
    assert lab.visa.query("SYST:ERR?").startswith("-363")
    monkeypatch.setattr(scpi_port, "MAX_CONNECTIONS", 1)
    assert reply_to(lab.port, command) == b""
    assert lab.client.status()["beam"] is None


@needs_program("lxi")
def test_lxi(lab):
    def lxi(command):
        line = ["lxi", "scpi", "-r", "-t", "30", "-a", "127.0.0.1", "-p", str(lab.port), command]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout.strip()

    assert lxi("*IDN?").startswith("beamctl,")
    assert lxi("BEAM:STEER -12.5;*OPC?") == "1"
    assert lxi("BEAM:STEER?") == "-12.5"


@pytest.mark.parametrize("places", [16, 1])
def test_abort_stops_anyones_run_even_on_a_full_port(lab, monkeypatch, places):
    assert lab.visa.query("*OPC?") == "1"
    monkeypatch.setattr(scpi_port, "MAX_CONNECTIONS", places)
    with lab.client.lease("night run"):
        jobs = [lab.client.measure({}, quantizer="round", wait=False) for _ in range(2)]
        wait_until(lab.client.runs)
        assert reply_to(lab.port, b"abor;*OPC?\n") == b"1\n"
        assert lab.client.status()["array_state"] == "safe"
    for job in jobs:
        with pytest.raises(beamctl.AbortedError):
            lab.client.wait(job)
