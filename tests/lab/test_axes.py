"""The one measuring loop and the store, on two axes and two channels, with drivers of its own."""

from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.config.instruments import Choice
from beamctl.lab.measuring import reopen_run, set_up_run, take_samples
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import Station
from beamctl.model.progress import silent
from beamctl.planning import planned_beam
from beamctl.store.database import Database
from beamctl.store.runs import RunStore
from beamctl_drivers import Driver
from beamctl_drivers.clock import SimulatedClock
from support import fast_bench, plain_sum

MOUNT = {"mount": "az_over_el", "elevation": {"driver": "rotctld"}}
KEYS = fast_bench([3, 2], 4, attenuator=None, positioner=MOUNT)
TILT = "positioner.elevation"
CODES = [[0, 1, 2, 3, 4, 5], [5, 0, 9, 0, 2, 0]]


class Device:
    acknowledgement, has_phase, is_absolute, channel_names = "", True, True, ("v", "h")
    angle, stopped, codes, bad_sweeps = 0.0, False, None, 0

    def connect(self):
        return "fake"

    def move_to(self, angle_deg, checkpoint):
        self.angle = angle_deg + 0.01
        return self.angle

    def stop(self):
        self.stopped = True

    def write(self, codes):
        self.codes = codes["phase"]

    def confirm(self, *_):
        pass

    configure = set_rf = restore = make_safe = confirm


@pytest.fixture
def station():
    """Each reading spells out where the axes stood, the beam, the frequency and the channel."""
    bench = read_bench(KEYS)
    devices = {role: Device() for role in ("beamformer", "receiver", "positioner", TILT)}

    def read():
        if devices["receiver"].bad_sweeps:
            devices["receiver"].bad_sweeps -= 1
            return [np.nan] * 4
        place = devices["positioner"].angle + 1j * devices[TILT].angle
        beam = CODES.index(devices["beamformer"].codes)
        return [place + 100 * beam + 1000 * at + 1e4j * own for at in (0, 1) for own in (0, 1)]

    devices["receiver"].read = read
    chosen = {
        role: Choice(Driver(type(each.settings), lambda *_, own=devices[role]: own), each.settings)
        for role, each in bench.instruments.chosen.items()
    }
    instruments = replace(bench.instruments, chosen=chosen)
    return Station(replace(bench, instruments=instruments), devices, SimulatedClock())


def begin(station, store):
    beams = [
        planned_beam(beamctl.plan({"method": "codes", "phase_codes": each}, KEYS)) for each in CODES
    ]
    request = MeasureRequest(
        angles_deg=[0, 30, 60],
        elevations_deg=[-10, 20],
        frequencies_hz=[3e9, 3.3e9],
        reference_every=4,
    )
    return store.begin(set_up_run(station, request, beams), None, None)


def test_a_raster_on_two_channels_is_aborted_resumed_and_read_back(station, tmp_path):
    def abort_in_mid_stop(stage, done, total):
        if done == 6:
            raise beamctl.AbortedError

    store = RunStore(Database.for_daemon(tmp_path))
    with pytest.raises(beamctl.AbortedError):
        take_samples(station, store, begin(station, store), abort_in_mid_stop)
    assert all(each.device.stopped for each in station.positioners.values())
    assert beamctl.Run.open(tmp_path).readings.shape == (3, 2, 2, 2)
    station.receiver.device.bad_sweeps = 2
    reopen_run(station, store, 1, zeroed=False)
    take_samples(station, store, 1, silent)

    run = beamctl.Run.open(tmp_path)
    line = run.sel(elevation_deg=20, beam=1, frequency_hz=3.3e9, channel="h")
    azimuths = np.array([0.01, 30.01, 60.01])
    azimuths = azimuths[::-1]  # The second row is measured on the way back.
    assert line.readings == pytest.approx(azimuths + 20.01j + 100 + 1000 + 1e4j)
    assert line.reached["elevation_deg"].tolist() == [20.01] * 3
    u, v = np.cos(np.radians(20.01)) * np.sin(np.radians(azimuths)), np.sin(np.radians(20.01))
    places = [(0.55 * x, 0.55 * y) for y in (-0.5, 0.5) for x in (-1, 0, 1)]
    weights = np.exp(2j * np.pi * np.array(CODES[1]) / 16)
    assert line.predicted == pytest.approx(plain_sum(places, weights, u, v))
    whole = run.to_dict()
    last = {key: values[-1] for key, values in whole["readings"].items()}
    assert (last["angle_deg"], last["elevation_deg"], last["channel"]) == (0.01, 20.01, "h")
    assert sum("finite numbers" in each["message"] for each in whole["events"]) == 2
    tables = [beamctl.export(each, tmp_path / "a.csv").read_text() for each in (run, whole)]
    assert tables[0] == tables[1]
    with pytest.raises(beamctl.InputError, match="one line of stops"):
        run.plot()


def test_an_axis_that_the_bench_lacks_is_refused(station):
    with pytest.raises(
        beamctl.InputError, match="rolls_deg: this bench moves in azimuth and elevation"
    ):
        set_up_run(station, MeasureRequest(rolls_deg=[0, 90]), [])
