"""Chips on pins of their own: through spidev, gpiod, pyftdi and the reference sketch."""

import os
import subprocess
import sys
import tomllib
import tty
from types import SimpleNamespace
from unittest.mock import create_autospec

import pytest

import beamctl
from beamctl.config.presets import preset_text
from beamctl_drivers import FatalDeviceError
from beamctl_drivers.links.opening import link_for
from beamctl_drivers.registry import find_driver
from support import ROOT, needs_program
from wires import built

BANKS = {"attenuator": (2, 6, 0.5)}
LATCHED = {"words": {"attenuator": "PE4302"}, "latches": {"attenuator": [5, 6]}}


def on_a_library(name, banks, **keys):
    return built(name, link_for(find_driver(name).settings(driver=name, **keys)), banks, **keys)


@pytest.fixture
def linux(monkeypatch):
    """gpiod's own settings and signatures, above a stand-in for the kernel. Gives what happened."""
    import gpiod

    events, request = [], create_autospec(gpiod.LineRequest, instance=True)
    request.__enter__.return_value = request
    request.set_value.side_effect = lambda line, value: events.append((line, value.value))

    def request_lines(path, config, consumer):
        events.append(
            (
                path,
                {
                    line: (own.direction.name, own.output_value.value)
                    for line, own in config.items()
                },
            )
        )
        return request

    class SpiDev:
        __slots__ = ("max_speed_hz", "mode")
        open_path = staticmethod(events.append)

        def xfer2(self, values):
            events.append((bytes(values).hex(), self.mode, self.max_speed_hz))
            return [0, 0, 0xA5][: len(values)]

        def close(self):
            events.append("closed")

    monkeypatch.setattr(
        gpiod, "request_lines", create_autospec(gpiod.request_lines, side_effect=request_lines)
    )
    monkeypatch.setitem(sys.modules, "spidev", SimpleNamespace(SpiDev=SpiDev))
    return events


def test_spidev_shifts_with_the_latches_low_and_then_pulses_one(linux):
    driver = on_a_library(
        "shift_register", BANKS, bridge="spidev", port="/dev/spidev0.1", **LATCHED
    )
    driver.write({"attenuator": [33, 2]})
    driver.connect()
    assert linux == [
        "/dev/spidev0.1",
        ("/dev/gpiochip0", {5: ("OUTPUT", 0), 6: ("OUTPUT", 0)}),
        *[(5, 0), (6, 0)],
        *[("21", 0, 1_000_000), (5, 1), (5, 0)],
        *[("02", 0, 1_000_000), (6, 1), (6, 0)],
        *[(5, 0), (6, 0)],
    ]


def test_spidev_reads_in_the_frame_that_asks(linux):
    on_a_library("adar1000", {"phase": (4, 7)}, bridge="spidev", port="/dev/spidev0.0").connect()
    assert linux[-1] == ("800a00", 0, 1_000_000)


def test_ftdi_through_pyftdis_own_spi_code(monkeypatch):
    """Only the chip is stood in for, so these are the MPSSE commands that it would be sent."""
    from pyftdi import spi

    sent, chip = bytearray(), create_autospec(spi.Ftdi, instance=True)
    chip.configure_mock(
        is_connected=False,
        has_wide_port=True,
        is_H_series=True,
        frequency_max=3e7,
        fifo_sizes=(1024, 1024),
    )
    chip.open_mpsse_from_url.side_effect = lambda url, **keys: (
        setattr(chip, "is_connected", True) or 1e6
    )
    chip.write_data.side_effect = sent.extend
    chip.read_data_bytes.side_effect = lambda size, *_, **__: bytes(size)
    monkeypatch.setattr(spi.Ftdi, "__new__", lambda cls: chip)
    driver = on_a_library(
        "shift_register", BANKS, bridge="ftdi", port="ftdi://ftdi:232h/1", **LATCHED
    )
    driver.write({"attenuator": [33, 2]})
    events, latches = [], 0
    while sent:
        command = sent.pop(0)
        if command == 0x11:
            events.append(sent[2])
            assert latches == 0
        elif command == 0x80 and sent[0] & 0x60 != latches and (latches := sent[0] & 0x60):
            events.append(f"latch {latches.bit_length() - 1}")
            assert sent[1] & 0x60 == 0x60
        del sent[: {0x11: 3, 0x80: 2, 0x82: 2}.get(command, 0)]
    assert events == [33, "latch 5", 2, "latch 6"]


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "spidev", None)
    with pytest.raises(FatalDeviceError, match=r"beamctl\[spidev\]"):
        on_a_library("shift_register", BANKS, bridge="spidev", port="/dev/spidev0.0").connect()


# Just enough of an Arduino. Each pulse of a latch prints all the bits clocked since the last.
ARDUINO = r"""
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <string>
enum { LOW, HIGH, OUTPUT };
int levels[20];
std::string clocked;
void pinMode(int, int) {}
void delayMicroseconds(int) {}
void digitalWrite(int pin, int level) {
  if (level && !levels[pin] && pin == 13) clocked += levels[11] ? '1' : '0';
  if (level && pin < 10) fprintf(stderr, "%d %s\n", pin, clocked.c_str()), clocked.clear();
  levels[pin] = level;
}
struct {
  int next;
  void begin(long) {}
  int available() { return (next = getchar()) != EOF; }
  int read() { return next; }
  void println(const char *text) { printf("%s\r\n", text); fflush(stdout); }
} Serial;
#include "beamctl_array.ino"
int main() { setup(); loop(); }
"""


@pytest.fixture(scope="module")
def sketch(tmp_path_factory):
    program = tmp_path_factory.mktemp("sketch") / "board"
    flags = [
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fsanitize=address,undefined",
        f"-I{ROOT}/firmware/beamctl_array",
    ]
    subprocess.run(
        ["g++", *flags, "-x", "c++", "-", "-o", program], input=ARDUINO, text=True, check=True
    )
    return program


@needs_program("g++")
def test_the_text_preset_drives_the_sketch(sketch, tmp_path):

    controller, device = os.openpty()
    tty.setraw(device)
    keys = tomllib.loads(preset_text("text", None, "none"))
    keys["beamformer"] |= {"port": os.ttyname(device), "boot_s": 0}
    del keys["receiver"]
    codes = {"phase_codes": [1, 63, 32, 10], "attenuator_codes": [0, 127, 50, 3]}
    with subprocess.Popen(
        [sketch], stdin=controller, stdout=controller, stderr=subprocess.PIPE, text=True
    ) as board:
        try:
            with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
                client.apply({"method": "codes"} | codes)
        finally:
            board.kill()
        pulses = [line.split() for line in board.stderr]
    os.close(controller)
    os.close(device)
    at_start, applied, at_the_end = (dict(pulses[at : at + 8]) for at in (0, 8, 16))
    assert [int(applied[pin], 2) for pin in "2345"] == codes["phase_codes"]
    assert [int(applied[pin][::-1], 2) for pin in "6789"] == codes["attenuator_codes"]
    assert at_start == at_the_end and at_start["6"] == "11111110"


@needs_program("g++")
def test_the_sketch_refuses_what_does_not_fit(sketch):
    bad = [
        "SET 4 0 0",
        "SET 0 64 0",
        "SET 0 0 128",
        "SET 0 -1 0",
        "SET 0 1",
        "SET 0 1 2 3",
        "X" * 200,
        "",
    ]
    done = subprocess.run(
        [sketch], input="\n".join([*bad, "LATCH", ""]), capture_output=True, text=True, check=True
    )
    assert [each[:2] for each in done.stdout.splitlines()] == ["re", *["ER"] * len(bad), "OK"]
    assert done.stderr.splitlines()[:8] == done.stderr.splitlines()[8:]
