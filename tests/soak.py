"""A real daemon against faulty emulators, killed again and again: `python tests/soak.py`.

Every stored reading is then held to the emulators' truth for its own beam, stop, frequency and
port.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.clock import REAL_CLOCK
from beamctl_drivers.emulators.faults import FaultyEmulator
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost

TIMEOUT_S, HANG_S = 0.15, 120
BEAMS = [{"steer_deg": angle} for angle in (-25, 4, 33)]
STOPS = {"angles_deg": range(-45, 46, 9), "elevations_deg": [-10, 5, 20]}
SWEEP = STOPS | {"frequencies_hz": [2.9e9, 3.1e9], "quantizer": "round"}
PORTS, MOUNT = {"channels": {"v": "S21", "h": "S31"}}, {"mount": "az_over_el"}
ARRAY = {
    "frequency_hz": 3e9,
    "array": {"elements": [4, 2], "spacing_wavelengths": 0.5},
    "phase_shifter": {"bits": 5},
    "attenuator": {"bits": 5, "step_db": 0.5},
    "simulation": {
        "gain_rms_db": 1,
        "phase_rms_deg": 20,
        "turntable_deg_per_s": 5000,
        "slant_deg": 20,
    },
}


class Soak:
    def __init__(self, folder, seed, stack):
        self.folder, self.random = folder, random.Random(seed)
        self.truth = SimulatedBench(
            read_bench(ARRAY | {"receiver": PORTS, "positioner": MOUNT}, simulate=True), REAL_CLOCK
        )
        self.faulty = {
            role: FaultyEmulator(each, seed + index, 0, 2 * TIMEOUT_S)
            for index, (role, each) in enumerate(self.truth.emulators.items())
        }
        serial = stack.enter_context(PtyHost(self.faulty["beamformer"], folder / "tty"))
        vna, table = (
            stack.enter_context(TcpHost(self.faulty[role])) for role in ("receiver", "positioner")
        )
        quick = {"timeout_s": TIMEOUT_S}
        tables = {
            "beamformer": quick | {"port": serial.port, "boot_s": 2},
            "receiver": quick | PORTS | {"resource": vna.visa_resource, "if_bandwidth_hz": 1e5},
            "positioner": quick
            | MOUNT
            | {"address": f"127.0.0.1:{table.port}", "settle_s": 0, "stall_s": 1},
            "recovery": {"attempts": 20, "pause_s": 0},
        }
        (folder / "bench.json").write_text(json.dumps(ARRAY | tables))
        self.process = self.client = self.run = None
        self.stalls, self.promised, self.usage = 0, Counter(), []
        stack.callback(self.kill)

    @property
    def faults(self):
        return sum((each.injected for each in self.faulty.values()), Counter(stalled=self.stalls))

    def set_rate(self, rate):
        for each in self.faulty.values():
            each.rate = rate

    def start(self):
        self.set_rate(0)
        time.sleep(3 * TIMEOUT_S)  # A late reply may still be on its way.
        before = self.truth.true_axes()
        command = [
            "serve",
            "--bench",
            "bench.json",
            "--port",
            "0",
            "--state-dir",
            "state",
            "--json",
        ]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "beamctl", *command],
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        self.client = beamctl.Client(json.loads(self.process.stdout.readline())["url"])
        assert self.truth.true_axes() == before, "the table moved by itself"
        for run, count in self.promised.items():
            assert self.client.run(run)["samples_taken"] >= count, "a committed sample was lost"
        self.set_rate(0.01)

    def kill(self):
        if self.process is not None:
            with self.process, self.client:
                self.process.kill()

    def work(self, samples=None):
        """Goes on with the open run, or a new one, until it ends or has that many more samples."""
        newest = self.client.runs(limit=1)
        if newest and newest[0]["state"] != "complete":
            job, start = self.client.resume(newest[0]["id"], wait=False), newest[0]["samples_taken"]
        else:
            job, start = self.client.measure(*BEAMS, **SWEEP, wait=False), 0
        table = self.random.choice(list(self.truth.turntables.values()))
        stall_at = self.random.randrange(300) if samples is None else None
        deadline, resets = time.monotonic() + HANG_S, self.faulty["positioner"].injected["reset"]
        with closing(self.client.events(job)) as events:
            for job in events:
                assert time.monotonic() < deadline, "the daemon hangs"
                if job["run"] and job["progress"] and job["progress"]["stage"] == "measuring":
                    done = self.promised[job["run"]] = job["progress"]["done"]
                    if samples is not None and done >= start + samples:
                        return
                    if stall_at is not None and done >= stall_at:
                        table.jammed = True
        jammed, table.jammed = table.jammed, False
        if job["error"]:
            # A controller that resets in mid-move stops short, which is a stall too.
            assert jammed or self.faulty["positioner"].injected["reset"] > resets, job["error"]
            assert "came no closer" in job["error"]["message"], job["error"]
            self.stalls += jammed
        self.usage.append(self.resources())

    def resources(self):
        """Resident MiB and open files."""
        root = Path(f"/proc/{self.process.pid}")
        return int((root / "statm").read_text().split()[1]) / 256, len(
            list((root / "fd").iterdir())
        )

    def verify(self):
        physics, checked = self.truth.physics, 0
        for summary in self.client.runs(limit=10_000):
            setup = self.client.run(summary["id"])["setup"]
            columns = self.client.readings(summary["id"])
            rows = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
            assert summary["state"] == "complete"
            assert len(rows) == len(BEAMS) * len(setup["stops"]["azimuth"]) * 4 == 396
            for row in rows:
                stop = {axis: values[row["stop"]] for axis, values in setup["stops"].items()}
                codes, hertz = setup["beams"][row["beam"]]["setting"]["codes"], row["frequency_hz"]
                [field] = physics.received(codes, [hertz], physics.room.paths(stop), row["channel"])
                error = complex(row["measured_re"], row["measured_im"]) - physics.reading(
                    field, hertz, 0
                )
                assert abs(error) < 1e-12, row
                assert all(abs(row[f"{axis}_deg"] - at) <= 0.05 for axis, at in stop.items()), row
            checked += len(rows)
        return checked


def soak(faults, kills, seed=0):
    """One daemon first takes all the faults, so that a leak would show. Then come the kills."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        rig = Soak(Path(folder), seed, stack)
        rig.start()
        while rig.faults.total() < faults:
            rig.work()
        usage = rig.usage[min(2, len(rig.usage) - 1)], rig.usage[-1]
        for _ in range(kills):
            rig.work(samples=rig.random.randrange(25))
            time.sleep(rig.random.uniform(0, 0.05))
            rig.kill()
            rig.start()
        while rig.client.runs(limit=1)[0]["state"] != "complete":
            rig.work()
        return {
            "faults": dict(rig.faults),
            "kills": kills,
            "readings_checked": rig.verify(),
            "resident_mib": [round(each[0], 1) for each in usage],
            "open_files": [each[1] for each in usage],
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    print(json.dumps(soak(**vars(parser.parse_args())), indent=1))
