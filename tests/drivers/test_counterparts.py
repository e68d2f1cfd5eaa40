"""Our drivers and emulators against programs that we did not write."""

import socket
import subprocess
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
import skrf
from skrf.vi.vna.keysight import PNA, FieldFox
from skrf.vi.vna.nanovna import NanoVNAv2

from beamctl_drivers import Axis, Context, DeviceError, PositionerSettings
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost, line_session
from beamctl_drivers.emulators.nanovna_v2 import NanoVnaV2Emulator
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.emulators.serprog import SerprogEmulator
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.emulators.vna import VnaEmulator
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.positioners.rotctld import Rotctld
from support import needs_program, wait_until


@pytest.fixture
def hamlib():
    with rotctld("-m", "1") as link:
        yield link


@contextmanager
def rotctld(*model):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    link = TcpLink("127.0.0.1", port)

    def listening():
        with suppress(DeviceError):
            return link.recover()

    with subprocess.Popen(["rotctld", *model, "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            wait_until(listening)
            yield link
        finally:
            link.close()
            process.kill()


@needs_program("rotctld")
def test_our_driver_against_hamlib(hamlib):
    driver = Rotctld(PositionerSettings(driver="rotctld"), hamlib, Context())
    assert driver.connect() == "rotctld: Dummy rotator"
    assert driver.move_to(-1.5, lambda: None) == -1.5
    driver.stop()


@needs_program("rotctld")
def test_both_of_hamlibs_axes(hamlib):
    axes = tuple(Axis(name, "deg", 0.05, 6) for name in ("azimuth", "elevation"))
    driver = Rotctld(PositionerSettings(driver="rotctld"), hamlib, Context(axes=axes))
    driver.connect()
    assert driver.move_axes([-1.5, 2.5], lambda: None) == [-1.5, 2.5]


@needs_program("rotctld")
def test_our_emulator_answers_as_hamlib_does(hamlib):
    send = RotctldEmulator(Turntable()).session()
    for command in [
        "p",
        "+p",
        "P 500 0",
        "+P 0 -1",
        "P abc 0",
        "+P 0 0",
        "S",
        "+S",
        "\\dump_state",
    ]:
        line = command.encode() + b"\n"
        expected = send(line)
        hamlib.write(line)
        assert hamlib.read(len(expected), 5) == expected


def test_our_analyser_under_scikit_rfs_driver():
    analyser = VnaEmulator(
        "pna", lambda hertz, on: [each / 1e9 + 1j for each in hertz], SimulatedClock()
    )
    with TcpHost(analyser) as host:
        pna = PNA(host.visa_resource)
        pna.ch1.frequency = skrf.Frequency(1, 3, 3, "GHz")
        pna.ch1.create_measurement("mine", "S21")
        pna.active_measurement = "mine"
        assert pna.ch1.get_active_trace().s.ravel() == pytest.approx([1 + 1j, 2 + 1j, 3 + 1j])
        pna.check_errors()
        pna._resource.close()


def test_our_fieldfox_under_scikit_rfs_driver():
    analyser = VnaEmulator(
        "fieldfox", lambda hertz, on: [each / 1e9 + 1j for each in hertz], SimulatedClock()
    )
    with TcpHost(analyser) as host:
        fieldfox = FieldFox(host.visa_resource)
        fieldfox.frequency = skrf.Frequency(1, 3, 3, "GHz")
        assert fieldfox.get_snp_network().s[:, 1, 0] == pytest.approx([1 + 1j, 2 + 1j, 3 + 1j])
        fieldfox.check_errors()
        fieldfox._resource.close()


def test_our_nanovna_v2_under_scikit_rfs_driver():
    analyser = NanoVnaV2Emulator(
        lambda hertz, on: [each / 1e10 + 0.1j for each in hertz], SimulatedClock()
    )
    with PtyHost(analyser) as host:
        client = NanoVNAv2(f"ASRL{host.port}::INSTR")
        client.frequency = skrf.Frequency(1, 3, 3, "GHz")
        assert client.get_sdata(2, 1).s.ravel() == pytest.approx(
            [0.1 + 0.1j, 0.2 + 0.1j, 0.3 + 0.1j]
        )
        client._resource.close()


@needs_program("rotctld")
def test_a_gs232_behind_hamlib_is_not_sent_the_long_way_round():
    table = Turntable(limits_deg=(0, 450))

    def answer(line):
        if line.startswith("W"):
            table.move_to(int(line[1:4]))
        return f"+0{round(table.angle_deg):03}+0000\r\n".encode() * (line == "C2")

    with (
        PtyHost(SimpleNamespace(session=lambda: line_session(answer, b"\r"))) as host,
        rotctld("-m", "601", "-r", host.port) as link,
    ):
        driver = Rotctld(PositionerSettings(driver="rotctld", tolerance_deg=0.5), link, Context())
        driver.connect()
        with pytest.raises(DeviceError, match="long way round"):
            driver.move_to(-30, lambda: None)
        assert (driver.move_to(2.4, lambda: None), table.angle_deg) == (2, 2)
        strict = Rotctld(PositionerSettings(driver="rotctld"), link, Context())
        strict.connect()
        assert "whole degrees" in strict.refusal([2.5])


class FlashChip:
    """Answers only the JEDEC identity query, as a Winbond W25X10."""

    frame = b""

    def reset(self):
        pass

    def select(self, active):
        self.frame = b""

    def exchange(self, data):
        start, self.frame = len(self.frame), self.frame + data
        answer = bytes.fromhex("00 EF 30 11") if self.frame[:1] == b"\x9f" else b""
        return answer.ljust(len(self.frame), b"\0")[start : len(self.frame)]


@needs_program("flashrom")
@pytest.mark.parametrize(
    ("bridge", "programmer"),
    [
        (BusPirateEmulator, "buspirate_spi:dev={},serialspeed=115200"),
        (SerprogEmulator, "serprog:dev={}:115200"),
    ],
)
def test_our_bridges_under_flashrom(bridge, programmer):
    with PtyHost(bridge(FlashChip(), SimulatedClock())) as host:
        command = ["flashrom", "--programmer", programmer.format(host.port), "--chip", "W25X10"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert 'Found Winbond flash chip "W25X10"' in done.stdout
