"""What a daemon must remember: where a table was left, and a receiver's state."""

from contextlib import contextmanager

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost
from support import fast_bench

BEAM, QUICK = {"steer_deg": 0}, {"quantizer": "round"}


class Instant:
    """A clock by which an emulated table has always had time to arrive."""

    time_s = 0.0

    def now(self):
        self.time_s += 100
        return self.time_s

    def sleep(self, seconds, spent_s=0):
        pass


@contextmanager
def real_bench(positioner):
    keys = fast_bench(
        4,
        4,
        beamformer={"bridge": "serprog"},
        receiver={"family": "rohde_schwarz"},
        positioner=positioner | {"settle_s": 0},
    )
    truth = SimulatedBench(read_bench(keys), Instant())
    with (
        PtyHost(truth.emulators["beamformer"]) as array,
        TcpHost(truth.emulators["receiver"]) as receiver,
        PtyHost(truth.emulators["positioner"]) as table,
    ):
        keys["beamformer"]["port"], keys["positioner"]["port"] = array.port, table.port
        keys["receiver"]["resource"] = receiver.visa_resource
        yield keys, truth


@pytest.mark.parametrize(
    "positioner", [{"driver": "grbl"}, {"driver": "ets_lindgren", "model": "2005"}]
)
@pytest.mark.slow
def test_a_zero_that_has_moved_is_asked_about_before_any_run(positioner, tmp_path):
    with real_bench(positioner) as (keys, truth):
        for angle in (20, 30):
            # The controller runs on, so a new daemon has nothing to ask.
            with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
                client.measure(BEAM, angles_deg=[angle], **QUICK)
        truth.emulators["positioner"].reset()
        with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
            for ask in (lambda: client.measure(BEAM, angles_deg=[10], **QUICK), client.calibrate):
                with pytest.raises(
                    beamctl.InputError, match=r"left at 30 and now reads 0.*--zeroed"
                ):
                    ask()
            assert (len(client.runs()), truth.turntable.angle_deg) == (2, 30)
            truth.turntable.move_to(0)
            truth.emulators["positioner"].reset()
            client.measure(BEAM, angles_deg=[10], zeroed=True, **QUICK)
            client.measure(BEAM, angles_deg=[15], **QUICK)
            assert truth.turntable.angle_deg == 15


def test_a_run_records_the_correction_and_warns_of_its_loss(tmp_path):
    with (
        real_bench({"driver": "grbl"}) as (keys, truth),
        beamctl.local_daemon(keys, state_dir=tmp_path) as client,
    ):
        analyser = truth.emulators["receiver"]
        analyser.numbers |= {"start": 2.9e9, "stop": 3.1e9}
        analyser.choices["correction"], analyser.calibrated_hz = "1", (2.9e9, 3.1e9)
        inside, outside = (
            client.measure(BEAM, angles_deg=[0], frequencies_hz=[each], **QUICK)
            for each in (3e9, 3.2e9)
        )
        runs = [client.run(each["run"]) for each in (inside, outside)]
    assert [each["setup"]["correction"] for each in runs] == ["on (CAL)", "off"]
    assert not inside["warnings"] and "dropped its correction" in outside["warnings"][0]
    assert "dropped its correction" in runs[1]["events"][0]["message"]
