"""A bench's calibrations: making one over the air, and choosing the one that is active."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.fitting import Readings, fit_calibration
from beamctl.calibration.probing import calibration_codes
from beamctl.calibration.result import Calibration, Origin
from beamctl.errors import InputError
from beamctl.lab.requests import CalibrateRequest
from beamctl.lab.sampling import DirectPath, facing_the_array, samples_at
from beamctl.lab.station import ArrayModel, Station
from beamctl.model.controls import Codes
from beamctl.model.progress import Progress
from beamctl.model.units import Complexes
from beamctl.range.geometry import Stop, far_field_distance_m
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

    def measure(self, request: CalibrateRequest, progress: Progress) -> int:
        """Calibrates over the air. A result that fails its own checks is kept, but is not used."""
        calibration, readings = _over_the_air(self._station, request, progress)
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
        found = calibration.radiation and calibration.radiation.geometry_for(bench.geometry)
        return ArrayModel(calibration.applied_to(bench.array, name), record, found or None)


def _over_the_air(
    station: Station, request: CalibrateRequest, progress: Progress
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
    frequencies = sorted({*(request.frequencies_hz or bench.frequencies_hz), bench.frequency_hz})
    has_phase, swept = station.receiver.device.has_phase, station.swept_hz(frequencies)
    station.check_stop(stop)
    for hertz in frequencies:
        array.check_frequency(hertz)
        geometry.paths_to(array, stop, hertz)
    codes, fitted = calibration_codes(
        array, has_phase, request.deep, np.random.default_rng(request.seed)
    )
    total = len(next(iter(codes.values())))
    states = [{kind: each[index] for kind, each in codes.items()} for index in range(total)]
    sweeps: list[Complexes] = []

    def checkpoint() -> None:
        progress("calibrating", len(sweeps), total)

    with station.radiating(swept, station.power_dbm(None), checkpoint):
        stop = facing_the_array(station, stop, states[0], checkpoint)
        for sample in samples_at(station, stop, states, checkpoint):
            sweeps.append(sample.readings)
    direct = DirectPath(bench, np.array(sweeps), frequencies)
    ports = direct.of(np.array(sweeps))
    values = ports[..., np.linalg.norm(ports, axis=(0, 1)).argmax()]
    sets = [
        Readings(hertz, codes, column, has_phase, fitted)
        for hertz, column in zip(frequencies, values.T, strict=True)
    ]
    channels, quality = fit_calibration(
        array, sets, geometry, sample.reached, request.deep, True, progress
    )
    source = "over the air" if has_phase else "over the air, power only"
    place = sample.reached.get("azimuth"), geometry.distance_m
    origin = Origin(timestamp(), source, request.deep, *place, station.identities)
    calibration = Calibration(channels, quality, origin, bench.identity)
    return calibration.warned(*direct.doubts), (codes, values)
