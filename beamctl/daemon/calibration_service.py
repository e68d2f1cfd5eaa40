"""The bench's calibrations: making them, and choosing the one that plans and predictions use."""

from beamctl.config.calibration_file import with_calibration
from beamctl.errors import InputError
from beamctl.lab.calibrating import calibrate_over_the_air
from beamctl.lab.requests import CalibrateRequest
from beamctl.lab.station import Station
from beamctl.model.progress import Progress
from beamctl.model.units import Document
from beamctl.store.calibrations import SUMMARY_KEYS, CalibrationStore, bench_identity
from beamctl.store.database import Database, timestamp


class Calibrations:
    """Call these from the bench's own job lane."""

    def __init__(self, station: Station, database: Database) -> None:
        self._station, self._store = station, CalibrationStore(database)
        self._identity = bench_identity(station.bench)
        self._load(self._store.active(self._identity))

    def measure(self, request: CalibrateRequest, progress: Progress) -> Document:
        """One that fails its own checks is kept, but is not made active."""
        document, readings = calibrate_over_the_air(self._station, request, progress)
        number = self._store.save(document, self._identity, readings)
        if document["trusted"]:
            self.use(number)
        return self._store.calibration(number)

    def add(self, document: Document) -> Document:
        bench = self._station.bench
        with_calibration(bench.array, document, "the calibration")
        if document.get("simulated") and not bench.simulated:
            raise InputError(
                "this calibration was made on a simulated bench; calibrate the real one"
            )
        facts = {
            "created_at": str(document.get("created_at") or timestamp()),
            "simulated": bench.simulated,
        }
        return self.use(self._store.save(document | facts, self._identity))

    def use(self, number: int | None) -> Document:
        """None leaves the bench uncalibrated."""
        self._load(number)
        self._store.activate(number, self._identity)
        return {"calibration": self._station.calibration}

    def _load(self, number: int | None) -> None:
        station = self._station
        document = None if number is None else self._store.calibration(number, self._identity)
        station.array = with_calibration(station.bench.array, document, f"calibration {number}")
        station.calibration = document and {"id": number} | {
            key: document.get(key) for key in SUMMARY_KEYS
        }
