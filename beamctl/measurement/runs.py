"""A run as a value: its setup, and readings[stop, beam, frequency, channel].

A run holds codes, tables and raw readings. Weights and predictions are worked out from those.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from beamctl.errors import InputError
from beamctl.measurement.comparison import Limits
from beamctl.model.array import PhasedArray
from beamctl.model.identity import BenchIdentity
from beamctl.model.pattern import Line
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Bools, Complexes, Document, Floats, Ints
from beamctl.range.gain_reference import GainReference
from beamctl.range.gating import GateKeys
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import Axis, Stop
from beamctl.range.response import BOTH_PORTS, Ports, ports_of
from beamctl.range.view import modelled_ports, seen_fields

RunState: TypeAlias = Literal["running", "complete", "aborted", "failed", "interrupted"]

# The channels of a receiver that has only one.
ONE_CHANNEL = ("main",)
NOT_TAKEN = -1


@dataclass(frozen=True)
class DriftReference:
    """The sample that is repeated `every` so many stops, to show how the level drifts."""

    every: int
    beam: int
    stop: int


@dataclass(frozen=True)
class Provenance:
    """Where a run came from. `instruments` holds what each one called itself, by its role.

    `instrument_settings` are those that must not change between a run's first sample and its last.
    """

    software_version: str
    identity: BenchIdentity
    bench_keys: Document
    file_digests: Mapping[str, str]
    instruments: Mapping[str, str | None]
    instrument_settings: Mapping[str, Document]
    acknowledgement: str
    calibration: Document | None
    # The receiver's own error correction, in words.
    correction: str | None = None


@dataclass(frozen=True, eq=False)
class RunSetup:
    """All that is needed to measure a run or understand it, without the files it was made from.

    `stops` is [stop, axis], the values wanted. `array` includes the calibration that was active.
    The stops lie in the plane at `plane_deg`, or else along `lines`, or else they cover an area.
    Under a `gate`, `frequencies_hz` are those swept, and `gated_hz` those that were asked for.
    `stale_reference` says why there is no `gain_reference`, if one was ever made.
    Where `geometry` was learnt by a characterization, `stated_geometry` is the bench's own.
    """

    axes: tuple[Axis, ...]
    stops: Floats
    beams: tuple[PlannedBeam, ...]
    frequencies_hz: Floats
    channels: tuple[str, ...]
    has_phase: bool
    power_dbm: float | None
    array: PhasedArray
    geometry: RangeGeometry
    limits: Limits
    provenance: Provenance
    reference: DriftReference | None = None
    plane_deg: float | None = None
    lines: tuple[Line, ...] = ()
    gate: GateKeys | None = None
    gated_hz: Floats | None = None
    gain_reference: GainReference | None = None
    stale_reference: str | None = None
    stated_geometry: RangeGeometry | None = None

    @property
    def wanted_hz(self) -> Floats:
        """The frequencies that the array's model is known to cover."""
        return self.frequencies_hz if self.gated_hz is None else self.gated_hz

    @property
    def samples(self) -> int:
        """How many sweeps it takes: one for each beam at each stop."""
        return len(self.stops) * len(self.beams)

    @property
    def sample_shape(self) -> tuple[int, int]:
        return len(self.frequencies_hz), len(self.channels)

    @property
    def readings(self) -> int:
        return self.samples * len(self.frequencies_hz) * len(self.channels)

    @property
    def usual_frequency(self) -> int:
        """The index of the frequency nearest the bench's own."""
        return int(np.abs(self.frequencies_hz - self.array.frequency_hz).argmin())

    @property
    def ports(self) -> Ports:
        """The polarisations that the run has, counting both rolls of a probe that turns."""
        return BOTH_PORTS if "probe" in self.axes else ports_of(self.channels, self.axes)

    def stop(self, index: int) -> Stop:
        return dict(zip(self.axes, self.stops[index].tolist(), strict=True))

    def predict(self, positions: Floats, frequency_hz: float) -> Complexes:
        """What the probe should see, as [position, beam], at `positions` [position, axis]."""
        codes = {
            kind: np.array([beam.codes[kind] for beam in self.beams])
            for kind in self.array.controls
        }
        weights = np.atleast_2d(self.array.weights(codes, frequency_hz))
        pattern, geometry = self.array.pattern(weights[0], frequency_hz), self.geometry
        ports = modelled_ports(pattern, geometry, self.ports)
        return seen_fields(pattern, weights, geometry, geometry.poses(self.axes, positions), ports)


@dataclass(frozen=True)
class RunSummary:
    """A run's line in the list of runs. Times are in UTC, as ISO 8601."""

    id: int
    name: str | None
    notes: str | None
    state: RunState
    error: str | None
    started_at: str
    finished_at: str | None
    simulated: bool
    samples_taken: int
    samples_planned: int
    readings_planned: int
    tags: Sequence[str] = ()
    # By the run's own limits. It is None until the run has been compared.
    verdict: str | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """The sweeps that were taken, at the stops from `first_stop` to the last one begun.

    `readings` is [stop, beam, frequency, channel], `reached` is [stop, beam, axis], and `taken_ms`
    is [stop, beam] in milliseconds since 1970. A sample that is lacking has NaN, and NOT_TAKEN.
    Format 1 also stored a prediction for each reading, which is kept in `stored_prediction`.
    """

    readings: Complexes
    reached: Floats
    taken_ms: Ints
    first_stop: int = 0
    stored_prediction: Complexes | None = None

    @classmethod
    def blank(cls, setup: RunSetup, stops: int, first_stop: int = 0) -> "Samples":
        shape = (stops, len(setup.beams))
        return cls(
            np.full((*shape, *setup.sample_shape), complex(np.nan, np.nan)),
            np.full((*shape, len(setup.axes)), np.nan),
            np.full(shape, NOT_TAKEN),
            first_stop,
        )

    @property
    def taken(self) -> Bools:
        return np.asarray(self.taken_ms != NOT_TAKEN)


@dataclass(frozen=True, eq=False)
class ReferenceSample:
    """One repeat of the drift reference. `readings` is [frequency, channel]."""

    after_samples: int
    taken_ms: int
    readings: Complexes


@dataclass(frozen=True)
class Event:
    """A fault or a resumption during a run."""

    at: str
    message: str


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    summary: RunSummary
    setup: RunSetup
    samples: Samples
    references: tuple[ReferenceSample, ...] = ()
    events: tuple[Event, ...] = ()

    def prediction(self) -> Complexes:
        """The predicted field for each reading, at the position reached; NaN where none was taken.

        It is the whole field, and so the same for every channel. It is NaN too at any frequency
        that was swept only for a gate, and that the array's tables do not cover.
        """
        setup, samples = self.setup, self.samples
        fields = np.full(samples.readings.shape, complex(np.nan, np.nan))
        lacking = samples.taken
        if (stored := samples.stored_prediction) is not None:
            fields[:] = stored
            lacking &= np.isnan(stored).any(axis=(2, 3))
        # The beams of a stop share one position, unless the table moved between them.
        while lacking.any():
            stops = np.flatnonzero(lacking.any(axis=1))
            positions = samples.reached[stops, lacking[stops].argmax(axis=1)]
            there = lacking[stops] & (samples.reached[stops] == positions[:, None]).all(axis=2)
            filled = np.zeros_like(lacking)
            filled[stops] = there
            for column, hertz in enumerate(setup.frequencies_hz.tolist()):
                with suppress(InputError) if setup.gate else nullcontext():
                    fields[:, :, column][filled] = setup.predict(positions, hertz)[there][:, None]
            lacking &= ~filled
        return fields
