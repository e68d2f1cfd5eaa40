"""Time and memory at a usual size, and at ten times that."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measures import bench, seconds, traced

import beamctl


def compare(name, usual, work_of):
    costs = [(seconds(work := work_of(size), 3), traced(work)[1]) for size in (usual, 10 * usual)]
    shown = " -> ".join(f"{time * 1e3:.0f} ms, {mib:.1f} MiB" for time, mib in costs)
    print(f"{name} {usual:,} -> {10 * usual:,}: {shown}", flush=True)


def planning(elements):
    return partial(beamctl.plan, {"steer_deg": 20}, bench(elements, 4), quantizer="round")


def studying(trials):
    spec = {"bench": bench(64), "beam": {}, "trials": trials, "errors": {"phase_rms_deg": 5}}
    return partial(beamctl.study, spec, jobs=1)


def inspecting(folder, rows):
    angles, file = np.linspace(-90, 90, rows), Path(folder, "cut.csv")
    levels = -30 * np.abs(np.sin(angles / 9)) - angles**2 / 300
    np.savetxt(file, np.c_[angles, levels], "%.5f", ",", header="angle_deg,level_db", comments="")
    return partial(beamctl.inspect, file)


def comparing(client, samples):
    return partial(
        client.comparison, client.measure({}, angles_deg=np.linspace(-90, 90, samples))["run"]
    )


def covering(beams):
    """A line needs about one beam for each element to cover this sector."""
    return partial(beamctl.cover, bench(beams, 4), [-60, 60], quantizer="round")


def several_beams(elements):
    beams = [{"direction_deg": -25, "level_db": 0}, {"direction_deg": 20, "level_db": -6}]
    return partial(beamctl.plan, {"method": "multibeam", "beams": beams}, bench(elements, 4))


def pairing(elements):
    difference = {"taper": {"kind": "bayliss", "sidelobe_db": -25}}
    plans = [beamctl.plan(each, bench(elements, 4), quantizer="round") for each in ({}, difference)]
    return partial(beamctl.monopulse, *plans)


def raster_of(client, stops):
    angles = np.linspace(-60, 60, round(stops**0.5))
    return client.measure({}, angles_deg=angles, elevations_deg=angles)["run"]


def comparing_a_raster(client, stops):
    return partial(client.comparison, raster_of(client, stops))


def comparing_two_runs(client, stops):
    run = beamctl.Run.open(client, raster_of(client, stops))
    return partial(beamctl.compare_runs, run, run)


def gating(client, frequencies):
    run = client.measure({}, frequencies_hz=np.linspace(2e9, 4e9, frequencies))["run"]
    return beamctl.Run.open(client, run).gated


def browsing(client, runs):
    for _ in range(runs - client.runs(limit=1)[0]["id"]):
        client.measure({}, angles_deg=[0])
    return lambda: (client.runs(), client.readings(1))


if __name__ == "__main__":
    compare("plan, elements", 256, planning)
    compare("study, trials", 10_000, studying)
    with tempfile.TemporaryDirectory() as folder:
        compare("inspect, rows", 3600, partial(inspecting, folder))
    with beamctl.local_daemon(bench(16, 4, simulation={"speed": 1e9})) as client:
        compare("comparison, samples", 181, partial(comparing, client))
        compare("gating 181 stops, frequencies", 101, partial(gating, client))
        compare("list and read, stored runs", 100, partial(browsing, client))
    panel = bench([8, 8], 4, positioner={"mount": "az_over_el"}, simulation={"speed": 1e9})
    with beamctl.local_daemon(panel) as client:
        compare("comparison of a raster, stops", 1000, partial(comparing_a_raster, client))
        compare("two runs, stops", 1000, partial(comparing_two_runs, client))
    compare("cover, beams", 16, covering)
    compare("multibeam, elements", 32, several_beams)
    compare("monopulse, elements", 32, pairing)
