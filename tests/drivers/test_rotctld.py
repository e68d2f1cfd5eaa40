import socket
import subprocess
import time

import pytest

from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.hosts import DirectLink
from beamctl_drivers.emulators.rotctld import RotctldEmulator
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.positioners.arrival import Arrival
from beamctl_drivers.positioners.rotctld import Rotctld
from support import needs_program


def emulated(**table_keys):
    clock = SimulatedClock()
    table = Turntable(clock, **table_keys)
    return table, Rotctld(DirectLink(RotctldEmulator(table)), Arrival(clock=clock))


@pytest.fixture
def hamlib():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as process:
        link = TcpLink("127.0.0.1", port)
        try:
            for _ in range(200):
                try:
                    link.open()
                    break
                except DeviceError:
                    time.sleep(0.05)
            yield link
        finally:
            link.close()
            process.kill()


def test_a_long_move_ends_at_rest():
    table, driver = emulated()
    assert driver.move_to(-170.5, lambda: None) == -170.5
    assert table.angle_deg == -170.5


def test_a_refused_or_stalled_move_gives_no_angle():
    with pytest.raises(DeviceError, match="RPRT -1"):
        emulated(limits_deg=(-180, 180))[1].move_to(270, lambda: None)
    with pytest.raises(DeviceError, match="came no closer"):
        emulated(speed_deg_per_s=0)[1].move_to(10, lambda: None)


@needs_program("rotctld")
def test_the_driver_against_hamlib(hamlib):
    driver = Rotctld(hamlib, Arrival())
    assert driver.connect() == "rotctld: Dummy rotator"
    assert driver.move_to(-1.5, lambda: None) == -1.5
    driver.stop()


@needs_program("rotctld")
def test_the_emulator_answers_as_hamlib_does(hamlib):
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
