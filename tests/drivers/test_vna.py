import pytest

from beamctl_drivers import DeviceError, DeviceTimeoutError
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.hosts import DirectLink, TcpHost
from beamctl_drivers.emulators.vna import VnaEmulator
from beamctl_drivers.links.visa import visa_link
from wires import Tampered, built


def labelled(frequencies, rf_on):
    return [complex(frequency / 1e9, rf_on) for frequency in frequencies]


@pytest.mark.parametrize("family", ["pna", "ena", "rohde_schwarz", "copper_mountain"])
def test_the_family_is_found_averaging_is_off_and_settings_are_put_back(family):
    analyser = VnaEmulator(family, labelled, SimulatedClock())
    analyser.choices |= {"averaging": "1", "output": "0"}
    before = dict(analyser.numbers), dict(analyser.choices)
    driver = built("scpi_vna", DirectLink(analyser))
    driver.connect()
    driver.configure([2e9, 30e9], -20)
    for on in (True, False):
        driver.set_rf(on)
        assert driver.read() == pytest.approx([2 + on * 1j, 30 + on * 1j])
    driver.restore()
    assert (analyser.numbers, analyser.choices) == before


@pytest.mark.slow
def test_the_wait_follows_the_sweep_time_and_a_failure_names_the_setting():
    mute = []
    analyser = VnaEmulator("pna", labelled, SimulatedClock(speed=4))
    with TcpHost(Tampered(analyser, lambda data, send: b"" if mute else send(data))) as host:
        driver = built("scpi_vna", visa_link(host.visa_resource), if_bandwidth_hz=1, timeout_s=0.8)
        driver.configure([1e9 * each for each in range(1, 7)], None)
        driver.set_rf(True)
        assert len(driver.read()) == 6
        driver.configure([1e9], None)
        mute.append(True)
        with pytest.raises(DeviceTimeoutError, match="timeout_s"):
            driver.read()
        driver.close()


def test_a_silent_clamp_and_a_hand_on_the_front_panel_are_caught():
    analyser = VnaEmulator("pna", labelled, SimulatedClock())
    driver = built("scpi_vna", DirectLink(analyser))
    with pytest.raises(DeviceError, match="POW to 20, not 30"):
        driver.configure([3e9], 30)
    driver.configure([2e9, 3e9], 0)
    driver.set_rf(True)
    analyser.numbers["stop"] = 4e9
    with pytest.raises(DeviceError, match="changed its settings"):
        driver.read()


def test_the_emulator_parses_scpi():
    send = VnaEmulator("pna", labelled).session()
    assert send(b"sense1:frequency:start 1e9;stop 2e9;:SENS:FREQ:STAR?;STOP") == b""
    assert send(b"?\n") == b"+1000000000;+2000000000\n"
    assert send(b"NONSENSE?\n") == b""
    assert send(b"SYST:ERR?\nSYST:ERR?\n") == b'-113,"Undefined header"\n+0,"No error"\n'


@pytest.mark.parametrize("family", ["pna", "ena", "rohde_schwarz", "copper_mountain"])
def test_two_channels_come_from_one_sweep_and_the_traces_are_put_back(family):
    ports = {
        name: lambda hertz, on, own=own: [each * own for each in hertz]
        for name, own in (("S21", 1), ("S41", 1j))
    }
    analyser = VnaEmulator(family, ports, SimulatedClock())
    before = dict(analyser.choices), dict(analyser._traces)
    driver = built("scpi_vna", DirectLink(analyser), channels={"h": "S41", "v": "S21"})
    driver.connect()
    driver.configure([1e9, 2e9], -10)
    driver.set_rf(True)
    assert (driver.channel_names, driver.read()) == (["v", "h"], [1e9, 1e9j, 2e9, 2e9j])
    driver.restore()
    assert (analyser.choices, analyser._traces) == before
