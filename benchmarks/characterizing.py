"""A characterization's accuracy against its sweeps, and the cost of fitting and of planning.

With a path as its argument, it draws the curve there.
"""

import resource
import sys
import time
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measures import bench, ratio

import beamctl
from beamctl.config.bench import read_bench
from beamctl.report import figures
from beamctl.simulation.physics import Physics

ERRORS = {
    "speed": 1e9,
    "gain_rms_db": 1,
    "phase_rms_deg": 30,
    "bit_phase_rms_deg": 3,
    "attenuator_deg_per_db": 0.4,
    "coupling_db": -14,
    "leakage_db": -35,
    "offset_m": [0.02, 0, 0.08],
}
REAL_LAB = {
    "state_phase_rms_deg": 3,
    "state_gain_rms_db": 0.4,
    "compression_db": 0.5,
    "edge_db": -22,
    "tilt_deg": [1.2, 0, 0],
    "play_deg": 0.2,
    "cable_flex_deg": 4,
    "warming_db": -0.5,
    "warming_deg": 10,
    "echoes": [
        {"level_db": -22, "azimuth_deg": -48, "elevation_deg": 0, "extra_m": 2},
        {"level_db": -26, "azimuth_deg": 10, "elevation_deg": -50, "extra_m": 1},
    ],
}
EFFORTS, SEEDS = (0.25, 0.4, 0.55, 0.75, 1, 2), range(3)


def room(elements, noise_db, seed, distance_m=2.0):
    return bench(
        elements,
        4,
        element={"pattern": "cosine"},
        positioner={} if isinstance(elements, int) else {"mount": "az_over_el"},
        range={"distance_m": 1.05 * distance_m},
        simulation=ERRORS | {"noise_db": noise_db, "seed": seed, "probe_distance_m": distance_m},
    )


def far_error_db(keys, calibration):
    """The RMS error of a Taylor beam's far field, below its peak."""
    beam = {"steer_deg": 25, "taper": {"kind": "taylor", "sidelobe_db": -30}}
    plan = beamctl.plan(beam, keys, calibration=calibration, quantizer="round")
    loaded, angles = read_bench(keys), np.arange(-80, 81, 2.0)
    alone = {"probe_distance_m": None, "echoes": (), "leakage_db": None}
    far = Physics(loaded.array, loaded.keys.simulation.model_copy(update=alone))
    codes = {"phase": plan.quantized.phase_codes, "attenuator": plan.quantized.attenuator_codes}
    true = np.abs([far.field(codes, 3e9, each) for each in angles])
    predicted = np.abs(plan.predicted().cut(angles))
    predicted *= predicted @ true / (predicted @ predicted)
    return 20 * np.log10(np.sqrt(np.mean((predicted - true) ** 2)) / true.max())


def curve(noise_db):
    """Rows of sweeps for each element and the median error, which is NaN if most fits failed."""
    for effort in EFFORTS:
        errors = []
        for keys in (room(16, noise_db, seed) for seed in SEEDS):
            with beamctl.local_daemon(keys) as client:
                result = client.characterize(effort=effort)
            errors.append(far_error_db(keys, result) if result["trusted"] else np.inf)
        yield result["readings"] / 16, np.nan_to_num(np.median(errors), posinf=np.nan)


def fitting(name, keys):
    """Counts the fits of both passes, and not the sweeps between them."""
    marks = []
    with beamctl.local_daemon(keys) as client:
        result = client.characterize(progress=lambda stage, *_: marks.append((stage, time.time())))
    marks.append(("done", time.time()))
    took = sum(end - start for (stage, start), (_, end) in pairwise(marks) if stage == "fitting")
    mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{name}, {result['stops']} stops and {result['readings']} sweeps: fitted in {took:.0f} s "
        f"and {mib:.0f} MiB, to {far_error_db(keys, result):.1f} dB; floor {result['floor_db']:.1f}"
    )
    return result


def in_a_real_lab(keys):
    """A tape measure is 1% out."""
    distance_m = 1.01 * keys["simulation"]["probe_distance_m"]
    return keys | {"simulation": keys["simulation"] | REAL_LAB, "range": {"distance_m": distance_m}}


def planning(name, keys, calibration):
    """Against the same beam on the same bench with no calibration. Reading that is included."""
    taylor = {"steer_deg": 25, "taper": {"kind": "taylor", "sidelobe_db": -30}}
    for label, beam, quantizer in (
        ("Taylor, searched", taylor, "search"),
        ("Taylor, rounded", taylor, "round"),
        ("a null", {"steer_deg": 10, "nulls": [{"direction_deg": 40}]}, "search"),
    ):
        ideal = partial(beamctl.plan, beam, keys, quantizer=quantizer)
        own_s, _, times = ratio(partial(ideal, calibration=calibration), ideal)
        print(f"planning on {name}, {label}: {own_s:.2f} s, {times:.1f}x")


if __name__ == "__main__":
    fitting("12 in a real lab", in_a_real_lab(room(12, -45, 0)))
    panel = room([16, 16], -40, 0, 3.0)
    planning("16 x 16", panel, fitting("16 x 16", panel))
    fitting("16 x 16 in a real lab", in_a_real_lab(panel))
    for name, keys in (("16", room(16, -40, 0)), ("6 x 6", room([6, 6], -40, 0, 1.5))):
        with beamctl.local_daemon(keys) as client:
            planning(name, keys, client.characterize())
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for noise_db, color, mark in zip((-20, -35, -50), figures.PALETTE, "os^", strict=False):
        sweeps, errors = np.transpose(list(curve(noise_db)))
        print(
            f"noise at {noise_db} dB:",
            *(f"{s:.0f}N {e:.1f};" for s, e in zip(sweeps, errors, strict=True)),
        )
        axes.semilogx(sweeps, errors, marker=mark, color=color, label=f"−{-noise_db} dB")
    axes.set_xticks([15, 25, 50, 100], ["15", "25", "50", "100"])
    axes.minorticks_off()
    figure.legend(title="Noise, from\none element", frameon=False, loc="outside right upper")
    figures.style(axes, "Sweeps for each element", "Far-field error (dB from the peak)")
    if sys.argv[1:]:
        Path(sys.argv[1]).write_bytes(figures.render(figure, "png", 110))
