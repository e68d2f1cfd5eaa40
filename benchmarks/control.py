"""The daemon's own cost, against emulators that take real time: `control.py [NAME ...]`."""

import compileall
import itertools
import json
import math
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import serial
from measures import bench, seconds

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.clock import REAL_CLOCK
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost

BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
BYTE_S = 10 / 115_200
# The emulated analyser's overhead, and its time for a point at 1 kHz.
SWEEP_S, POINT_S = 0.004, 0.001
# What a bench gives its turntable to stop swaying, unless told otherwise.
SETTLE_S = 0.1


@contextmanager
def emulated(elements, **tables):
    """A bench's keys, with its instruments in this process: real ones take none of the daemon's."""
    keys = bench(elements, 4, **tables)
    emulators = SimulatedBench(read_bench(keys), REAL_CLOCK).emulators
    with (
        PtyHost(emulators["beamformer"]) as array,
        TcpHost(emulators["receiver"]) as analyser,
        TcpHost(emulators["positioner"]) as table,
    ):
        yield keys | {
            "beamformer": {"port": array.port},
            "receiver": {"resource": analyser.visa_resource},
            "positioner": keys.get("positioner", {}) | {"address": f"127.0.0.1:{table.port}"},
        }


@contextmanager
def served(elements, **tables):
    with tempfile.TemporaryDirectory() as folder, emulated(elements, **tables) as keys:
        file = Path(folder, "bench.json")
        file.write_text(json.dumps(keys))
        options = ["--bench", file, "--port", "0", "--state-dir", folder, "--json"]
        with subprocess.Popen(
            [BEAMCTL, "serve", *options], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as daemon:
            try:
                with beamctl.Client(json.loads(daemon.stdout.readline())["url"]) as client:
                    yield client
            finally:
                daemon.terminate()


def line_s(elements):
    """Nine bits an element, the Bus Pirate's five-byte command, and its reply."""
    return (math.ceil(9 * elements / 8) + 6) * BYTE_S


def beams(count):
    return [{"steer_deg": angle} for angle in np.linspace(-45, 45, count)]


def switching():
    for elements in (16, 64, 256):
        with served(elements) as client:
            client.create_codebook("scan", beams(4), quantizer="round")
            client.apply({}, quantizer="round")  # The daemon's planner has now finished loading.
            entries = itertools.cycle(range(4))
            taken = seconds(lambda at=entries: client.apply(codebook="scan", entry=next(at)), 500)
        line, bare = line_s(elements), bare_exchange_s(elements)
        print(
            f"switch, {elements} elements: {taken * 1e3:.1f} ms; line {line * 1e3:.1f} ms; "
            f"{taken / line:.2f}x; {(taken - bare) * 1e3:.1f} ms more than bare pyserial"
        )


@contextmanager
def bare_switch(elements):
    """Gives the bench's keys, and a function that exchanges one frame with no beamctl."""
    size = math.ceil(9 * elements / 8)
    frame = struct.pack(">BHH", 4, size, 0) + bytes(size)
    with emulated(elements) as keys, serial.Serial(keys["beamformer"]["port"], timeout=2) as port:
        port.write(bytes(20) + b"\x01\x8a")
        assert port.read(10) == b"BBIO1SPI1\x01"
        yield keys, lambda: (port.write(frame), port.read(1))


def bare_exchange_s(elements):
    with bare_switch(elements) as (_, switch):
        return seconds(switch, 200)


def bare_samples_s(count, points):
    """The least that any program must do for each sample: switch, and wait for a sweep."""
    with bare_switch(16) as (keys, switch):
        _, host, port, _ = keys["receiver"]["resource"].split("::")
        with socket.create_connection((host, int(port)), 2) as analyser:
            analyser.sendall(f"SENS1:SWE:POIN {points};:SENS1:BAND {1 / POINT_S:g}\n".encode())
            started = time.perf_counter()
            for _ in range(count):
                switch()
                analyser.sendall(b"SENS1:SWE:MODE SING;*OPC?\n")
                assert float(analyser.recv(16)) == 1
            return time.perf_counter() - started


def runs():
    for points in (21, 1):
        run(points)


def run(points):
    with served(16) as client:
        client.create_codebook("scan", beams(16), quantizer="round")
        client.measure({}, angles_deg=[-90])
        started = time.perf_counter()
        client.measure(codebook="scan", frequencies_hz=np.linspace(2.9e9, 3.1e9, points))
        taken = time.perf_counter() - started
    turning = 180 / 6 + 181 * SETTLE_S
    own = turning + 16 * 181 * (line_s(16) + SWEEP_S + points * POINT_S)
    bare = turning + bare_samples_s(16 * 181, points)
    print(
        f"16 x 181 x {points}: {taken:.1f} s; instruments {own:.1f} s, {taken / own:.3f}x; "
        f"a bare script {bare:.1f} s, {taken / bare:.3f}x"
    )


def raster():
    """Two axes that move together, in 2° steps, with one beam and with four."""
    azimuths, elevations = np.arange(-20, 21, 2), np.arange(-10, 11, 2)
    stops = len(azimuths) * len(elevations)
    for count in (1, 4):
        with served([4, 4], positioner={"mount": "az_over_el"}) as client:
            client.create_codebook("scan", beams(count), quantizer="round")
            client.measure({}, angles_deg=azimuths[:1], elevations_deg=elevations[:1])
            started = time.perf_counter()
            client.measure(codebook="scan", angles_deg=azimuths, elevations_deg=elevations)
            taken = time.perf_counter() - started
        own = (stops - 1) * (2 / 6 + SETTLE_S) + stops * count * (line_s(16) + SWEEP_S + POINT_S)
        print(
            f"{count} x {stops} stops: {taken:.1f} s; instruments {own:.1f} s, {taken / own:.3f}x"
        )


def start_up():
    def command_s(*command):
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 11)

    compileall.compile_dir(Path(beamctl.__file__).parent, quiet=1)  # As pip does on installing.
    bare = command_s(sys.executable, "-c", "pass")
    with served(16) as client:
        for arguments in (["--help"], ["status", "--url", client.url]):
            print(f"{arguments[0]}: {command_s(BEAMCTL, *arguments) - bare:.2f} s over bare Python")


def crowd(clients=50, rounds=100):
    """Each client polls five times a second. Every abort ends a synthesis and a measurement."""
    stopping, aborts = threading.Event(), []

    def poll(index):
        times = []
        with beamctl.Client(client.url) as own:
            time.sleep(0.2 * index / clients)
            while not stopping.wait(0.2):
                times.append(timed(own.status))
        return times

    def timed(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    slow = {"beam": {"method": "phase_only", "sidelobes": [{"outside_radius": 0.02}]}}
    with served(256) as client, ThreadPoolExecutor(clients) as pool:
        client.create_codebook("scan", beams(4), quantizer="round")
        polls = [pool.submit(poll, index) for index in range(clients)]
        try:
            for _ in range(rounds):
                client.measure(codebook="scan", angles_deg=np.arange(0, 90, 0.1), wait=False)
                client._http.json("POST", "/plan", slow)
                time.sleep(1)
                assert {"measure", "plan"} <= {job["kind"] for job in client.status()["jobs"]}
                aborts.append(timed(lambda: client._http.json("POST", "/abort")))
        finally:
            stopping.set()
        statuses = [each for own in polls for each in own.result()]
    for name, times in (("status", statuses), ("abort", aborts)):
        print(f"{name} in a crowd: p99 {np.percentile(times, 99) * 1e3:.0f} ms of {len(times)}")


if __name__ == "__main__":
    for each in (switching, runs, raster, start_up, crowd):
        if each.__name__ in sys.argv[1:] or not sys.argv[1:]:
            each()
