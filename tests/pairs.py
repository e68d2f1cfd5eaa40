"""A few benches that between them have every pair of choices, and the files that describe each."""

import itertools
from collections import namedtuple

import numpy as np

CHOICES = {
    "layout": ["line", "panel", "irregular"],
    "feed": ["plain", "tapered"],
    "wiring": ["straight", "mapped"],
    "per": ["element", "subarray", "perimeter"],
    "controls": ["bits", "tables", "continuous", "delays"],
    "mount": ["azimuth", "az_over_el", "el_over_az", "roll_over_az", "scanner"],
    "ports": ["one", "two", "rolling"],
    "distance": ["near", "far"],
    "gate": ["ungated", "gated"],
    "band": ["single", "band"],
    "calibration": ["none", "basic", "deep", "characterized", "exported"],
    "method": ["taper", "phase_only", "gaussian", "convex", "multibeam", "weights", "codes"],
}
Case = namedtuple("Case", CHOICES)
HERTZ, BAND = 3e9, [2.94e9, 3.06e9]


def pairs_of(case):
    return set(itertools.combinations(zip(CHOICES, case, strict=True), 2))


def every_pair():
    """All but a scanner that is far away, which is no scanner."""
    pairs = {
        ((first, a), (second, b))
        for first, second in itertools.combinations(CHOICES, 2)
        for a, b in itertools.product(CHOICES[first], CHOICES[second])
    }
    return pairs - {(("mount", "scanner"), ("distance", "far"))}


def covering_cases(seed, is_possible):
    """Greedily, each the best of some that are drawn around a pair which is still lacking.

    A pair is left to a bench that must be refused only where no possible one has it.
    """
    rng, left, cases = np.random.default_rng(seed), every_pair(), []
    while left:
        fixed = dict(sorted(left)[rng.integers(len(left))])
        drawn = [
            Case(
                *(fixed.get(key) or each[rng.integers(len(each))] for key, each in CHOICES.items())
            )
            for _ in range(150)
        ]
        drawn = [case for case in drawn if (case.mount, case.distance) != ("scanner", "far")]
        if possible := list(filter(is_possible, drawn)):
            cases.append(max(possible, key=lambda case: len(pairs_of(case) & left)))
            left -= pairs_of(cases[-1])
        else:
            cases.append(drawn[0])
            left.remove(tuple(fixed.items()))
    return cases


def bench_of(case, seed, folder):
    """The hidden errors are those that the case's calibration is meant to find."""
    rng = np.random.default_rng(seed)
    array = _array(case, rng)
    per = {"per": case.per}
    channels = {"element": 12, "subarray": 6, "perimeter": 2 if case.layout == "line" else None}
    keys = {
        "frequency_hz": HERTZ,
        "frequencies_hz": BAND if case.band == "band" else [],
        "array": array,
        "element": {"pattern": "cosine"},
        "phase_shifter": per | ({} if case.controls == "continuous" else {"bits": 5}),
        "attenuator": per | ({} if case.controls == "continuous" else {"bits": 5, "step_db": 0.5}),
        "positioner": _positioner(case),
        "receiver": {"channels": {"v": "S21", "h": "S31"}} if case.ports == "two" else {},
        "range": {},
        "simulation": {"speed": 1e9, "seed": seed, "noise_db": -60},
    }
    if case.controls == "tables":
        keys["phase_shifter"]["states"] = _measured_shifter(folder / "states.csv", rng)
    if case.controls == "delays":
        keys["delay"] = per | {"bits": 5, "step_s": 2e-11}
    if case.distance == "near":
        keys["range"]["distance_m"] = 0.3 if case.mount == "scanner" else 1.2
    hidden = keys["simulation"]
    if case.gate == "gated":
        keys["range"]["gate"] = {"band_hz": [2.5e9, 3.5e9], "points": 21}
        hidden["echoes"] = [{"level_db": -25, "azimuth_deg": 40, "extra_m": 2.4}]
    if case.ports != "one":
        hidden["slant_deg"] = 12
    # One stop cannot tell apart the elements behind one shifter, so those are alike.
    is_separable = case.per == "element" or case.calibration in ("characterized", "exported")
    if case.calibration != "none" and is_separable:
        hidden |= {"gain_rms_db": 0.5, "phase_rms_deg": 12}
    if case.calibration in ("deep", "characterized"):
        hidden |= {"bit_phase_rms_deg": 2, "bit_gain_rms_db": 0.1}
    if case.calibration in ("characterized", "exported"):
        hidden["coupling_db"] = -20
    if case.wiring == "mapped":
        count = channels[case.per] or _on_the_perimeter(keys)
        keys["beamformer"] = {"channel_map": rng.permutation(count).tolist()}
    return keys


def beam_of(case):
    """One that the controls can make. Those that reach only some elements steer little."""
    steer = {"element": 14, "subarray": 4, "perimeter": 0}[case.per]
    radius = 0.3 if case.layout == "line" else 0.75
    # Subarrays a wavelength apart would put the wider pair on each other's grating lobes.
    left, right = (-14, 15) if case.per == "subarray" else (-27, 29)
    return {"method": case.method} | {
        "taper": {"steer_deg": steer, "nulls": [{"direction_deg": 48}]},
        "phase_only": {"steer_deg": steer},
        "gaussian": {"steer_deg": steer, "broadening": 1.4},
        "convex": {"steer_deg": steer, "sidelobes": [{"outside_radius": radius}]},
        "multibeam": {"beams": [{"direction_deg": left}, {"direction_deg": right, "level_db": -3}]},
        "weights": {},
        "codes": {},
    }[case.method]


def _array(case, rng):
    if case.layout == "irregular":
        places = np.indices((3, 4)).reshape(2, -1).T[:, ::-1] * 0.52
        places += rng.uniform(-0.05, 0.05, places.shape) - places.mean(axis=0)
        array = {"positions_wavelengths": places.tolist()}
    else:
        array = {"elements": 12 if case.layout == "line" else [4, 3], "spacing_wavelengths": 0.5}
    if case.per == "subarray":
        array["subarrays"] = [2] * 6
    if case.feed == "tapered":
        array["feed"] = {"kind": "chebyshev", "sidelobe_db": -22}
    return array


def _positioner(case):
    keys = {"mount": case.mount}
    if case.mount in ("el_over_az", "scanner"):
        keys["driver"] = "grbl"
    if case.mount == "scanner":
        keys |= {axis: {"min_mm": -1200, "max_mm": 1200} for axis in "xy"}
    return keys | ({"probe": {"driver": "rotctld"}} if case.ports == "rolling" else {})


def _measured_shifter(path, rng):
    """Uneven steps and losses, which change over the band."""
    turns, losses = np.arange(32) / 32 + rng.normal(0, 0.006, 32), rng.uniform(0, 0.8, 32)
    rows = [
        f"{code},{hertz},{-losses[code]},{360 * turns[code] * (hertz / HERTZ) ** 0.3}"
        for hertz in np.linspace(2.4e9, 3.6e9, 5)
        for code in range(32)
    ]
    path.write_text("\n".join(["code,frequency_hz,level_db,phase_deg", *rows]))
    return str(path)


def _on_the_perimeter(keys):
    from beamctl.config.bench import read_bench

    return read_bench(keys, simulate=True).array.controls["phase"].channels
