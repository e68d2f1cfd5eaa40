"""Memory and responsiveness with large runs: `large_runs.py [NAME ...]`. It needs Linux."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
from measures import bench

import beamctl
from beamctl.config.bench import read_bench
from beamctl.lab.measuring import set_up_run
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import wire_station
from beamctl.planning import planned_beam
from beamctl.store.database import Database
from beamctl.store.runs import RunStore

BEAMCTL = [sys.executable, "-m", "beamctl"]
PEAK = "import atexit, sys; atexit.register(lambda: print(open('/proc/self/status').read())); "


def peak_mib(status):
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


@contextmanager
def served(keys, folder):
    """Gives a client, and a function for the daemon's greatest resident memory so far."""
    (file := Path(folder, "bench.json")).write_text(json.dumps(keys))
    options = ["--bench", file, "--port", "0", "--state-dir", folder, "--json"]
    with subprocess.Popen([*BEAMCTL, "serve", *options], stdout=subprocess.PIPE) as daemon:
        try:
            with beamctl.Client(json.loads(daemon.stdout.readline())["url"]) as client:
                yield client, lambda: peak_mib(Path(f"/proc/{daemon.pid}/status").read_text())
        finally:
            daemon.terminate()


@contextmanager
def polling(url):
    """Gives a list that fills with the time that each `status` took."""
    times, ending = [], threading.Event()

    def poll():
        with beamctl.Client(url) as client:
            while not ending.wait(0.05):
                started = time.perf_counter()
                client.status()
                times.append(time.perf_counter() - started)

    (thread := threading.Thread(target=poll)).start()
    try:
        yield times
    finally:
        ending.set()
        thread.join()


def in_a_script(label, code, url):
    started = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", f"{PEAK}import beamctl; client = beamctl.Client(); {code}"],
        env=os.environ | {"BEAMCTL_URL": url},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
    print(f"  {label}: {time.perf_counter() - started:.0f} s, {peak_mib(output)} MiB", flush=True)


def steered(count):
    return [{"steer_deg": angle} for angle in np.linspace(-45, 45, count)]


def store_run(keys, folder, beams, angles, frequencies):
    """Records made-up readings as a run would, since the simulator would take an hour over them."""
    with ExitStack() as stack:
        station = wire_station(read_bench(keys), stack)
        request = MeasureRequest(
            angles_deg=np.linspace(-90, 90, angles).tolist(),
            frequencies_hz=np.linspace(2.9e9, 3.1e9, frequencies).tolist(),
        )
        plans = [
            planned_beam(beamctl.plan(each, keys, quantizer="round")) for each in steered(beams)
        ]
        setup = set_up_run(station, request, plans)
    store, rng = RunStore(Database.for_daemon(Path(folder))), np.random.default_rng(0)
    fields = setup.predict(setup.stops, 3e9)
    with store.recording(run := store.begin(setup, None, None)) as recorder:
        for stop, beam in np.ndindex(fields.shape):
            noise = rng.normal(0, 0.01, (frequencies, 1, 2)) @ [1, 1j]
            recorder.sample(stop, beam, setup.stops[stop], fields[stop, beam] + noise)
    store.finish(run, "complete")


def wide():
    print("256 elements x 64 beams x 401 frequencies, at one angle:")
    sweep = {"angles_deg": [0], "frequencies_hz": np.linspace(2.9e9, 3.1e9, 401)}
    with tempfile.TemporaryDirectory() as folder, served(bench(256, 4), folder) as (client, peak):
        with polling(client.url) as times:
            client.comparison(client.measure(*steered(64), quantizer="round", **sweep)["run"])
        aborts = []
        for delay in np.linspace(0, 2, 9):
            client.measure(*steered(64), quantizer="round", wait=False, **sweep)
            time.sleep(delay)
            started = time.perf_counter()
            client.abort()
            aborts.append(time.perf_counter() - started)
        print(
            f"  daemon {peak()} MiB; slowest status {max(times):.2f} s, abort {max(aborts):.2f} s"
        )


def million():
    print("Reading back 10 beams x 250 angles x 401 frequencies:")
    with tempfile.TemporaryDirectory() as folder:
        store_run(bench(16, 4), folder, 10, 250, 401)
        with served(bench(16, 4), folder) as (client, peak):
            in_a_script("as lists", "client.readings(1)", client.url)
            in_a_script("as a Run", "beamctl.Run.open(client).predicted", client.url)
            print(f"  daemon {peak()} MiB")


def largest():
    print("20 million readings: 28 beams x 356 angles x 2,001 frequencies:")
    with tempfile.TemporaryDirectory() as folder:
        store_run(bench(16, 4), folder, 28, 356, 2001)
        print(f"  stored in {Path(folder, 'beamctl.sqlite').stat().st_size >> 20} MiB of disk")
        with served(bench(16, 4), folder) as (client, peak), polling(client.url) as times:
            in_a_script("compared", "client.comparison(1)", client.url)
            for suffix in ("npz", "mat", "csv", "json"):
                code = f"beamctl.export(beamctl.Run.open(client), '{folder}/run.{suffix}').unlink()"
                in_a_script(f"exported as .{suffix}", code, client.url)
            print(f"  daemon {peak()} MiB; slowest status {max(times):.2f} s")


def request():
    print("A request of 1,024 beams, each of 1,024 weights:")
    beams = [{"method": "weights", "weights": [[0.123, 0.456]] * 1024}] * 1024
    body = json.dumps({"beams": beams}, separators=",:")
    with tempfile.TemporaryDirectory() as folder, served(bench(1024, 4), folder) as (client, peak):
        with polling(client.url) as times:
            headers = {"Content-Type": "application/json"}
            url = f"{client.url}/v1/measure"
            reply = httpx.post(url, content=body, headers=headers, timeout=60, trust_env=False)
        reply.raise_for_status()
        print(f"  {len(body) >> 20} MiB; daemon {peak()} MiB; slowest status {max(times):.2f} s")


if __name__ == "__main__":
    for each in (wide, million, largest, request):
        if each.__name__ in sys.argv[1:] or not sys.argv[1:]:
            each()
