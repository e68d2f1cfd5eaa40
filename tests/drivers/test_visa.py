"""VISA's links that carry messages, against loopback servers that keep to the standards."""

import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress

import pytest
import pyvisa
import skrf
from skrf.vi.vna.hp import HP8510C
from skrf.vi.vna.hp.hp8720b import HP8720B

from beamctl_drivers import DeviceError, DeviceTimeoutError
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost
from beamctl_drivers.emulators.hp_vna import HpVnaEmulator
from beamctl_drivers.emulators.nanovna import NanoVnaEmulator
from beamctl_drivers.emulators.vna import VnaEmulator
from beamctl_drivers.links.scpi import ScpiChannel
from beamctl_drivers.links.visa import visa_link
from beamctl_drivers.scpi_parser import ScpiDevice
from wires import Tampered, built, world_of


def received(connection, count):
    data = connection.recv(count, socket.MSG_WAITALL) if count else b""
    if len(data) < count:
        raise OSError
    return data


def talk_vxi11(connection, answer):
    waiting = b""
    while True:
        call = received(connection, int.from_bytes(received(connection, 4)) & 0x7FFFFFFF)
        procedure, arguments = int.from_bytes(call[20:24]), call[40:]
        reply = bytes(4)
        if procedure == 10:
            reply += struct.pack(">3I", 1, 0, 1 << 20)
        elif procedure == 11:
            length = int.from_bytes(arguments[16:20])
            waiting, reply = answer(arguments[20 : 20 + length]), reply + length.to_bytes(4)
        elif procedure == 12:
            _, most, timeout_ms, _, flags, stop = struct.unpack(">6I", arguments[:24])
            time.sleep(timeout_ms / 1000 * (not waiting))
            end = min(most, (flags & 0x80 and waiting.find(stop) + 1) or len(waiting))
            data, waiting = waiting[:end], waiting[end:]
            reason = 4 * (not waiting) | 2 * bool(flags & 0x80 and data[-1:] == bytes([stop]))
            reply = (
                struct.pack(">3I", 0 if data else 15, reason, len(data))
                + data
                + bytes(-len(data) % 4)
            )
        elif procedure == 15:
            waiting = b""
        body = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + reply
        connection.sendall((len(body) | 1 << 31).to_bytes(4) + body)


def talk_hislip(connection, answer):
    header = struct.Struct(">2sBBIQ")
    # Initialize, AsyncInitialize, AsyncMaximumMessageSize, AsyncDeviceClear, DeviceClearComplete.
    replies = {0: (1, 0x01000001), 17: (18, 0), 15: (16, 0), 19: (23, 0), 8: (9, 0)}
    while True:
        _, kind, _, parameter, length = header.unpack(received(connection, header.size))
        data = received(connection, length)
        if kind == 7 and not (data := answer(data)):
            continue
        kind, parameter = replies.get(kind, (kind, parameter))
        data = data if kind in (7, 16) else b""
        connection.sendall(header.pack(b"HS", kind, 0, parameter, len(data)) + data)


RESOURCES = {
    talk_vxi11: "TCPIP::127.0.0.1,{}::INSTR",
    talk_hislip: "TCPIP::127.0.0.1::hislip0,{}::INSTR",
}
BOTH = pytest.mark.parametrize("talk", RESOURCES, ids=["vxi11", "hislip"])


@contextmanager
def serving(talk, emulator, resource=None):
    def converse(connection):
        with connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            talk(connection, emulator.session())

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=converse, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield (resource or RESOURCES[talk]).format(listener.getsockname()[1])
        listener.shutdown(socket.SHUT_RDWR)


def labelled(frequencies, rf_on=True):
    return [each / 1e9 + 0.5j for each in frequencies]


@BOTH
@pytest.mark.parametrize("has_newline", [True, False])
@pytest.mark.slow
def test_replies_and_blocks_may_end_with_end_alone(talk, has_newline):
    # This value's last byte is a newline's.
    [odd] = struct.unpack("<d", bytes(7) + b"\n")
    analyser = VnaEmulator(
        "pna", lambda hertz, on: [complex(8.625, odd)] * len(hertz), SimulatedClock()
    )
    trimmed = Tampered(analyser, lambda data, send: send(data)[: None if has_newline else -1])
    with serving(talk, trimmed) as resource:
        driver = built("scpi_vna", visa_link(resource), commands={"duration": "LACKING?"})
        driver.connect()
        driver.configure([1e9, 2e9], -10)
        driver.set_rf(True)
        assert driver.read() == [complex(8.625, odd)] * 2
        driver.close()


@BOTH
def test_a_short_block_or_no_reply_times_out_and_the_next_query_is_in_step(talk):
    device = ScpiDevice("Maker,model,0,0")
    device.on("DATA?", lambda _: b"#216short")
    with serving(talk, device) as resource:
        scpi = ScpiChannel(visa_link(resource), 0.3)
        for ask in (lambda: scpi.query_block("DATA?"), lambda: scpi.query("NOTHING?")):
            with pytest.raises(DeviceTimeoutError):
                ask()
            assert scpi.query("*IDN?") == "Maker,model,0,0"
        scpi.close()


@BOTH
def test_a_server_that_hangs_is_left_behind(talk):
    ended = threading.Event()
    device = Tampered(ScpiDevice("Maker,model,0,0"), lambda data, send: ended.wait() and b"")
    with serving(talk, device) as resource, pytest.MonkeyPatch.context() as patch:
        patch.setattr("beamctl_drivers.links.visa._WRITE_TIMEOUT_S", 0.3)
        with pytest.raises(DeviceError):
            ScpiChannel(visa_link(resource), 0.3).query("*IDN?")
        ended.set()


def test_usbtmc_opens_though_pyvisa_py_cannot_clear_it(monkeypatch):
    """Only the USB transfers are stood in for; the session above them is pyvisa-py's own."""
    from pyvisa_py.usb import USBInstrSession

    send = VnaEmulator("pna", labelled, SimulatedClock()).session()

    class Transfers:
        timeout, reply = 2000, b""

        def __init__(self, *numbers):
            pass

        def write(self, data):
            self.reply = send(bytes(data))
            return len(data)

        def read(self, count):
            data, self.reply = self.reply[:count], self.reply[count:]
            return data

        def close(self):
            pass

    monkeypatch.setattr(USBInstrSession, "_intf_cls", Transfers)
    driver = built("scpi_vna", visa_link("USB0::0x0957::0x0118::MY1::INSTR"))
    driver.connect()
    driver.configure([1e9, 2e9], -10)
    driver.set_rf(True)
    assert driver.read() == labelled([1e9, 2e9])
    driver.close()


def test_a_greeting_on_a_socket_is_dropped():
    greetings, inner = [b"Welcome\n"], ScpiDevice("Maker,model,0,0")
    device = Tampered(
        inner, lambda data, send: (greetings.pop() if greetings else b"") + send(data)
    )
    with TcpHost(device) as host:
        scpi = ScpiChannel(visa_link(host.visa_resource), 1)
        scpi.resynchronise(("*IDN?", "Maker"))
        assert scpi.query("*OPC?") == "+1"
        scpi.close()


def test_a_nanovna_works_over_asrl():
    with PtyHost(NanoVnaEmulator(world_of(labelled))) as host:
        driver = built("nanovna", visa_link(f"ASRL{host.port}::INSTR"))
        driver.connect()
        driver.configure([1e9, 2e9], None)
        assert driver.read() == labelled([1e9, 2e9])
        driver.close()


@pytest.mark.parametrize(("model", "client"), [("8510", HP8510C), ("8720", HP8720B)])
@pytest.mark.parametrize("points", [51, 7])
@pytest.mark.slow
def test_our_hp_analysers_under_scikit_rfs_drivers_and_ours(model, client, points):
    analyser = HpVnaEmulator(model, {"S21": labelled}, SimulatedClock())
    hertz = skrf.Frequency(1, 4, points, "GHz")
    with serving(talk_vxi11, analyser) as resource:
        ours = built("hp_vna", visa_link(resource))
        ours.connect()
        ours.configure(hertz.f.tolist(), -10)
        assert ours.read() == pytest.approx(labelled(hertz.f))
        ours.restore()
        ours.close()
        theirs = client(resource)
        theirs.set_frequency_step(1e9, 4e9, points)
        theirs.write("S21;")
        assert theirs._one_port(expected_hz=hertz.f).s.ravel() == pytest.approx(labelled(hertz.f))
        assert theirs.error.startswith("0")
        with suppress(pyvisa.Error):
            theirs._resource.close()
