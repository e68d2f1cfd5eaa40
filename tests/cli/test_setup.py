import socket
from types import SimpleNamespace

import pytest

from beamctl.daemon.discovery import _described
from support import bench, in_private_network, needs_private_network

DISCOVERY = """
import json, socket, subprocess, sys, tempfile, threading
from pathlib import Path
from zeroconf import ServiceInfo, Zeroconf
import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon.access import Access
from beamctl.daemon.discovery import discover
from beamctl.daemon.server import running_daemon

for step in ["link set lo up", "link add v0 type veth peer name v1", "addr add 192.0.2.1/24 dev v0",
             "link set v0 up", "link set v1 up", "route add default dev v0"]:
    subprocess.run(["ip", *step.split()], check=True)
portmapper = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
portmapper.bind(("", 111))
def answer():
    while True:
        call, asker = portmapper.recvfrom(99)
        if asker[0] == "127.0.0.1" and call[40:44] == bytes.fromhex("000607af"):
            portmapper.sendto(call[:4] + bytes([0, 0, 0, 1]) + bytes(18) + bytes([4, 0]), asker)
threading.Thread(target=answer, daemon=True).start()
bench, token = read_bench(json.loads(sys.argv[1])), "t" * 16
with tempfile.TemporaryDirectory() as state, Zeroconf() as lan:
    for kind, port in [("_scpi-raw._tcp.local.", 5025), ("_lxi._tcp.local.", 80)]:
        lan.register_service(ServiceInfo(kind, "vna." + kind, port, server="vna.local.",
            parsed_addresses=["192.0.2.1"], properties={"Model": "ZNB8"}),
            cooperating_responders=True)
    with (running_daemon(bench, Path(state, "quiet"), Access(port=8001)),
          running_daemon(bench, Path(state, "shared"), Access("0.0.0.0", 8002, token))):
        found = discover(2)
        found["bench"] = beamctl.Client(found["daemons"][0]["url"], token=token).status()["bench"]
print(json.dumps(found))
"""


@pytest.mark.parametrize(
    "choice",
    [
        "simulated",
        "shift_register --receiver nanovna --positioner grbl",
        "adar1000 --positioner ets_lindgren",
        "text --receiver power --positioner none",
        "text",
        "phaser",
        "adar1000_iio --positioner none",
        "text --receiver nanovna_v2",
        "adar1000 --receiver hp_vna",
    ],
)
def test_every_preset_passes_its_check_on_emulators(cli, choice):
    assert cli("init", *choice.split()).code == 0
    result = cli("check", "--bench", "bench.toml", "--simulate", "--json")
    assert (result.code, result.json["ok"], result.json["simulated"]) == (0, True, True)
    assert not [each for each in result.json["warnings"] if "bench.toml" in each]
    assert "exists" in cli("init").err


def test_check_says_what_is_wrong_with_each_instrument(cli, saved, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        tables = {
            "beamformer": {"port": str(tmp_path / "absent")},
            "receiver": {"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"},
            "positioner": {"address": f"127.0.0.1:{port}"},
        }
        result = cli("check", "--bench", saved("b.json", bench(4, 4, **tables)))
    assert result.code == 3
    assert "beamctl discover" in result.out
    assert result.out.count("nothing listens there") == 2


def test_trace_logs_the_bytes(cli, saved):
    trace = cli("check", "--bench", saved("b.json", bench(4, 4)), "--trace").err
    assert "beamformer > 8a" in trace
    assert "receiver > '*IDN?\\n'" in trace


@needs_private_network
@pytest.mark.slow
def test_discovery_finds_instruments_and_only_shared_daemons():
    found = in_private_network(DISCOVERY, bench(name="lab"))
    assert found["instruments"] == [
        {"resource": "TCPIP::192.0.2.1::5025::SOCKET", "description": "ZNB8"},
        {"resource": "TCPIP::127.0.0.1::INSTR", "description": "a VXI-11 instrument"},
    ]
    assert found["daemons"] == [{"url": "http://192.0.2.1:8002", "bench": "lab"}]
    assert found["bench"] == "lab"


def test_devices_that_share_a_usb_number_are_told_apart():
    ports = (
        SimpleNamespace(vid=0x0483, pid=0x5740, product=each)
        for each in ("flashrom.org serprog-STM32", "NanoVNA-H4", "Other")
    )
    assert list(map(_described, ports)) == ["serprog programmer", "NanoVNA", "Other"]
