"""A bench's calibrations: making one over the air, and choosing the one that is active."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.channels import Calibrating, calibrate
from beamctl.calibration.probing import calibration_codes, further_codes
from beamctl.calibration.readings import Readings, at_one_stop
from beamctl.calibration.result import Calibration, Origin
from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError
from beamctl.lab.requests import CalibrateRequest
from beamctl.lab.sampling import DirectPath, facing_the_array, samples_at
from beamctl.lab.station import ArrayModel, Station
from beamctl.model.controls import Codes
from beamctl.model.progress import Progress
from beamctl.model.units import Complexes, format_hz
from beamctl.range.gating import check_gate_holds
from beamctl.range.geometry import far_field_distance_m
from beamctl.range.mounts import Stop
from beamctl.range.response import check_in_sight, ports_of
from beamctl.store.calibrations import CalibrationStore
from beamctl.store.database import timestamp


class Calibrations:
    """Use this only from the thread that drives the station.

    `notices` say why the bench has no calibration, if the store has one for a like array.
    """

    def __init__(self, station: Station, store: CalibrationStore) -> None:
        self._station, self._store, self._identity = station, store, station.bench.identity
        self.notices: list[str] = []
        for record in store.records():
            mismatch = record.identity.mismatch(self._identity)
            if record.active and not mismatch.is_another_unit:
                station.model = self._model(record.id)
                self.notices = self._doubts(record.id)
                break
            if record.active and "array" not in mismatch.parts and not self.notices:
                self.notices = [
                    f"this bench has no calibration: calibration {record.id} is of another "
                    f"({mismatch.description})"
                ]

    @property
    def active(self) -> Calibration | None:
        number = self._station.model.calibration_id
        return None if number is None else self._store.calibration(number)

    def measure(self, request: CalibrateRequest, progress: Progress) -> int:
        """Calibrates over the air. A result that fails its own checks is kept, but is not used."""
        earlier = None if request.afresh else self.active
        calibration, readings = _over_the_air(self._station, request, earlier, progress)
        return self.keep(calibration, readings)

    def keep(
        self, calibration: Calibration, readings: tuple[Codes, Complexes] | None = None
    ) -> int:
        """Stores a new calibration, and makes it active if it passed its own checks."""
        number = self._store.save(calibration, self._station.bench, readings)
        if calibration.quality.trusted:
            self.use(number)
        return number

    def adopt(self, calibration: Calibration) -> list[str]:
        """Stores a calibration from a file and makes it active. Returns any doubts about it."""
        bench, name = self._station.bench, "the calibration"
        if calibration.identity.simulated and not bench.simulated:
            raise InputError(
                "this calibration was made on a simulated bench; calibrate the real one"
            )
        doubts = calibration.doubts_about(self._identity, name)
        calibration.applied_to(bench.array, name)
        created_at = str(calibration.origin.created_at or timestamp())
        adopted = replace(
            calibration.warned(*doubts),
            origin=replace(calibration.origin, created_at=created_at),
            identity=replace(calibration.identity, simulated=bench.simulated),
        )
        self.use(self._store.save(adopted, bench))
        return doubts

    def use(self, number: int | None) -> None:
        """Makes a stored calibration active. None leaves the bench uncalibrated."""
        model = ArrayModel(self._station.bench.array) if number is None else self._model(number)
        self._store.activate(number, self._identity)
        self._station.model, self.notices = model, [] if number is None else self._doubts(number)

    def _doubts(self, number: int) -> list[str]:
        """A calibration that took a near probe to be far has focused the array on it."""
        origin, bench = self._store.calibration(number).origin, self._station.bench
        distance_m, least_m = (
            bench.geometry.distance_m,
            far_field_distance_m(bench.array.positions_m, bench.frequency_hz),
        )
        is_near = distance_m is not None and distance_m < least_m
        if not (
            is_near and origin.distance_m is None and str(origin.source).startswith("over the air")
        ):
            return []
        return [
            f"calibration {number} took the probe to be far away, and the bench now puts it at "
            f"{distance_m:g} m; unless it has moved since, calibrate again"
        ]

    def _model(self, number: int) -> ArrayModel:
        record, name = self._store.record(number), f"calibration {number}"
        if (mismatch := record.identity.mismatch(self._identity)).is_another_unit:
            raise InputError(
                f"{name} is of another bench ({mismatch.description}); `beamctl calibrate` makes "
                "one for this. If the bench was only renamed, export the calibration and use the "
                "file"
            )
        calibration, bench = self._store.calibration(number), self._station.bench
        array = calibration.applied_to(bench.array, name)
        return ArrayModel(array, record, calibration.geometry_for(bench.geometry))


def _over_the_air(
    station: Station, request: CalibrateRequest, earlier: Calibration | None, progress: Progress
) -> tuple[Calibration, tuple[Codes, Complexes]]:
    """The calibration, with the codes and the readings [state, frequency] that it was fitted to."""
    bench, array, fixed = station.bench, station.bench.array, station.bench.instruments.fixed_probe
    if request.angle_deg is not None and "azimuth" not in station.axes:
        raise InputError(
            "angle_deg: a scanner calibrates from over the array's centre; leave it out"
        )
    usual_deg = fixed.probe_deg if fixed else 0.0
    stop: Stop = station.stop_at(usual_deg if request.angle_deg is None else request.angle_deg)
    geometry = replace(bench.geometry, distance_m=request.distance_m or bench.geometry.distance_m)
    earlier, frequencies, dropped = _what_is_kept(bench, request, earlier)
    has_phase = station.receiver.device.has_phase
    station.check_stop(stop)
    for hertz in frequencies:
        array.check_frequency(hertz)
        check_in_sight(array, geometry, geometry.pose(stop), hertz)
    rng = np.random.default_rng(request.seed)
    probing = _Probing(station, stop, frequencies, progress)
    sets = probing.read(*calibration_codes(array, has_phase, request.deep, rng))

    def read_more() -> list[Readings] | None:
        more = further_codes(array, has_phase, len(probing.held), rng)
        return probing.read(*more) if more else None

    source = "over the air" if has_phase else "over the air, power only"
    learnt = earlier.geometry_for(geometry) if earlier else None
    place = probing.reached.get("azimuth"), (learnt or geometry).distance_m
    origin = Origin(timestamp(), source, request.deep, *place, station.identities)
    job = Calibrating(
        array, geometry, request.deep, True, earlier, read_more, bench.gate is not None
    )
    calibration = calibrate(job, sets, origin, bench.identity, progress)
    values = probing.values
    strongest = values[..., np.linalg.norm(values, axis=(0, 1)).argmax()]
    return calibration.warned(*dropped, *probing.doubts), (probing.codes, strongest)


class _Probing:
    """All that has been read at one stop, in one batch or several. RF is off between them.

    `values` [state, frequency, channel] were read with `codes`, and those `held` are for checking.
    """

    def __init__(
        self, station: Station, stop: Stop, frequencies_hz: list[float], progress: Progress
    ) -> None:
        self._station, self._stop, self._progress = station, stop, progress
        self._frequencies_hz = frequencies_hz
        self._sweeps: list[Complexes] = []
        self._correction: str | None = None
        self.codes: Codes = {}
        self.held = np.zeros(0, bool)
        self.values: Complexes = np.zeros(0, complex)
        self.doubts: list[str] = []
        self.reached = stop

    def read(self, codes: Codes, fitted: int) -> list[Readings]:
        """Reads a batch, whose first so many are to be `fitted`. Returns all, by frequency."""
        station, bench, frequencies = self._station, self._station.bench, self._frequencies_hz
        check_gate_holds(bench.gate, bench.array, codes)
        self._sweep(codes)
        self.held = np.append(self.held, np.arange(len(self._sweeps) - len(self.held)) >= fitted)
        self.codes = {
            kind: np.vstack([self.codes[kind], each]) if self.codes else each
            for kind, each in codes.items()
        }
        sweeps = np.array(self._sweeps)
        direct = DirectPath(bench, sweeps, frequencies, codes=self.codes)
        self.values, self.doubts = direct.of(sweeps), direct.doubts
        ports = ports_of(station.channels, tuple(station.axes))
        has_phase = station.receiver.device.has_phase
        return [
            replace(
                at_one_stop(hertz, self.reached, ports, self.codes, column, has_phase, 0),
                held=self.held[None],
                is_one_sided=True,
            )
            for hertz, column in zip(frequencies, self.values.swapaxes(0, 1), strict=True)
        ]

    def _sweep(self, codes: Codes) -> None:
        station, sweeps = self._station, self._sweeps
        states = [dict(zip(codes, each, strict=True)) for each in zip(*codes.values(), strict=True)]
        total, swept = len(sweeps) + len(states), station.swept_hz(self._frequencies_hz)

        def checkpoint() -> None:
            self._progress("calibrating", len(sweeps), total)

        with station.radiating(swept, station.power_dbm(None), checkpoint, self._correction):
            self._correction = station.condition.correction
            if not sweeps:
                self._stop = facing_the_array(station, self._stop, states[0], checkpoint)
            for sample in samples_at(station, self._stop, states, checkpoint):
                sweeps.append(sample.readings)
                self.reached = sample.reached


def _what_is_kept(
    bench: LoadedBench, request: CalibrateRequest, earlier: Calibration | None
) -> tuple[Calibration | None, list[float], list[str]]:
    """The calibration to build on, the frequencies to measure, and a warning if it cannot be."""
    frequencies = {*(request.frequencies_hz or bench.frequencies_hz), bench.frequency_hz}
    if earlier is None or not (earlier.design or (earlier.unit.chips and not request.deep)):
        return None, sorted(frequencies), []
    known = earlier.unit.frequencies_hz
    if earlier.covers(np.array(list(frequencies))):
        return (
            earlier,
            sorted(frequencies.union(() if request.frequencies_hz else known.tolist())),
            [],
        )
    band = " to ".join(dict.fromkeys(map(format_hz, known[[0, -1]])))
    what, mend = ("coupling", "characterize") if earlier.design else ("bits", "calibrate --deep")
    warning = (
        f"the active calibration knows the {what} only at {band}, so nothing of it was kept; "
        f"`beamctl {mend}` measures that over the new band"
    )
    return None, sorted(frequencies), [warning]
