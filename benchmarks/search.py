"""The code search against rounding: `python benchmarks/search.py [DATA]`.

DATA is a folder of measured shifters, for the cases on real tables.
"""

import sys
import time
from pathlib import Path

import numpy as np
from measures import bench

import beamctl

ANGLES = (7, 13, 23, 37, 41)
TAYLOR = {"kind": "taylor", "sidelobe_db": -35, "nbar": 5}


def case(name, beams, keys, summary=np.mean):
    started = time.perf_counter()
    plans = [beamctl.plan(beam, keys) for beam in beams]
    seconds = (time.perf_counter() - started) / len(plans)
    parts = []
    for stage in ("rounded", "quantized"):
        outcomes = [getattr(plan, stage) for plan in plans]
        parts.append(f"{stage} {summary([each.metrics.sidelobe_db for each in outcomes]):.1f} dB")
        if outcomes[0].checks:
            worst = [max(check.value for check in each.checks) for each in outcomes]
            parts[-1] += f" ({outcomes[0].checks[0].key} {summary(worst):.2f} dB)"
    print(f"{name}: {', '.join(parts)}; {seconds:.1f} s a beam", flush=True)


def null_beams():
    rng = np.random.default_rng(0)
    for _ in range(10):
        u0 = rng.uniform(-0.4, 0.4)
        sines = u0 + np.array(
            [0, rng.uniform(0.2, 0.5), -rng.uniform(0.2, 0.35), -rng.uniform(0.4, 0.55)]
        )
        steer, *nulls = np.degrees(np.arcsin(sines))
        yield {
            "steer_deg": steer,
            "taper": {"kind": "taylor", "sidelobe_db": -25},
            "nulls": [{"direction_deg": angle, "depth_db": -65} for angle in nulls],
        }


def real_table(name, folder, frequency_hz, ideal, nominal_codes):
    """`nominal_codes` turns an ideal shifter's codes into the real device's, as its maker would."""
    beams = [{"steer_deg": angle, "taper": TAYLOR} for angle in ANGLES]
    real = beamctl.load_bench(
        bench(32, 4, phase_shifter={"states": str(folder)}, frequency_hz=frequency_hz)
    )
    levels = []
    for beam in beams:
        assumed = beamctl.plan(
            beam, bench(32, 4, phase_shifter=ideal, frequency_hz=frequency_hz)
        ).quantized
        codes = {
            "phase_codes": nominal_codes(assumed.phase_codes),
            "attenuator_codes": assumed.attenuator_codes,
        }
        levels.append(
            beamctl.plan({"method": "codes", **codes}, real).quantized.metrics.sidelobe_db
        )
    print(f"{name}, searched as if ideal: {np.mean(levels):.1f} dB")
    case(name, beams, real)


if __name__ == "__main__":
    beamctl.plan({"steer_deg": 9}, bench(8, 4))
    for count, bits in ((64, 4), (32, 5)):
        beams = [{"steer_deg": angle, "taper": TAYLOR} for angle in ANGLES]
        case(f"{count} elements, {bits} bits", beams, bench(count, bits))
    case("three nulls", null_beams(), bench(32, 4), np.median)
    fed = bench(52, 4, {"feed": TAYLOR | {"sidelobe_db": -30}}, attenuator=None)
    for ratio in (1.5, 2, 3):
        case(f"gaussian x{ratio}", [{"method": "gaussian", "broadening": ratio}], fed)
    beams = [
        {"steer_deg": each, "taper": TAYLOR | {"sidelobe_db": -30}}
        for each in ([23, 0], [30, 40], [37, 20])
    ]
    case("32 x 32, 4 bits", beams, bench([32, 32], 4))
    for data in map(Path, sys.argv[1:]):
        delaying = {"bits": 4, "direction": "delay"}
        real_table(
            "16 states", data / "chaj-4el-2g4/phase_shifter", 2.4e9, delaying, lambda codes: codes
        )
        # Taken as a straight line through its 264° over 44 settings, stopping at the nearer end.
        real_table(
            "analogue",
            data / "analog-shifter-5g8",
            5.8e9,
            {"bits": 6},
            lambda codes: (
                np.clip(((codes * 360 / 64 + 48) % 360 - 48) * 43 / 264, 0, 43).round().astype(int)
            ),
        )
