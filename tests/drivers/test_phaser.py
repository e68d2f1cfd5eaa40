"""The Phaser: our emulator under libiio's and pyadi-iio's clients, and our drivers on it."""

import re
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.config.presets import preset_text
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers import Context, FatalDeviceError
from beamctl_drivers.emulators.hosts import DirectLink, TcpHost
from support import needs_program

PRESET = preset_text("phaser", None, None)
ERRORS = {"seed": 2, "gain_rms_db": 1.5, "phase_rms_deg": 40, "speed": 1e9}
ZEROS = {"phase": [0] * 8, "attenuator": [0] * 8}
needs_libiio = needs_program("iio_info")


class Phaser:
    """An emulated kit, with our two drivers on it."""

    def __init__(self, **receiver):
        keys = tomllib.loads(PRESET) | {"simulation": ERRORS}
        keys["receiver"] |= receiver
        loaded = read_bench(keys, simulate=True)
        self.truth = SimulatedBench(loaded)
        self.board, self.pluto = (self.truth.emulators[each] for each in ("beamformer", "receiver"))
        self.scene, self.places = self.truth.shared["phaser"], keys["beamformer"]["channel_map"]
        context = Context(loaded.instruments.banks, self.truth.clock, (), DirectLink(self.board))
        self.array, self.receiver = (
            own.driver.build(own.settings, DirectLink(far), context)
            for own, far in zip(
                loaded.instruments.chosen.values(), (self.board, self.pluto), strict=True
            )
        )

    def ready(self):
        self.array.write(ZEROS)
        self.receiver.connect()
        self.receiver.configure([10.525e9], None)
        return self

    def attributes(self):
        return {
            (device.name, name): each.read()
            for device in self.board.devices.values()
            for name, each in device.attributes.items()
            if "DEBUG" not in name and "deviation" not in name
        }


@contextmanager
def uri_of(emulator):
    with TcpHost(emulator) as host:
        yield f"ip:127.0.0.1:{host.port}"


def run(*command):
    return subprocess.run(command, capture_output=True, timeout=60, check=True).stdout


@needs_libiio
def test_libiios_tools_list_write_and_capture():
    kit = Phaser().ready()
    kit.receiver.read()
    with uri_of(kit.board) as board, uri_of(kit.pluto) as pluto:
        assert b"BEAM1" in run("iio_info", "-u", board)
        run("iio_attr", "-u", board, "-i", "-c", "adar1000_0", "voltage2", "phase", "90")
        run("iio_attr", "-u", board, "-d", "adar1000_0", "rx_load_spi", "1")
        data = run("iio_readdev", "-u", pluto, "-b", "1024", "-s", "1024", "cf-ad9361-lpc")
    assert kit.truth.hardware_codes["phase"] == [0, 0, 32, 0, 0, 0, 0, 0]
    first = np.frombuffer(data, "<i2").astype(float).view(complex)[::2]
    assert np.abs(np.fft.fft(first - first.mean())).argmax() * 30e6 / 1024 == pytest.approx(
        3e6, abs=2e5
    )


@needs_libiio
def test_we_leave_the_attributes_that_pyadi_iio_leaves(monkeypatch):
    import adi

    monkeypatch.setattr("adi.cn0566.sleep", lambda _: None)
    theirs, ours = Phaser(), Phaser().ready()
    steps, gains = [(17 * each) % 128 for each in range(8)], [127, 71, 15, 127, 127, 50, 41, 127]
    with uri_of(theirs.board) as uri:
        board = adi.CN0566(uri=uri)
        board.configure("rx")
        for element, gain in enumerate(gains):
            board.set_chan_gain(element, gain, apply_cal=False)
        board.set_beam_phase_diff(17 * 2.8125)
        board.lo = 10.525e9 + 2.2e9 + 3e6
        del board
    by_place = np.argsort(ours.places)
    losses = np.array([0, 10, 26, 0, 0, 14, 16, 0])
    ours.array.write(
        {"phase": np.array(steps)[by_place].tolist(), "attenuator": losses[by_place].tolist()}
    )
    ours.receiver._tune(10.525e9)
    assert ours.attributes() == theirs.attributes()
    assert ours.truth.codes == theirs.truth.codes == {"phase": steps, "attenuator": losses.tolist()}


@pytest.mark.parametrize("source_hz", [10.004e9, 10.4321e9, 10.525e9, 10.697e9])
def test_the_source_is_found_anywhere_in_its_band(source_hz):
    kit = Phaser().ready()
    kit.scene.source_hz, kit.scene.wander_hz = source_hz, 0
    assert kit.receiver.find_source() == pytest.approx(source_hz, abs=1e4)


def test_a_wandering_source_is_followed_and_read_as_power():
    kit = Phaser().ready()
    levels = []
    for _ in range(40):
        kit.scene.source_hz += 4e5
        levels += kit.receiver.read()
    assert not kit.receiver.has_phase and np.ptp(np.abs(levels)) < 0.01 * abs(levels[0])
    assert not kit.receiver.condition.warnings


def test_a_reference_input_gives_phase():
    kit = Phaser(reference_input=1).ready()
    [before] = kit.receiver.read()
    kit.array.write(ZEROS | {"phase": [32] * 8})
    assert kit.receiver.has_phase and kit.receiver.read()[0] / before == pytest.approx(1j, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "changes", "words"),
    [
        ({}, {"source_is_on": False}, "no source was found"),
        ({}, {"source_hz": 10.2e9}, "--tune"),
        ({"gain_db": 30}, {}, "clipping"),
    ],
)
def test_a_reading_that_would_be_wrong_is_refused(keys, changes, words):
    kit = Phaser(**keys).ready()
    vars(kit.scene).update(changes)
    with pytest.raises(FatalDeviceError, match=words):
        kit.receiver.read()


def test_a_source_that_goes_off_is_noticed():
    kit = Phaser().ready()
    kit.receiver.read()
    kit.scene.source_is_on = False
    kit.receiver.read()
    assert "only noise" in kit.receiver.condition.warnings[0]
    with pytest.raises(FatalDeviceError, match="no source"):
        for _ in range(10):
            kit.receiver.read()


@pytest.mark.slow
def test_five_commands_give_a_calibrated_sweep(cli, tmp_path):
    kit = Phaser()
    kit.scene.source_hz, kit.scene.wander_hz = 10.48e9, 2e3
    assert cli("init", "phaser").code == 0
    with TcpHost(kit.board) as board, TcpHost(kit.pluto) as pluto:
        ports, file = iter((board.port, pluto.port)), Path("bench.toml")
        file.write_text(
            re.sub(r"phaser\.local:\d+", lambda _: f"127.0.0.1:{next(ports)}", file.read_text())
        )
        assert "source is at 10.4800 GHz" in cli("check", "--bench", file, "--tune").out
        assert tomllib.loads(file.read_text())["frequency_hz"] == pytest.approx(10.48e9, abs=2e5)
        with beamctl.local_daemon(file, state_dir=tmp_path / "state") as client:
            sweep = (
                "measure",
                "--steer",
                "-60:60:4",
                "--quantizer",
                "round",
                "--url",
                client.url,
                "--json",
            )
            before = cli(*sweep).json
            assert cli("calibrate", "--url", client.url).code == 0
            after = cli(*sweep).json
    assert (before["verdict"], after["verdict"]) == ("fail", "pass")
    assert after["stray_signal_db"] < -40
