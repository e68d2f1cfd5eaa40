import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl_drivers.beamformers.chain import Chain, Word
from beamctl_drivers.beamformers.shift_register import ShiftRegisterBeamformer
from beamctl_drivers.bridges.bus_pirate import BusPirate
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.bus_pirate import BusPirateEmulator
from beamctl_drivers.emulators.hosts import DirectLink, PtyHost
from beamctl_drivers.emulators.shift_register import ShiftRegisterEmulator
from beamctl_drivers.errors import DeviceError
from beamctl_drivers.links.serial_port import SerialLink
from wires import Tampered, Transcript

HANDSHAKE = [
    (b"\x00", b"BBIO1BBIO1"),
    (b"\x01", b"SPI1"),
    *[(setting, b"\x01") for setting in (b"\x49", b"\x63", b"\x8a")],
]


def chain_of(count, bits, layout):
    return Chain(tuple(Word.parse("phase", channel, bits, layout) for channel in range(count)))


def emulated(chain):
    chips = ShiftRegisterEmulator(chain)
    return chips, BusPirateEmulator(chips, SimulatedClock())


@pytest.mark.parametrize(
    ("bits", "layout", "codes", "frame"),
    [
        (4, "D3 D2 D1 D0 0 0", [1, 15], "0F 04"),
        (7, "D0 D1 D2 D3 D4 D5 D6 0 1 1 0 0 0 0 0 0", [50], "4C C0"),
        (8, "D0 D1 D2 D3 D4 D5 D6 D7 D6 1 0 0 0", [0x8D], "16 28"),
    ],
)
def test_published_words_on_the_wire(bits, layout, codes, frame):
    chain = chain_of(len(codes), bits, layout)
    wire = Transcript(*HANDSHAKE, (bytes.fromhex("04 0002 0000" + frame), b"\x01"))
    ShiftRegisterBeamformer(BusPirate(wire.link), chain).write({"phase": codes})
    assert not wire.left
    chips, bridge = emulated(chain)
    bridge.session()(bytes(20) + bytes.fromhex("01 8a 04 0002 0000" + frame))
    assert chips.codes == {"phase": codes}


@given(
    st.permutations(["D0", "!D1", "D2", "D3", "0", "1"]), st.lists(st.integers(0, 15), min_size=1)
)
def test_any_layout_arrives(clocks, codes):
    chain = chain_of(len(codes), 4, " ".join(clocks))
    chips, bridge = emulated(chain)
    ShiftRegisterBeamformer(BusPirate(DirectLink(bridge)), chain).write({"phase": codes})
    assert chips.codes == {"phase": codes}


@pytest.mark.parametrize("codes", [[4], [-1], [0, 0]])
def test_bad_codes_send_nothing(codes):
    with pytest.raises(DeviceError):
        ShiftRegisterBeamformer(BusPirate(Transcript().link), chain_of(1, 2, "D1 D0")).write(
            {"phase": codes}
        )


def test_a_refused_frame_is_an_error():
    wire = Transcript(*HANDSHAKE, (bytes.fromhex("04 0001 0000 07"), b"\x00"))
    with pytest.raises(DeviceError, match="command 04 with 00"):
        BusPirate(wire.link).transfer(b"\x07")


@pytest.mark.parametrize(("boot_s", "arrives"), [(20, True), (0.3, False)])
def test_a_controller_that_resets_as_its_port_opens(boot_s, arrives):
    chain = chain_of(2, 2, "D1 D0")
    chips, bridge = emulated(chain)
    awake = time.monotonic() + 2
    deaf = Tampered(bridge, lambda data, send: send(data) if time.monotonic() > awake else b"")
    with PtyHost(deaf) as host:
        driver = ShiftRegisterBeamformer(BusPirate(SerialLink(host.port), boot_s=boot_s), chain)
        if arrives:
            driver.write({"phase": [1, 2]})
        else:
            with pytest.raises(DeviceError, match="boot_s"):
                driver.write({"phase": [1, 2]})
        driver.close()
    assert chips.codes["phase"] == ([1, 2] if arrives else [0, 0])
