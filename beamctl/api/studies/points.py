"""A study's sweep → self-contained tasks, which any process or machine can run."""

import hashlib
import itertools
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl._version import __version__
from beamctl.api.studies.keys import StudyKeys
from beamctl.api.studies.monte_carlo import Errors, run_trials
from beamctl.config.beam import load_beam
from beamctl.config.bench import bench_from
from beamctl.config.calibration_file import load_calibration
from beamctl.config.documents import Keys, read_keys
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind, codes_document
from beamctl.model.threads import one_thread
from beamctl.model.units import Document, Ints, to_db, to_pairs
from beamctl.planning import DEFAULT_QUANTIZER, Plan, basis_of, plan_beam
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.methods import parse_beam

_BENCH_KEYS = {
    "phase_bits": ("phase_shifter", "bits"),
    "attenuator_bits": ("attenuator", "bits"),
    "attenuator_step_db": ("attenuator", "step_db"),
    "elements": ("array", "elements"),
}
_log = logging.getLogger("beamctl.client")
# These change only the trials, so their points share one plan.
_TRIAL_KEYS = ("frequency_hz", *Errors.model_fields)
_PERCENTILES = {"p05": 5, "p50": 50, "p95": 95}


@dataclass(frozen=True, eq=False)
class Task:
    """One plan, and the points of the sweep that use it.

    `coarser` are the sweep's arrays whose every state this one can make too, coarsest first.
    """

    array: PhasedArray
    beam: Beam
    points: list[Document]
    study: StudyKeys
    coarser: tuple[PhasedArray, ...] = ()

    @property
    def fingerprint(self) -> str:
        """Equal only for tasks whose results are."""
        settings = self.study.model_dump(exclude={"bench", "beam", "sweep", "calibration", "plot"})
        gains = self.array.channel_gains
        parts = [
            __version__,
            self.array.fingerprint,
            self.array.element.to_dict(),
            gains and [to_pairs(gains.gains), np.asarray(gains.frequencies_hz).tolist()],
            self.array.uncertainty,
            [each.fingerprint for each in self.coarser],
            self.beam.to_dict(),
            self.points,
            settings,
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def tasks_of(study: StudyKeys, document: Keys) -> list[Task]:
    """Every bench and beam is built and checked here, before any long work."""

    def keys_of(written: str | Document, what: str) -> Keys:
        if isinstance(written, str):
            return read_keys(document.path(written), what)
        return Keys(written, f"{document.name}: {what}", document.folder)

    bench, beam = keys_of(study.bench, "bench"), load_beam(keys_of(study.beam, "beam"))
    axes = study.sweep.axes
    if "steer_deg" in axes and beam.method in ("weights", "codes"):
        raise InputError(f"{document.name}: sweep.steer_deg: a `{beam.method}` beam is not steered")
    if "taper_sidelobe_db" in axes and "sidelobe_db" not in beam.to_dict().get("taper", {}):
        raise InputError(
            f"{document.name}: sweep.taper_sidelobe_db: the beam needs a taper with a `sidelobe_db`"
        )
    if study.limits.max_null_depth_db is not None and not beam.nulls:
        raise InputError(f"{document.name}: limits.max_null_depth_db: the beam has no [[nulls]]")
    shared = {key: values for key, values in axes.items() if key not in _TRIAL_KEYS}
    own = {key: values for key, values in axes.items() if key in _TRIAL_KEYS}
    arrays: dict[str, PhasedArray] = {}
    calibrated = _calibrator(study, bench, document)
    tasks = []
    for setting in _grid(shared):
        hardware = {key: value for key, value in setting.items() if key in _BENCH_KEYS}
        if repr(hardware) not in arrays:
            loaded = bench_from(_changed(bench, hardware))
            array = arrays[repr(hardware)] = calibrated(loaded.array)
            for warning in loaded.warnings if len(arrays) == 1 else ():
                _log.warning("%s", warning)
            for frequency in axes.get("frequency_hz", ()):
                array.check_frequency(frequency)
            for point in _grid(own):
                for doubt in _errors_at(point, study).without_effect(array):
                    raise InputError(f"{document.name}: {doubt}")
        keys = beam.to_dict() | {key: setting[key] for key in setting.keys() & {"steer_deg"}}
        if "taper_sidelobe_db" in setting:
            keys["taper"] |= {"sidelobe_db": setting["taper_sidelobe_db"]}
        points = [setting | each for each in _grid(own)]
        tasks.append(Task(arrays[repr(hardware)], parse_beam(keys, document.name), points, study))
    ranked = sorted(arrays.values(), key=lambda array: sum(c.bits for c in array.controls.values()))
    coarser = {
        array: tuple(each for each in ranked[:at] if _as_codes_of(array, each) is not None)
        for at, array in enumerate(ranked)
    }
    return [replace(task, coarser=coarser[task.array]) for task in tasks]


def _as_codes_of(fine: PhasedArray, coarse: PhasedArray) -> dict[Kind, Ints] | None:
    """The fine array's code for each of the coarse one's states, if it has them all."""
    if (
        not np.array_equal(fine.positions_m, coarse.positions_m)
        or fine.controls.keys() != coarse.controls.keys()
    ):
        return None
    found = {}
    for kind, control in coarse.controls.items():
        own, others = (each.states(fine.frequency_hz)[0] for each in (control, fine.controls[kind]))
        if np.array_equal(own, others):
            found[kind] = control.table.codes
            continue
        from scipy.spatial import KDTree

        distances, nearest = KDTree(to_pairs(others)).query(to_pairs(own))
        if distances.max() > 1e-9:
            return None
        found[kind] = fine.controls[kind].table.codes[nearest]
    return found


def _planned(task: Task, quantizer: str) -> Plan:
    """A search also weighs what it found on each coarser device, so more bits never do worse."""
    plans: list[Plan] = []
    for array in (*task.coarser * (quantizer == "search"), task.array):
        rivals = [
            {
                kind: codes[kind][own.array.controls[kind].table.index_of(own.codes[kind])]
                for kind in codes
            }
            for own in map(basis_of, plans)
            if (codes := _as_codes_of(array, own.array)) is not None
        ]
        plans.append(plan_beam(array, task.beam, quantizer, rivals=rivals))
    return plans[-1]


def _without_errors(plan: Plan) -> Document:
    """The plan's own sidelobes, and the textbook's limits for rounding to b-bit shifters.

    Those are a quantization lobe of 2⁻ᵇ, a gain of sinc(π / 2ᵇ), and a pointing error of
    π/4 · 2⁻ᵇ beamwidths (Skolnik, Radar Handbook, on phase quantization).
    """
    row = {"planned_sidelobe_db": (plan.quantized or plan.ideal).metrics.sidelobe_db}
    shifter, width_deg = (
        basis_of(plan).array.controls.get("phase"),
        plan.ideal.metrics.beamwidth_deg,
    )
    if shifter and not shifter.continuous:
        share = 2.0**-shifter.bits
        row["textbook_quantization_lobe_db"] = float(to_db(share))
        row["textbook_gain_loss_db"] = -float(to_db(np.sinc(share)))
        row["textbook_pointing_error_deg"] = width_deg and width_deg * np.pi / 4 * share
    return {key: value and round(value, 5) for key, value in row.items()}


def run_task(task: Task) -> Document:
    """The task's rows, and the codes that they are for."""
    first = task.points[0]
    with one_thread():
        try:
            plan = _planned(task, first.get("quantizer", DEFAULT_QUANTIZER))
            rows = [_row(plan, point, task.study) for point in task.points]
        except InputError as error:
            raise InputError(f"at {describe_point(first) or 'the only point'}: {error}") from None
    return {
        "fingerprint": task.fingerprint,
        "rows": rows,
        "codes": codes_document(basis_of(plan).codes),
    }


def _row(plan: Plan, point: Document, study: StudyKeys) -> Document:
    frequency = point.get("frequency_hz", basis_of(plan).array.frequency_hz)
    figures = run_trials(plan, frequency, _errors_at(point, study), study.trials, study.seed)
    return point | _summary(figures, study) | _without_errors(plan)


def _errors_at(point: Document, study: StudyKeys) -> Errors:
    swept = {key: value for key, value in point.items() if key in Errors.model_fields}
    return study.errors.model_copy(update=swept)


def describe_point(point: Document) -> str:
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def _grid(axes: dict[str, tuple[Any, ...]]) -> list[Document]:
    listed = (
        [list(each) if isinstance(each, tuple) else each for each in values]
        for values in axes.values()
    )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*listed)]


def _calibrator(
    study: StudyKeys, bench: Keys, document: Keys
) -> Callable[[PhasedArray], PhasedArray]:
    """Puts an array under the study's calibration, whose state tables suit only its own devices."""
    if study.calibration is None:
        return lambda array: array
    if study.sweep.elements:
        raise InputError(
            f"{document.name}: sweep.elements: a calibration is of one array; remove one"
        )
    own = bench_from(bench)
    calibration, name, doubts = load_calibration(own, document.path(study.calibration))
    for doubt in doubts:
        _log.warning("%s", doubt)

    def calibrated(array: PhasedArray) -> PhasedArray:
        changed = {
            kind
            for kind, control in own.array.controls.items()
            if not np.array_equal(array.controls[kind].table.gains, control.table.gains)
        }
        unit = replace(calibration.unit, chips=calibration.unit.chips.without(changed))
        return replace(calibration, unit=unit).applied_to(array, name)

    return calibrated


def _changed(bench: Keys, hardware: Document) -> Keys:
    # A study has no instruments, and their keys may not fit the swept hardware.
    wiring = ("beamformer", "receiver", "positioner", "range", "simulation")
    values = {key: value for key, value in bench.values.items() if key not in wiring}
    for key, value in hardware.items():
        table, name = _BENCH_KEYS[key]
        old = values.get(table, {})
        if not isinstance(old, dict) or "states" in old:
            raise InputError(
                f"{bench.name}: sweep.{key} needs an ideal [{table}], with no `states`"
            )
        values[table] = old | {name: value}
    where = f" with {describe_point(hardware)}" if hardware else ""
    return Keys(values, bench.name + where, bench.folder)


def _summary(figures: dict[str, np.ndarray], study: StudyKeys) -> Document:
    """A figure's statistics cover the trials in which it exists."""
    row: Document = {"trials": study.trials}
    for name, values in figures.items():
        known = values[~np.isnan(values)]
        row[f"{name}_mean"] = round(float(known.mean()), 5) if known.size else None
        for label, percent in _PERCENTILES.items():
            row[f"{name}_{label}"] = (
                round(float(np.percentile(known, percent)), 5) if known.size else None
            )
    if limits := study.limits.by_figure:
        # A pattern with no sidelobes meets any limit on them; one with no beamwidth meets none.
        good = [
            ~(figures[name] > limit) if name == "sidelobe_db" else figures[name] <= limit
            for name, limit in limits.items()
        ]
        row["yield"] = float(np.all(good, axis=0).mean())
    return row
