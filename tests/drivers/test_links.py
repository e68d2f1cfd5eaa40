import struct
import time

import pytest

from beamctl_drivers import Bank, Context, DeviceError, DeviceTimeoutError
from beamctl_drivers.beamformers.shift_register import ShiftRegisterSettings
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost
from beamctl_drivers.emulators.shift_register import ShiftRegisterEmulator
from beamctl_drivers.links.scpi import ScpiChannel
from beamctl_drivers.links.serial_port import SerialLink
from beamctl_drivers.links.visa import visa_link
from beamctl_drivers.scpi_parser import ScpiDevice
from wires import Tampered, built

IDENTITY = "Maker,model,0,0"


@pytest.mark.parametrize(
    ("host_type", "link_to"),
    [
        (TcpHost, lambda host: visa_link(host.visa_resource)),
        (PtyHost, lambda host: SerialLink(host.port)),
        (PtyHost, lambda host: visa_link(f"ASRL{host.port}::INSTR")),
    ],
)
def test_a_late_reply_or_a_newline_in_a_block_does_not_break_step(host_type, link_to):
    device = ScpiDevice(IDENTITY)
    device.on("DATA?", lambda _: b"#18" + bytes.fromhex("410a0000bf800000"))

    def late(data, send):
        time.sleep(1.4 * (b"OPC" in data))
        return send(data)

    with host_type(Tampered(device, late)) as host:
        scpi = ScpiChannel(link_to(host), 1)
        with pytest.raises(DeviceTimeoutError):
            scpi.query("*OPC?")
        assert scpi.query("*IDN?") == IDENTITY
        assert struct.unpack(">2f", scpi.query_block("DATA?")) == (8.625, -1.0)
        assert scpi.query("*IDN?") == IDENTITY
        scpi.close()


@pytest.mark.parametrize(("boot_s", "arrives"), [(20, True), (0.3, False)])
def test_a_controller_that_resets_as_its_port_opens(boot_s, arrives):
    codes, awake = {"phase": [0, 0]}, time.monotonic() + 2
    words = ShiftRegisterSettings(driver="x").devices(Context({"phase": Bank(2, 2)}))
    bridge = BusPirateEmulator(ShiftRegisterEmulator(words, False, codes), SimulatedClock())
    with PtyHost(
        Tampered(bridge, lambda data, send: send(data) if time.monotonic() > awake else b"")
    ) as host:
        driver = built("shift_register", SerialLink(host.port), {"phase": (2, 2)}, boot_s=boot_s)
        if arrives:
            driver.write({"phase": [1, 2]})
        else:
            with pytest.raises(DeviceError, match="boot_s"):
                driver.write({"phase": [1, 2]})
        driver.close()
    assert codes["phase"] == ([1, 2] if arrives else [0, 0])
