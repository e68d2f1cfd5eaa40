"""Calibration, diagnosis and refining against the simulator's truth: `python tests/closed_loop.py`.

The controller reaches the simulator only through its drivers, on in-process links.
"""

import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import beamctl
from beamctl.config.bench import read_bench
from beamctl.lab.calibrating import Calibrations
from beamctl.lab.characterizing import Surveying
from beamctl.lab.measuring import set_up_run, take_samples
from beamctl.lab.refining import Refinement
from beamctl.lab.requests import (
    CalibrateRequest,
    CharacterizeRequest,
    MeasureRequest,
    RefineRequest,
)
from beamctl.lab.station import Station
from beamctl.model.excitation import mismatch
from beamctl.model.progress import silent
from beamctl.planning import basis_of, plan_beam, planned_beam
from beamctl.simulation.bench import SimulatedBench
from beamctl.store.archive import Archive
from beamctl.store.database import Database
from support import TAYLOR, db, fast_bench

POWER_ONLY = {"beamformer": {}, "receiver": {"driver": "power", "read": "READ?"}, "positioner": {}}
UNCALIBRATED = {"gain_rms_db": 1, "phase_rms_deg": 20}
ORDINARY = {
    "gain_rms_db": 0.3,
    "phase_rms_deg": 3,
    "bit_phase_rms_deg": 1,
    "bit_gain_rms_db": 0.05,
    "coupling_db": -35,
    "noise_db": -25,
}
SWITCHED = {"bit_phase_rms_deg": 3, "bit_gain_rms_db": 0.1}
MODULATORS = {
    "state_phase_rms_deg": 3,
    "state_gain_rms_db": 0.5,
    "mismatch_db": -16,
    "compression_db": 0.7,
}
STEERS = (-38, -11, 9, 31)
FAULTS = (
    "dead_element",
    "weak_element",
    "stuck_bit",
    "swapped_channels",
    "reversed_order",
    "reversed_phase",
    "turntable_offset",
    "wrong_frequency_or_spacing",
    "drift",
    "noise_floor",
)


class Rig:
    """`true_keys` describe the array as it really is, where the bench file is wrong."""

    def __init__(self, keys, true_keys, stack):
        self.bench = read_bench(keys, simulate=True)
        fast = {"turntable_deg_per_s": 500}
        true_keys = keys | (true_keys or {})
        self.truth = SimulatedBench(
            read_bench(true_keys | {"simulation": fast | true_keys["simulation"]})
        )
        self.station = Station(self.bench, self.truth.links(stack, direct=True), self.truth.clock)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.archive = Archive(Database.for_daemon(folder))

    def calibrate(self, **options):
        calibrations = Calibrations(self.station, self.archive.calibration_store)
        return self.archive.calibration(calibrations.measure(CalibrateRequest(**options), silent))

    def characterize(self, **options):
        request = CharacterizeRequest(**options)
        active = Calibrations(self.station, self.archive.calibration_store).active
        survey = Surveying(self.station, self.archive.survey_store, request, active)
        return self.use(survey.run(silent)[0])

    def use(self, calibration):
        Calibrations(self.station, self.archive.calibration_store).keep(calibration)
        return calibration

    def plan(self, beam, quantizer="round"):
        return plan_beam(self.station.model.array, beamctl.load_beam(beam), quantizer)

    def refine(self, beam, **options):
        request = RefineRequest(beam=beam, **options)
        return Refinement(self.station, self.plan(beam, "search"), request, silent).run()

    def compare(self, plans, step=2, **options):
        request = MeasureRequest(**{"angles_deg": range(-90, 91, step)} | options)
        store = self.archive.run_store
        beams = list(map(planned_beam, plans))
        run = store.begin(set_up_run(self.station, request, beams), None, None)
        take_samples(self.station, store, run, silent)
        return self.archive.comparison(run)

    def gain_errors(self, calibration):
        """RMS error in dB and degrees, after the common factor."""
        zeros = {kind: [0] * len(each) for kind, each in self.truth.codes.items()}
        ratios = (
            np.array(calibration["channels"]) @ [1, 1j] / self.truth.physics.excitation(zeros, 3e9)
        )
        return db(ratios).std(), np.angle(ratios / ratios.mean(), deg=True).std()


@contextmanager
def rig(keys, true_keys=None):
    with ExitStack() as stack:
        yield Rig(keys, true_keys, stack)


def calibration_trial(seed, elements=32, bits=4, power_only=False, simulation=None, **options):
    errors = UNCALIBRATED | {"noise_db": -20, "seed": seed} | (simulation or {})
    with rig(fast_bench(elements, bits, errors, **POWER_ONLY if power_only else {})) as lab:
        result = lab.calibrate(**options)
        return (*lab.gain_errors(result), result)


def chips_trial(seed, chips, power_only=False):
    """The RMS error of a weight at random codes after a deep calibration, and its readings."""
    errors = UNCALIBRATED | chips | {"noise_db": -40, "seed": seed}
    with rig(fast_bench(12, 4, errors, **POWER_ONLY if power_only else {})) as lab:
        readings, rng = lab.calibrate(deep=True)["readings"], np.random.default_rng(seed)
        misses = [
            mismatch(
                lab.truth.physics.excitation(codes, 3e9), lab.station.model.array.weights(codes)
            )
            for _ in range(100)
            for codes in [
                {"phase": rng.integers(16, size=12), "attenuator": rng.integers(32, size=12)}
            ]
        ]
    return db(np.sqrt(np.mean(np.square(misses)))), readings


def refining_trial(seed, deep, power_only=False):
    """The measured worst null, the true one, the readings, and the whole cut's stray signal."""
    rng = np.random.default_rng(seed)
    steer = rng.uniform(-20, 20)
    nulls = steer + np.array([rng.uniform(12, 35), -rng.uniform(12, 35)])
    beam = {
        "steer_deg": steer,
        "taper": TAYLOR,
        "nulls": [{"direction_deg": each, "depth_db": -58} for each in nulls],
    }
    errors = UNCALIBRATED | {"bit_phase_rms_deg": 3, "noise_db": -40, "seed": seed}
    with rig(fast_bench(32, 4, errors, **POWER_ONLY if power_only else {})) as lab:
        lab.calibrate(deep=deep)
        refined = lab.refine(beam)
        plan, result = refined.plan, refined.to_dict()
        fields = [
            lab.truth.physics.field(basis_of(plan).codes, 3e9, angle) for angle in (steer, *nulls)
        ]
        true_db = db(np.array(fields[1:]) / fields[0]).max()
        return (
            result["level_db"],
            true_db,
            result["readings"],
            lab.compare([plan], 1)["stray_signal_db"],
            result["rounds_db"][0],
        )


def diagnosis_trial(seed, kind, steers=STEERS, power_only=False):
    """The causes found, most likely first; and the elements that the right one has."""
    rng = np.random.default_rng([seed, 6])
    keys = fast_bench(
        16,
        4,
        ORDINARY | {"seed": seed},
        element={"pattern": "cosine", "exponent": 0.6},
        **POWER_ONLY if power_only else {},
    )
    beams = [{"steer_deg": steer, "taper": TAYLOR | {"sidelobe_db": -25}} for steer in steers]
    plans = [beamctl.plan(beam, keys, quantizer="round") for beam in beams]
    element, other = rng.choice(16, 2, replace=False).tolist()
    bit, sign = int(rng.integers(4)), int(rng.choice([-1, 1]))
    # A stuck bit is a fault only if some beam wants it otherwise.
    stuck = {
        "channel": element,
        "bit": bit,
        "value": 1 - int(plans[0].quantized.phase_codes[element] >> bit & 1),
    }
    line = {"elements": 16, "spacing_wavelengths": 0.5}
    feed = np.where(np.arange(16) == element, 10 ** (rng.uniform(-10, -4) / 20), 1)
    errors, changes, elements = {
        "healthy": ({}, {}, []),
        "dead_element": ({"dead_elements": [element]}, {}, [element]),
        "weak_element": ({}, {"array": line | {"feed": feed}}, [element]),
        "stuck_bit": ({"stuck_bits": [stuck]}, {}, [element]),
        "swapped_channels": (
            {"swapped_elements": [[element, other]]},
            {},
            sorted([element, other]),
        ),
        "reversed_order": ({"swapped_elements": [[n, 15 - n] for n in range(8)]}, {}, []),
        "reversed_phase": ({}, {"phase_shifter": {"bits": 4, "direction": "delay"}}, []),
        "turntable_offset": ({"turntable_offset_deg": sign * rng.uniform(1, 5)}, {}, []),
        "wrong_frequency_or_spacing": (
            {},
            {"array": line | {"spacing_wavelengths": 0.5 * (1 + sign * rng.uniform(0.03, 0.15))}},
            [],
        ),
        # The pass takes about 15 s of simulated time.
        "drift": ({"drift_db_per_hour": sign * rng.uniform(400, 1000)}, {}, []),
        "noise_floor": ({"noise_db": rng.uniform(-5, 3)}, {}, []),
    }[kind]
    with rig(keys, changes | {"simulation": keys["simulation"] | errors}) as lab:
        findings = lab.compare(plans)["findings"]
    return [
        (each["kind"], each["elements"]) for each in findings if each["kind"] in FAULTS
    ], elements


def healthy_trial(seed):
    """The comparison of a sound array on an imperfect range, and whether it was calibrated."""
    rng = np.random.default_rng([seed, 14])
    count, calibrated = int(rng.choice([8, 12, 16, 24, 32])), bool(rng.random() < 0.6)
    far_field_m = 2 * (count / 2) ** 2 * 0.1
    errors = (UNCALIBRATED if calibrated or seed % 2 else ORDINARY) | {
        "bit_phase_rms_deg": rng.uniform(0, 2),
        "coupling_db": rng.uniform(-30, -15),
        "noise_db": rng.uniform(-50, -20),
        "probe_distance_m": far_field_m * 2 ** rng.uniform(-3, 2),
        "seed": seed,
    }
    keys = fast_bench(
        count,
        4,
        errors,
        element={"pattern": "cosine", "exponent": 0.6},
        **POWER_ONLY if rng.random() < 0.3 else {},
    )
    taper = {"taper": TAYLOR} if rng.random() < 0.7 else {}
    steers = rng.uniform(-45, 45, rng.choice([1, 1, 3]))
    with rig(keys) as lab:
        if calibrated:
            lab.calibrate(deep=bool(rng.random() < 0.5))
        return lab.compare([lab.plan({"steer_deg": each} | taper) for each in steers]), calibrated


def report_diagnosis(label, cases, **options):
    misses = Counter()
    for seed in range(cases):
        kind = FAULTS[seed % len(FAULTS)]
        found, elements = diagnosis_trial(seed, kind, **options)
        misses[kind] += found[:1] != [(kind, elements)]
    alarms = sum(
        bool(diagnosis_trial(seed, "healthy", **options)[0]) for seed in range(cases, 2 * cases)
    )
    print(
        f"diagnosis, {label}: {cases - misses.total()} of {cases} right, {alarms} false alarms in "
        f"{cases}; missed {dict(+misses)}",
        flush=True,
    )


if __name__ == "__main__":
    for label, options in {"vector": {}, "power only": {"power_only": True}}.items():
        trials = [calibration_trial(seed, **options) for seed in range(21)]
        gain, phase = np.median([each[:2] for each in trials], axis=0)
        print(
            f"calibration, {label}: {gain:.3f} dB, {phase:.2f}°, {trials[0][2]['readings']} "
            "readings",
            flush=True,
        )
    for label, chips in {"switched sections": SWITCHED, "vector modulators": MODULATORS}.items():
        for power_only in (False, True):
            trials = [chips_trial(seed, chips, power_only) for seed in range(10, 15)]
            error, readings = np.median(trials, axis=0)
            print(f"{label}, {power_only=}: {error:.1f} dB, {readings:.0f} readings", flush=True)
    for label, options in {
        "deep": {"deep": True},
        "basic": {"deep": False},
        "deep, power only": {"deep": True, "power_only": True},
    }.items():
        measured, true, readings, stray, first = np.median(
            [refining_trial(seed, **options) for seed in range(11)], axis=0
        )
        print(
            f"refining, {label}: from {first:.1f} to {measured:.1f} dB (truly {true:.1f}) in "
            f"{readings:.0f} readings; stray {stray:.1f} dB",
            flush=True,
        )
    trials = [healthy_trial(seed)[0]["findings"] for seed in range(300)]
    named = sum(any(each["kind"] in FAULTS for each in findings) for findings in trials)
    print(f"healthy arrays on imperfect ranges: a fault named in {named} of 300", flush=True)
    report_diagnosis("four beams", 200)
    report_diagnosis("one beam", 100, steers=[31])
    report_diagnosis("four beams, power only", 100, power_only=True)
