"""Planning and calibrating the largest arrays: `large_arrays.py [NAME ...]`."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from measures import bench, scattered, seconds

import beamctl

ERRORS = {
    "speed": 1e9,
    "gain_rms_db": 0.5,
    "phase_rms_deg": 20,
    "bit_phase_rms_deg": 2,
    "bit_gain_rms_db": 0.1,
    "noise_db": -40,
}


def figures():
    for name, keys in (
        ("128 x 128", bench([128, 128], 4)),
        ("8,192 irregular", scattered(128, 64, 4)),
    ):
        work = partial(beamctl.plan, {"steer_deg": [20, 30]}, keys, quantizer="round")
        print(f"a plan of {name}, ideal and rounded: {seconds(work, 3):.2f} s")


def convex():
    for name, side, keys in (
        ("16 x 16", 16, bench([16, 16])),
        ("32 x 32", 32, bench([32, 32])),
        ("1,024 irregular", 32, scattered(32, 32)),
    ):
        beam = {"method": "convex", "steer_deg": [20, 30], "min_efficiency": 0.7}
        started = time.perf_counter()
        plan = beamctl.plan(beam | {"sidelobes": [{"outside_radius": 3.2 / side}]}, keys)
        print(
            f"convex, {name}: {time.perf_counter() - started:.1f} s; {plan.ideal.metrics.summary}"
        )


def calibrations():
    """Each has a process of its own, so that its peak of memory is its own."""
    for side, deep in ((16, True), (32, True), (64, False)):
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(calibration, side, deep).result())


def calibration(side, deep):
    began = {}
    with beamctl.local_daemon(bench([side, side], 4, simulation=ERRORS)) as client:
        started = time.perf_counter()
        result = client.calibrate(
            deep=deep, progress=lambda stage, *_: began.setdefault(stage, time.perf_counter())
        )
        total = time.perf_counter() - started
    assert result["trusted"], result["warnings"]
    readings_s = began["fitting"] - began["calibrating"]
    mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{'deep' if deep else 'basic'} calibration of {side**2:,}: {total - readings_s:.1f} s of "
        f"computing, {readings_s:.1f} s for {result['readings']:,} readings, {mib:.0f} MiB"
    )


if __name__ == "__main__":
    for each in (calibrations, figures, convex):
        if each.__name__ in sys.argv[1:] or not sys.argv[1:]:
            each()
