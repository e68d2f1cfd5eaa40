"""A run as the JSON that clients are given, and back. Format 1 stored a setup in this shape too.

Long lists are iterators of blocks, which `formats.output.json_pieces` encodes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, fields, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.config.controls import continuous_control
from beamctl.formats.table_output import Column
from beamctl.measurement.comparison import Limits
from beamctl.measurement.runs import (
    ONE_CHANNEL,
    DriftReference,
    Event,
    MeasuredRun,
    Provenance,
    ReferenceSample,
    RunSetup,
    RunSummary,
    Samples,
)
from beamctl.measurement.traces import GateChoice, gated_run
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control, Kind
from beamctl.model.elements.element import element_from_dict
from beamctl.model.identity import BenchIdentity
from beamctl.model.pattern import Line, Pattern
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.states import JointErrors, StateTable
from beamctl.model.units import Complexes, Document, Ints, from_pairs, to_pairs
from beamctl.range.gain_reference import GainReference
from beamctl.range.gating import GateKeys
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import AXIS_UNITS, Axis

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_milliseconds(time: str) -> int:
    return (datetime.fromisoformat(time) - _EPOCH) // timedelta(milliseconds=1)


def _times(milliseconds: Any) -> NDArray[np.str_]:
    texts = np.datetime_as_string(np.asarray(milliseconds).astype("datetime64[ms]"))
    return np.asarray(np.strings.add(texts, "+00:00"), "U29")


def run_json(run: MeasuredRun) -> Document:
    """The run with its whole setup, and without its readings."""
    return asdict(run.summary) | {
        "setup": _setup_json(run.setup),
        "events": [asdict(each) for each in run.events],
        "references": (_reference_rows(run, each) for each in run.references),
    }


def readings_json(run: MeasuredRun) -> Document:
    return {
        name: (block.tolist() for block in column.blocks())
        for name, column in reading_columns(run).items()
    }


def reading_columns(run: MeasuredRun) -> dict[str, Column]:
    """A row for each reading, in the order of stop, beam, frequency and channel."""
    setup, samples = run.setup, run.samples
    taken, beams, channels = np.flatnonzero(samples.taken), len(setup.beams), len(setup.channels)
    sweep = len(setup.frequencies_hz) * channels
    prediction = cache(run.prediction)

    def by_sample(values: Callable[[Ints], Any]) -> Column:
        return Column(len(taken) * sweep, lambda rows: values(taken[rows // sweep]))

    def in_sweep(values: NDArray[Any]) -> Column:
        return Column(len(taken) * sweep, lambda rows: values[rows % sweep])

    def parts(name: str, table: Callable[[], Complexes]) -> dict[str, Column]:
        def at(rows: Ints) -> Complexes:
            return np.asarray(table().reshape(-1, sweep)[taken[rows // sweep], rows % sweep])

        return {
            f"{name}_re": Column(len(taken) * sweep, lambda rows: at(rows).real),
            f"{name}_im": Column(len(taken) * sweep, lambda rows: at(rows).imag),
        }

    reached = samples.reached.reshape(-1, len(setup.axes))
    columns = {
        "stop": by_sample(lambda at: samples.first_stop + at // beams),
        "beam": by_sample(lambda at: at % beams),
        "frequency_hz": in_sweep(np.repeat(setup.frequencies_hz, channels)),
    }
    if channels > 1:
        columns["channel"] = in_sweep(np.tile(setup.channels, len(setup.frequencies_hz)))
    for axis, values in zip(setup.axes, reached.T, strict=True):
        columns[_column_of(axis)] = by_sample(values.__getitem__)
    if len(setup.axes) > 1 and "angle_deg" in columns:
        columns["azimuth_deg"] = columns["angle_deg"]
    columns["taken_at"] = by_sample(lambda at: _times(samples.taken_ms.reshape(-1)[at]))
    columns |= parts("measured", lambda: samples.readings)
    if setup.gate is not None:
        columns |= parts(
            "gated",
            cache(lambda: gated_run(run, GateChoice(), setup.frequencies_hz)[0].samples.readings),
        )
    return columns | parts("predicted", prediction)


def setup_keys(setup: RunSetup) -> Document:
    """The setup less its array and beams, which are large and are stored apart."""
    origin, identity = setup.provenance, setup.provenance.identity
    wanted = dict(zip(setup.axes, setup.stops.T.tolist(), strict=True))
    keys = {
        "software_version": origin.software_version,
        "simulated": identity.simulated,
        "instruments": dict(origin.instruments),
        "acknowledgement": origin.acknowledgement,
        **({"correction": origin.correction} if origin.correction else {}),
        "has_phase": setup.has_phase,
        "calibration": origin.calibration,
        "identity": identity.to_dict(),
        "hardware": {"array": identity.array, "simulation": identity.simulated}
        | dict(origin.instrument_settings),
        "bench_name": identity.name,
        "bench": origin.bench_keys,
        "bench_file_sha256": dict(origin.file_digests),
        "cut_phi_deg": setup.geometry.cut_phi_deg,
        "geometry": setup.geometry.to_dict(),
        "stated_geometry": setup.stated_geometry and setup.stated_geometry.to_dict(),
        "plane_deg": setup.plane_deg,
        "lines": [
            {"name": each.name, "stops": each.rows.tolist(), "angles_deg": each.angles_deg.tolist()}
            for each in setup.lines
        ],
        "gate": setup.gate and setup.gate.model_dump(mode="json"),
        "gated_hz": None if setup.gated_hz is None else setup.gated_hz.tolist(),
        "gain_reference": setup.gain_reference and setup.gain_reference.to_dict(),
        "stale_reference": setup.stale_reference,
        "stops": wanted,
        "angles_deg": wanted.get("azimuth", []),
        "frequencies_hz": setup.frequencies_hz.tolist(),
        "channels": list(setup.channels),
        "power_dbm": setup.power_dbm,
        "limits": setup.limits.model_dump(exclude_none=True),
    }
    if reference := setup.reference:
        angle = setup.stop(reference.stop).get("azimuth")
        keys["reference"] = asdict(reference) | {"angle_deg": angle}
    return keys


def setup_from_json(keys: Document, beams: Iterable[PlannedBeam], array: PhasedArray) -> RunSetup:
    """The inverse of `setup_keys`. A setup of format 1 has only `angles_deg`, and one channel."""
    wanted, reference = keys.get("stops") or {"azimuth": keys["angles_deg"]}, None
    if repeated := keys.get("reference"):
        stop = (
            repeated["stop"]
            if "stop" in repeated
            else wanted["azimuth"].index(repeated["angle_deg"])
        )
        reference = DriftReference(repeated["every"], repeated["beam"], stop)
    provenance = Provenance(
        keys["software_version"],
        identity_from_json(keys),
        keys["bench"],
        keys["bench_file_sha256"],
        keys["instruments"],
        {role: each for role, each in keys["hardware"].items() if isinstance(each, dict)},
        keys["acknowledgement"],
        keys["calibration"],
        keys.get("correction"),
    )
    axes: Any = tuple(wanted)
    return RunSetup(
        axes=axes,
        stops=np.array(list(wanted.values()), float).T,
        beams=tuple(beams),
        frequencies_hz=np.array(keys["frequencies_hz"], float),
        channels=tuple(keys.get("channels", ONE_CHANNEL)),
        has_phase=keys["has_phase"],
        power_dbm=keys["power_dbm"],
        array=array,
        geometry=RangeGeometry.from_dict(keys["geometry"])
        if "geometry" in keys
        else RangeGeometry(cut_phi_deg=keys["cut_phi_deg"]),
        limits=Limits(**keys["limits"]),
        provenance=provenance,
        reference=reference,
        plane_deg=keys.get("plane_deg", keys["cut_phi_deg"]),
        lines=tuple(
            Line(each["name"], np.array(each["stops"]), np.array(each["angles_deg"]))
            for each in keys.get("lines", ())
        ),
        gate=GateKeys(**keys["gate"]) if keys.get("gate") else None,
        gated_hz=np.array(keys["gated_hz"]) if keys.get("gated_hz") else None,
        gain_reference=GainReference.from_dict(own)
        if (own := keys.get("gain_reference"))
        else None,
        stale_reference=keys.get("stale_reference"),
        stated_geometry=RangeGeometry.from_dict(stated)
        if (stated := keys.get("stated_geometry"))
        else None,
    )


def identity_from_json(setup: Document) -> BenchIdentity:
    if "identity" in setup:
        return BenchIdentity(**setup["identity"])
    return BenchIdentity(setup["hardware"]["array"], setup["bench_name"], "", setup["simulated"])


def array_from_json(setup: Document) -> PhasedArray:
    """The array that a setup's JSON describes, which holds at the run's own frequencies only."""
    stored, bench, frequencies = (
        setup["array"],
        setup["bench"],
        np.array(setup.get("gated_hz") or setup["frequencies_hz"]),
    )
    positions = np.array(stored["positions_m"], float)
    controls: dict[Kind, Control] = {}
    for kind, own in stored["controls"].items():
        channel_of = np.array(own["channel_of"])
        if "states" in own:
            table = StateTable(np.array(own["codes"]), from_pairs(own["states"]), frequencies)
            controls[kind] = Control(kind, channel_of, table, own["bits"])
        else:
            controls[kind] = continuous_control(kind, channel_of, bench, positions)
    gains = StateTable(np.zeros(1, int), from_pairs(stored["gain_errors"])[..., None], frequencies)
    return PhasedArray(
        bench["frequency_hz"],
        positions,
        from_pairs(stored["feed"]),
        element_from_dict(stored["element"]),
        controls,
        channel_gains=gains,
        input_power_dbm=bench["array"].get("input_power_dbm"),
        joint_errors={
            name: JointErrors(frequencies, from_pairs(each["gains"]), np.array(each["reached"]))
            for name, each in stored.get("joint_errors", {}).items()
        },
    )


def run_from_json(document: Document) -> MeasuredRun:
    """The run that `Client.run(id, readings=True)` returned, in this release or an earlier one."""
    keys, rows = (
        document["setup"],
        {key: np.array(each) for key, each in document["readings"].items()},
    )
    beams = (PlannedBeam.from_dict(each["setting"]) for each in keys["beams"])
    setup = setup_from_json(keys, beams, _with_delays(array_from_json(keys), keys["bench"]))
    samples = Samples.blank(setup, int(rows["stop"].max()) + 1)
    samples = replace(samples, stored_prediction=samples.readings.copy())
    assert samples.stored_prediction is not None
    sample = rows["stop"], rows["beam"]
    channel = [setup.channels.index(each) for each in rows["channel"]] if "channel" in rows else 0
    reading = (*sample, np.searchsorted(setup.frequencies_hz, rows["frequency_hz"]), channel)
    for name, table in (("measured", samples.readings), ("predicted", samples.stored_prediction)):
        table.real[reading], table.imag[reading] = (
            rows[f"{name}_{part}"].astype(float) for part in ("re", "im")
        )
    samples.reached[sample] = np.column_stack([rows[_column_of(axis)] for axis in setup.axes])
    samples.taken_ms[sample] = list(map(cache(to_milliseconds), rows["taken_at"].tolist()))
    facts: Document = {"readings_planned": setup.readings} | document
    summary = RunSummary(
        **{each.name: facts[each.name] for each in fields(RunSummary) if each.name in facts}
    )
    return MeasuredRun(
        summary, setup, samples, (), tuple(Event(**each) for each in facts["events"])
    )


def _with_delays(array: PhasedArray, bench: Document) -> PhasedArray:
    """A gate must know each code's delay, and the JSON has only its phase. The bench has both."""
    if (line := array.controls.get("delay")) is None:
        return array
    rebuilt = continuous_control("delay", line.channel_of, bench, array.positions_m)
    return replace(array, controls={**array.controls, "delay": rebuilt})


def _column_of(axis: Axis) -> str:
    return "angle_deg" if axis == "azimuth" else f"{axis}_{AXIS_UNITS[axis]}"


def _setup_json(setup: RunSetup) -> Document:
    array = setup.array

    def by_frequency(values: Callable[[float], Complexes]) -> Iterator[list[Any]]:
        return ([to_pairs(values(each))] for each in setup.wanted_hz.tolist())

    def weights(pattern: Callable[[PhasedArray, float], Pattern]) -> Iterator[list[Any]]:
        return by_frequency(lambda hertz: pattern(array, hertz).weights)

    def control_json(control: Control) -> Document:
        own = {"channel_of": control.channel_of.tolist(), "bits": control.bits}
        if control.continuous:
            return own
        states = by_frequency(lambda hertz: control.table.at(hertz) * control.headroom)
        return own | {"codes": control.table.codes.tolist(), "states": states}

    return setup_keys(setup) | {
        "array": {
            "positions_m": array.positions_m.tolist(),
            "feed": to_pairs(array.feed),
            "gain_errors": by_frequency(array.gain_errors),
            "element": array.element.to_dict(),
            "controls": {kind: control_json(each) for kind, each in array.controls.items()},
            "joint_errors": {
                name: {"gains": by_frequency(each.table_at), "reached": each.reached.tolist()}
                for name, each in array.joint_errors.items()
            },
        },
        "beams": [
            {
                "setting": beam.to_dict(),
                "predicted_weights": weights(beam.predicted),
                "ideal_weights": weights(beam.intended),
            }
            for beam in setup.beams
        ],
    }


def _reference_rows(run: MeasuredRun, reference: ReferenceSample) -> list[Document]:
    setup = run.setup
    shared = {"run": run.summary.id, "after_samples": reference.after_samples}
    shared_time = str(_times([reference.taken_ms])[0])
    return [
        shared
        | {"frequency_hz": hertz, "taken_at": shared_time}
        | ({"channel": channel} if len(setup.channels) > 1 else {})
        | {"measured_re": value.real, "measured_im": value.imag}
        for hertz, values in zip(
            setup.frequencies_hz.tolist(), reference.readings.tolist(), strict=True
        )
        for channel, value in zip(setup.channels, values, strict=True)
    ]
