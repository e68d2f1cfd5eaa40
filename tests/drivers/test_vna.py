import struct
import threading

import pytest

from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.hosts import DirectLink, TcpHost
from beamctl_drivers.emulators.scpi import ScpiDevice
from beamctl_drivers.emulators.vna import PnaEmulator
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError
from beamctl_drivers.links.scpi import ScpiChannel
from beamctl_drivers.links.visa import VisaLink
from beamctl_drivers.receivers.scpi_vna import ScpiVna
from wires import Tampered


def labelled(frequencies, rf_on):
    return [complex(frequency / 1e9, rf_on) for frequency in frequencies]


@pytest.mark.parametrize("gigahertz", [[3], [2, 2.5, 3], [2, 2.1, 30]])
def test_readings_belong_to_their_frequencies_and_settings_are_put_back(gigahertz):
    analyser = PnaEmulator(labelled, SimulatedClock())
    before = dict(analyser.numbers), dict(analyser.choices)
    with TcpHost(analyser) as host:
        driver = ScpiVna(VisaLink(host.visa_resource))
        assert "N5222B" in driver.connect()
        driver.start([each * 1e9 for each in gigahertz])
        assert driver.read() == pytest.approx([each + 1j for each in gigahertz])
        driver.stop()
        driver.close()
    assert (analyser.numbers, analyser.choices) == before
    assert not analyser.rf_on


def test_a_late_reply_is_not_taken_for_the_next():
    device, release = ScpiDevice("the identity"), threading.Event()

    def late(data, send):
        if b"OPC" in data:
            release.wait(10)
        return send(data)

    with TcpHost(Tampered(device, late)) as host:
        scpi = ScpiChannel(VisaLink(host.visa_resource), 0.5)
        with pytest.raises(DeviceTimeoutError):
            scpi.query("*OPC?")
        release.set()
        assert scpi.query("*IDN?") == "the identity"
        scpi.close()


def test_a_newline_inside_a_block():
    device = ScpiDevice("the identity")
    device.on("DATA?", lambda _: b"#18" + bytes.fromhex("410a0000bf800000"))
    with TcpHost(device) as host:
        scpi = ScpiChannel(VisaLink(host.visa_resource), 2)
        assert scpi.query("*IDN?") == "the identity"
        assert struct.unpack(">2f", scpi.query_block("DATA?")) == (8.625, -1.0)
        assert scpi.query("*IDN?") == "the identity"
        scpi.close()


def test_the_wait_follows_the_sweep_time_and_a_failure_names_the_setting():
    mute = []
    analyser = PnaEmulator(labelled, SimulatedClock(speed=4))
    with TcpHost(Tampered(analyser, lambda data, send: b"" if mute else send(data))) as host:
        driver = ScpiVna(VisaLink(host.visa_resource), if_bandwidth_hz=1, timeout_s=0.8)
        driver.start([1e9 * each for each in range(1, 7)])
        assert len(driver.read()) == 6
        driver.close()
        driver = ScpiVna(VisaLink(host.visa_resource), timeout_s=0.8)
        driver.start([1e9])
        mute.append(True)
        with pytest.raises(DeviceTimeoutError, match="timeout_s"):
            driver.read()
        driver.close()


def test_a_setting_clamped_in_silence_is_caught():
    driver = ScpiVna(DirectLink(PnaEmulator(labelled)), power_dbm=30)
    with pytest.raises(DeviceError, match="POW to 20, not 30"):
        driver.start([3e9])


def test_the_emulator_parses_scpi():
    send = PnaEmulator(labelled).session()
    assert send(b"sense1:frequency:start 1e9;stop 2e9;:SENS:FREQ:STAR?;STOP") == b""
    assert send(b"?\n") == b"+1000000000;+2000000000\n"
    assert send(b"NONSENSE?\n") == b""
    assert send(b"SYST:ERR?\nSYST:ERR?\n") == b'-113,"Undefined header"\n+0,"No error"\n'
