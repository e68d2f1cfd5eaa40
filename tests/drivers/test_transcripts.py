"""The exact bytes of each protocol, written out from its published description."""

import struct

import pytest

from beamctl_drivers import Axis, DeviceError, FatalDeviceError
from beamctl_drivers.beamformers.adar1000_tables import PHASE_REGISTERS, gain_registers
from wires import Transcript, built


def bus_pirate(lines=0x49):
    """Its terminal ignores the calls that look for SPI mode."""
    return [
        *[(b"\x01", b"")] * 6,
        (b"\x00", b"BBIO1BBIO1"),
        (b"\x01", b"SPI1"),
        *acknowledged(lines, 0x63, 0x8A),
    ]


def acknowledged(*settings):
    return [(bytes([each]), b"\x01") for each in settings]


def spi(frame, reply="", kind=4):
    data, read = bytes.fromhex(frame), bytes.fromhex(reply)
    return bytes([kind, 0, len(data), 0, len(read)]) + data, b"\x01" + read


def probing(frame):
    """The first frame that only writes is followed by a call, since firmware 7.1 says nothing."""
    return frame[0] + b"\x01", frame[1] + b"SPI1"


def lines(*pairs, end="\n"):
    return [((ask + end).encode(), answer.encode("latin-1")) for ask, answer in pairs]


@pytest.mark.parametrize(
    ("control", "bank", "part", "address", "codes", "frame"),
    [
        ("phase", (2, 4, 22.5), "MAPS-010144", None, [1, 15], "0F 04"),
        ("phase", (1, 6, 5.625), "MAPS-010164", None, [33], "21"),
        ("phase", (1, 4, 22.5), "MAPS-010164", None, [9], "24"),
        ("phase", (1, 8, 1.40625), "PE44820", 1, [0x8D], "16 28"),
        ("phase", (1, 8, 1.40625), "PE44820", 3, [0x8D], "16 2C"),
        ("attenuator", (1, 6, 0.5), "PE4302", None, [33], "21"),
        ("attenuator", (1, 5, 1), "PE4306", None, [17], "22"),
        ("attenuator", (1, 7, 0.25), "PE43711", None, [50], "4C"),
        ("attenuator", (1, 7, 0.25), "PE43705", 3, [50], "4C C0"),
        ("attenuator", (1, 5, 0.5), "PE43705", 3, [25], "4C C0"),
    ],
)
def test_parts_over_a_bus_pirate(control, bank, part, address, codes, frame):
    wire = Transcript(*bus_pirate(), probing(spi(frame)))
    addresses = {control: [address]} if address else {}
    built(
        "shift_register", wire.link, {control: bank}, words={control: part}, addresses=addresses
    ).write({control: codes})
    assert not wire.left


def test_a_chain_longer_than_the_bus_pirates_buffer_is_latched_once():
    wire = Transcript(
        *bus_pirate(),
        *acknowledged(0x48),
        probing((b"\x05\x10\x00\x00\x00" + b"\x07" + bytes(4095), b"\x01")),
        (b"\x05\x00\x02\x00\x00\x00\x09", b"\x01"),
        *acknowledged(0x49),
    )
    chain = built("shift_register", wire.link, {"phase": (4098, 8)})
    chain.write({"phase": [9, *[0] * 4096, 7]})
    assert not wire.left


def test_a_refused_frame_is_an_error():
    wire = Transcript(*bus_pirate(), (probing(spi("07"))[0], b"\x00"))
    with pytest.raises(DeviceError, match="command 04 with 00"):
        built("shift_register", wire.link, {"phase": (1, 4)}).write({"phase": [7]})


def test_serprog():
    wire = Transcript(
        (b"\x10", b"\x15\x06"),
        (b"\x01", b"\x06\x01\x00"),
        (b"\x02", b"\x06" + bytes.fromhex("0f 00 19") + bytes(29)),
        (b"\x03", b"\x06" + b"pico".ljust(16, b"\0")),
        (bytes.fromhex("14 40 42 0f 00"), bytes.fromhex("06 40 42 0f 00")),
        (bytes.fromhex("13 01 00 00 00 00 00 07"), b"\x06"),
    )
    built("shift_register", wire.link, {"phase": (1, 4)}, bridge="serprog").write({"phase": [7]})
    assert not wire.left


def test_a_latch_for_each_part_on_a_bus_pirate():
    wire = Transcript(
        *bus_pirate(0x48),
        probing(spi("21", kind=5)),
        *acknowledged(0x49, 0x48),
        spi("02", kind=5),
        *acknowledged(0x4A, 0x48),
    )
    keys = {"words": {"attenuator": "PE4302"}, "latches": {"attenuator": [0, 1]}}
    driver = built("shift_register", wire.link, {"attenuator": (2, 6, 0.5)}, **keys)
    driver.write({"attenuator": [33, 2]})
    assert not wire.left


def test_eight_adar1000s_on_two_of_serprogs_chip_selects():
    def frames(line, *each_frame):
        for frame in each_frame:
            operation = bytes.fromhex(f"13 03 00 00 00 00 00 {frame}")
            if line:
                yield bytes([0x16, line]), b"\x06"
            yield bytes([0x16, line]) + operation, b"\x06\x06"

    wire = Transcript(
        (b"\x10", b"\x15\x06"),
        (b"\x01", b"\x06\x01\x00"),
        # No name, but a write limit and chip selects.
        (b"\x02", b"\x06" + bytes.fromhex("07 01 49") + bytes(29)),
        (b"\x08", bytes.fromhex("06 00 01 00")),
        *frames(0, "00 0A A5", "20 0A A6", "40 0A A7", "60 0A A8"),
        *frames(2, "00 0A A9", "20 0A AA", "40 0A AB", "60 0A AC"),
        *frames(0, "00 31 90", "20 31 90", "40 31 90", "60 31 90"),
        *frames(2, "00 31 90", "20 31 90", "40 31 90", "60 31 90"),
    )
    keys = {"chips": [0, 1, 2, 3] * 2, "selects": [0] * 4 + [2] * 4, "read_back": False}
    driver = built("adar1000", wire.link, {"phase": (32, 7)}, bridge="serprog", **keys)
    driver.connect()
    driver.make_safe()
    assert not wire.left


def test_adar1000_tables():
    assert [sum(each) for each in zip(*PHASE_REGISTERS, strict=True)] == [4578, 4466]
    assert len(set(PHASE_REGISTERS)) == 128
    losses = gain_registers("rx")
    assert [losses[each] for each in (0xFF, 0x80 | 71, 0x80 | 15, 36)] == pytest.approx(
        [0, 5, 13, 24], abs=0.03
    )


def test_adar1000_start_up_write_read_back_and_latch():
    def written(values):
        return [spi(f"{0x2000 | register:04X} {value}") for register, value in values.items()]

    def read(values):
        return [spi(f"{0xA000 | register:04X}", value) for register, value in values.items()]

    # -2.5 V and -1.1 V, in steps of -18.824 mV.
    bias = dict.fromkeys(range(0x46, 0x4A), "84") | dict.fromkeys(range(0x29, 0x2D), "3A")
    setup = {0x401: "02", 0x400: "55", 0x38: "60", 0x2E: "7F", 0x34: "08", 0x35: "16"}
    token = spi("A0 0A", "A6")
    registers = {}
    # +20° at 7 bits is codes 0, 106, 84 and 62; the last channel is 5 dB down.
    for channel, (gain, i, q) in enumerate(
        [["FF", "3F", "20"], ["FF", "2E", "1A"], ["FF", "12", "18"], ["C7", "1F", "23"]]
    ):
        registers |= {0x10 + channel: gain, 0x14 + 2 * channel: i, 0x15 + 2 * channel: q}
    wire = Transcript(
        *bus_pirate(),
        probing(spi("20 0A A6")),
        *map(spi, ["00 00 00", "20 00 18"]),
        token,
        *written(bias),
        *read(bias),
        *[frame for own in ({0x30: "40"}, setup) for frame in written(own) + read(own)],
        *written(registers),
        *read(registers),
        token,
        spi("08 28 01"),
        spi("20 31 B0"),
        spi("A0 31", "B0"),
        spi("20 13 FF"),
        spi("A0 13", "00"),
    )
    keys = {"chips": [1], "bias": {"pa_on_v": -1.1, "pa_off_v": -2.5}}
    driver = built("adar1000", wire.link, {"phase": (4, 7), "attenuator": (4, 5, 1.0)}, **keys)
    driver.write({"phase": [0, 106, 84, 62], "attenuator": [0, 0, 0, 5]})
    with pytest.raises(DeviceError, match="holds 00 in register 013, not FF"):
        driver.write({"phase": [0, 106, 84, 62], "attenuator": [0] * 4})
    assert not wire.left


def test_text():
    wire = Transcript(*lines(("P1=0A", "ok 1\r\n"), ("P2=1F", "ok 1\r\n"), end="\r"))
    keys = {"commands": ["P{channel}={phase:02X}"], "reply": "ok {channel}", "first_channel": 1}
    driver = built("text", wire.link, {"phase": (2, 5)}, terminator="\r", **keys)
    with pytest.raises(DeviceError, match="'ok 1', not 'ok 2'"):
        driver.write({"phase": [10, 31]})


BLOCK = "#216" + struct.pack("<2d", 0.5, -0.25).decode("latin-1") + "\n"
NARROW = {"SENS1:FREQ:STAR": 3_000_000_000, "SENS1:FREQ:STOP": 3_000_001_000, "SENS1:SWE:POIN": 2}
ONE = {"SENS1:FREQ:CW": 3_000_000_000, "SENS1:SWE:POIN": 1}
BUS = ["TRIG:SOUR BUS;:INIT1:CONT 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL"]


@pytest.mark.parametrize(
    ("identity", "saved", "listing", "setup", "headers", "tuning", "sweep", "data"),
    [
        (
            "Agilent Technologies,N5230C,MY49001380,A.09.42.01",
            "SENS1:FREQ:CW FORM FORM:BORD TRIG:SOUR SENS1:SWE:MODE",
            "CALC1:PAR:CAT:EXT?",
            [
                "FORM REAL,64;:FORM:BORD SWAP",
                "TRIG:SOUR IMM;:SENS1:SWE:MODE HOLD",
                "CALC1:PAR:EXT 'beamctl',S21",
                "CALC1:PAR:SEL 'beamctl'",
            ],
            ("SENS1:BWID", "SOUR:POW", "OUTP"),
            ("CW", ONE),
            "SENS1:SWE:MODE SING;*OPC?",
            ("CALC1:DATA? SDATA", BLOCK),
        ),
        (
            "Rohde-Schwarz,ZNBT8-8Port,1318700624100104,2.70",
            "SENS1:FREQ:CW FORM FORM:BORD INIT1:CONT",
            "CALC1:PAR:CAT?",
            [
                "FORM REAL,64;:FORM:BORD SWAP",
                "INIT1:CONT OFF",
                "CALC1:PAR:SDEF 'beamctl','S21'",
                "CALC1:PAR:SEL 'beamctl'",
            ],
            ("SENS1:BWID", "SOUR1:POW", "OUTP1"),
            ("POIN", ONE),
            "INIT1:IMM;*OPC?",
            ("CALC1:DATA? SDATA", BLOCK),
        ),
        (
            "CMT, M5180, 23047001, 25.3.1/2",
            "CALC1:PAR1:DEF FORM:DATA FORM:BORD INIT1:CONT TRIG:SOUR",
            None,
            ["FORM:DATA ASC", *BUS],
            ("SENS1:BWID", "SOUR:POW", "OUTP:STAT"),
            ("LIN", NARROW),
            "TRIG:SING;*OPC?",
            ("CALC1:SEL:DATA:SDAT?", "5E-1,-2.5E-1,9,9\n"),
        ),
        (
            "Agilent Technologies,E5062A,0,A.03",
            "CALC1:PAR1:DEF FORM:DATA FORM:BORD INIT1:CONT TRIG:SOUR",
            None,
            ["FORM:DATA REAL;:FORM:BORD SWAP", *BUS],
            ("SENS1:BAND", "SOUR1:POW", "OUTP"),
            ("LIN", NARROW),
            "TRIG:SING;*OPC?",
            ("CALC1:DATA:SDAT?", "#232" + BLOCK[4:-1] + "\0" * 16 + "\n"),
        ),
    ],
)
def test_analyser_families(identity, saved, listing, setup, headers, tuning, sweep, data):
    def checked(*commands):
        return [(f"{each}\nSYST:ERR?", '+0,"No error"\n') for each in commands]

    def read_back(header, value):
        return [*checked(f"{header} {value}"), (f"{header}?", f"{value}\n")]

    def optional(query, reply):
        """The identity follows, to show that a query which gets no reply is lacking."""
        return [(f"{query}\n*IDN?", f"{reply}\n{identity}\n")] * 2

    bandwidth, power, output = headers
    is_znb, is_bus = "ZNB" in identity, BUS[0] in setup
    lasting = ["TRIG:SCOP ACT"] * is_bus
    lasting += ["SENS1:SWE:COUN 1", "TRIG1:SOUR IMM", "INIT1:SCOP SING"] * is_znb
    span = ["SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:SWE:POIN"]
    kept = [*span, "SENS1:SWE:TYPE", "SENS1:AVER:STAT", bandwidth, power, *saved.split()]
    state = ("?;:".join(["SENS1:SWE:TYPE", *span, power, bandwidth, output]) + "?", "same;1\n")
    wire = Transcript(
        *lines(
            *[("*IDN?", identity + "\n")] * 2,
            *checked("*CLS"),
            *[(f"{header}?", "1\n") for header in kept for _ in range(2)],
            *checked("DISP:WIND1:ACT") * is_bus,
            *[line for each in lasting for line in optional(each.split()[0] + "?", 1)],
            *optional("SENS1:CORR:STAT?", 0),
            *read_back(power, -10),
            *[(listing, '"a,S11"\n')] * bool(listing),
            *checked(setup[1], setup[0], "SENS1:AVER:STAT 0", *lasting, *setup[2:]),
            *read_back(bandwidth, 1000),
            *checked(f"SENS1:SWE:TYPE {tuning[0]}"),
            *[line for each in tuning[1].items() for line in read_back(*each)],
            *optional("SENS1:SWE:TIME?", 0.1) * ("CMT" not in identity),
            *optional("SENS1:CORR:SST?", "'CAL OFF'") * is_znb,
            *optional("SENS1:CORR:STAT?", 0),
            *[state] * 2,
            *checked(f"*CLS;:{output} 1"),
            (sweep, "+1\n"),
            *[data] * 2,
            state,
        )
    )
    driver = built("scpi_vna", wire.link)
    driver.connect()
    driver.configure([3e9], -10)
    driver.set_rf(True)
    assert driver.read() == [0.5 - 0.25j]
    assert not wire.left


def test_nanovna():
    scan = "scan 900000000 1000000000 2 7"
    wire = Transcript(
        *lines(
            *[("sweep", "sweep\r\n50000 900000000 101\r\nch> ")] * 2,
            ("cal", "cal\r\nload open short thru cal'ed \r\nch> "),
            (scan, f"{scan}\r\n900000000 0 0 0.5 -0.25 \r\n1000000000 0 0 0.1 0.2 \r\nch> "),
            ("data 1", "data 1\r\n0.5 -0.25\r\n0.1 0.2\r\nch> "),
            end="\r",
        )
    )
    driver = built("nanovna", wire.link)
    driver.configure([9e8, 1e9], None)
    assert driver.read() == [0.5 - 0.25j, 0.1 + 0.2j]
    assert driver.condition.correction == "on, outside its span"


def test_power():
    wire = Transcript(*lines(("POW -5", ""), ("FREQ 2.4GHZ", ""), ("READ?", "-2.0E+01\n")))
    keys = {"setup": ["POW {power_dbm}"], "tune": ["FREQ {frequency_ghz}GHZ"], "read": "READ?"}
    driver = built("power", wire.link, power_dbm=-5, **keys)
    driver.configure([2.4e9], -5)
    assert driver.read() == pytest.approx([0.1])


def test_rotctld():
    there = ("+p", "get_pos:\nAzimuth: -12.35\nElevation: 0.00\nRPRT 0\n")
    wire = Transcript(
        *lines(
            ("+P -12.345 0.000", "set_pos: -12.345 0\nRPRT 0\n"),
            there,
            there,
            ("+S", "stop:\nRPRT 0\n"),
        )
    )
    driver = built("rotctld", wire.link)
    assert driver.move_to(-12.345, lambda: None) == -12.35
    driver.stop()


GRBL_CONNECTS = lines(*[("$$", "$13=0\r\n$23=0\r\nok\r\n")] * 2, ("G19", "ok\r\n"))


def test_grbl_with_a_work_offset_and_messages_in_between():
    modes = lines(("$G", "[GC:G0 G54 G19 G21]\r\nok\r\n")) * 2
    wire = Transcript(
        *GRBL_CONNECTS,
        *modes,
        *lines(("$J=G53 G90 G21 X30.000 F360", "[MSG:hello]\r\nok\r\n")),
        (b"?", b"<Idle|WPos:30.000,0.000,0.000|FS:0,0>\r\n"),
        (b"?", b"<Jog|WPos:20.000,0.000,0.000|FS:0,0|WCO:10.000,0.000,0.000>\r\n"),
        *[(b"?", b"<Idle|WPos:20.000,0.000,0.000|FS:0,0>\r\n")] * 2,
        *modes,
        (b"\x85", b""),
        modes[0],
    )
    driver = built("grbl", wire.link)
    driver.connect()
    assert driver.move_to(30, lambda: None) == 30
    driver.stop()
    assert not wire.left


@pytest.mark.parametrize(
    ("keys", "end", "before", "poll", "after"),
    [
        (
            {},
            "\n",
            [("N2", ""), ("ERR?", "0\n"), ("SK 12.3", "")],
            [("*OPC?", "1\n"), ("CP?", "12.3\n")],
            [("ERR?", "0\n")],
        ),
        (
            {"model": "2005"},
            "\r",
            [*[("DIR?", "N\r"), ("CP?", "0.0\r")] * 2, ("SK12.3", ""), ("DIR?", "CW\r")],
            [("DIR?", "N\r"), ("CP?", "12.3\r")],
            [],
        ),
        *[
            (
                {"model": "emcontrol", "prefix": "1A:"},
                "\n",
                [("1A:ERR?", "0\n"), ("1A:SK 12.3", ok), ("1A:*IDN?", "ETS-Lindgren, EMControl\n")],
                [("1A:*OPC?", "1\n"), ("1A:CP?", position)],
                [("1A:ERR?", "0\n")],
            )
            for ok, position in (("OK\n", "12.3\n"), ("", "12.3 DEGREES\n"))
        ],
    ],
)
def test_ets_lindgren(keys, end, before, poll, after):
    wire = Transcript(*lines(*before, *poll, *poll, *after, end=end))
    assert built("ets_lindgren", wire.link, **keys).move_to(12.34, lambda: None) == 12.3
    assert not wire.left


SCANNER = (Axis("x", "mm", 0.1, 50), Axis("y", "mm", 0.1, 20, "Z"))


def test_grbl_moves_two_axes_in_one_jog():
    modes = (b"$G\n", b"[GC:G0 G54 G19 G21]\r\nok\r\n")
    there = (b"?", b"<Idle|MPos:12.500,7.000,-30.000|FS:0,0>\r\n")
    jog = (b"$J=G53 G90 G21 X12.500 Z-30.000 F1200\n", b"ok\r\n")
    wire = Transcript(*GRBL_CONNECTS, modes, modes, jog, there, there, modes, modes)
    driver = built("grbl", wire.link, axes=SCANNER)
    driver.connect()
    assert driver.move_axes([12.5, -30], lambda: None) == [12.5, -30]
    assert not wire.left


def test_a_text_positioner_scales_waits_and_notices_a_lost_zero():
    def at(x, y):
        return (b"P?\n", f"{x},{y}\n".encode())

    idle, busy = (b"B?\n", b"0\n"), (b"B?\n", b"1\n")
    move = [at(0, 0), (b"M 125 -300\n", b"ok\n"), busy, at(125, -300), *[idle, at(125, -300)] * 2]
    wire = Transcript(at(0, 0), *move, (b"S\n", b"ok\n"), *[at(0, 0)] * 3)
    commands = {"move": "M {x:d} {y:d}", "position": "P?", "position_reply": "{x},{y}", "stop": "S"}
    driver = built(
        "text",
        wire.link,
        axes=SCANNER,
        **commands,
        reply="ok",
        at_rest="B?",
        at_rest_reply="0",
        scale=10,
    )
    driver.connect()
    assert driver.move_axes([12.5, -30], lambda: None) == [12.5, -30]
    driver.stop()
    with pytest.raises(FatalDeviceError, match="zero may be lost"):
        driver.move_axes([20, -30], lambda: None)
    assert not wire.left
