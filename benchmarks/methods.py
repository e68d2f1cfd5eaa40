"""The papers' cases, with our figures and times: `python benchmarks/methods.py`.

Times are for the Python call, with its libraries already loaded.
"""

import time

from measures import bench

import beamctl

LINE = {"frequency_hz": 3e9, "spacing_wavelengths": 0.5}


def taylor(nbar, **more):
    return {"kind": "taylor", "sidelobe_db": -30, "nbar": nbar, **more}


def row(name, work):
    started = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - started
    if isinstance(result, beamctl.Plan):
        figures = result.ideal.metrics.to_dict() | result.figures
        figures |= {check.key: check.value for check in result.ideal.checks}
    else:
        figures = result.metrics
    shown = ", ".join(
        f"{key} {value:.4g}" for key, value in figures.items() if isinstance(value, float)
    )
    print(f"{name}: {seconds:.2f} s; {shown}", flush=True)


def plan(name, beam, keys):
    row(name, lambda: beamctl.plan(beam, keys))


def design(name, keys):
    row(name, lambda: beamctl.design(LINE | keys))


def phase_only():
    for count, groups, nbar, efficiency, width in [
        (128, 8, 4, 0.785, 1.05),
        (32, 4, 2, 0.766, 4.2),
    ]:
        layout = {"subarrays": [count // groups] * groups, "feed": taylor(nbar, per="subarray")}
        keys = bench(count, layout=layout, attenuator=None)
        beam = {"method": "phase_only", "min_efficiency": efficiency, "max_beamwidth_deg": width}
        for solver in ("minimax", "projection"):
            plan(f"phase_only {count} {solver}", beam | {"solver": solver}, keys)


def gaussian():
    for ratio in (1.5, 2, 3):
        beam = {"method": "gaussian", "broadening": ratio}
        plan(f"gaussian x{ratio}", beam, bench(52, layout={"feed": taylor(5)}, attenuator=None))


def convex():
    def nulls(*directions):
        return [{"direction_deg": each, "depth_db": -80} for each in directions]

    def perimeter(side):
        edge = {"per": "perimeter"}
        return bench([side, side], phase_shifter=edge, attenuator=edge | {"headroom_db": 6})

    beam = {"method": "convex"}
    plan("convex 1", beam | {"nulls": nulls(70, 53, 27, 15, -25, -50, -65, -80)}, perimeter(6))
    sides = [{"from_deg": -90, "to_deg": -26.75, "max_db": -10}, {"from_deg": 26.75, "to_deg": 90}]
    plan(
        "convex 2",
        beam | {"min_efficiency": 0.5, "sidelobes": sides, "nulls": nulls(-70)},
        perimeter(6),
    )
    beam |= {"min_efficiency": 0.7, "nulls": nulls([80, -30], [-70, 45])}
    plan("convex 3", beam | {"sidelobes": [{"outside_radius": 0.4}]}, perimeter(6))
    plan("convex 25 x 25", beam | {"sidelobes": [{"outside_radius": 0.1}]}, perimeter(25))


def subarrays():
    keys = {"method": "subarrays", "elements": 64, "subarrays": 16}
    spaced = {"steer_deg": 15, "max_beamwidth_deg": 2.9, "spacing_wavelengths": [0.5, 1]}
    for solver in ("annealing", "genetic"):
        keys["solver"] = solver
        design(f"subarray sizes {solver}", keys | {"steer_deg": 14, "max_beamwidth_deg": 2.3})
        design(f"subarray spacings {solver}", keys | spaced)


def monopulse():
    keys = {
        "method": "monopulse",
        "elements": 500,
        "sum": {"kind": "chebyshev", "sidelobe_db": -25},
        "difference": {"kind": "zolotarev", "sidelobe_db": -30},
    }
    for objective in ("gains", "sidelobes"):
        for groups in (3, 10):
            design(
                f"monopulse {groups} {objective}",
                keys | {"subarrays": groups, "objective": objective},
            )


if __name__ == "__main__":
    beamctl.plan({"method": "phase_only"}, bench(4))
    for method in (phase_only, gaussian, convex, subarrays, monopulse):
        method()
