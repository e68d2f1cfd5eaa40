"""Calibrations in the store. Each belongs to one bench, which has one active at most."""

import hashlib
import json

from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError, NotFoundError
from beamctl.model.units import Document
from beamctl.store.database import Database

SUMMARY_KEYS = (
    *("created_at", "bench", "simulated", "source", "deep", "trusted", "readings"),
    *("gain_error_db", "phase_error_deg", "check_error_db"),
)


def bench_identity(bench: LoadedBench) -> str:
    """The array and its wiring. A simulated bench is also known by its hidden errors."""
    errors = bench.keys.simulation.model_dump()
    hidden = {key: value for key, value in errors.items() if key == "seed" or "_rms_" in key}
    places = {kind: list(each) for kind, each in bench.instruments.places.items()}
    parts = [bench.array.fingerprint, places, hidden if bench.simulated else None]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class CalibrationStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, document: Document, identity: str, readings: Document | None = None) -> int:
        summary = {key: document.get(key) for key in SUMMARY_KEYS}
        with self._database.connect() as connection, connection:
            number = connection.execute(
                "INSERT INTO calibrations (bench_identity, summary, document, readings) "
                "VALUES (?, ?, ?, ?)",
                (identity, json.dumps(summary), json.dumps(document), json.dumps(readings)),
            ).lastrowid
        assert number is not None
        return number

    def activate(self, number: int | None, identity: str) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE calibrations SET active = (id IS ?) WHERE bench_identity = ?",
                (number, identity),
            )

    def active(self, identity: str) -> int | None:
        rows = self._database.rows(
            "SELECT id FROM calibrations WHERE active AND bench_identity = ?", identity
        )
        return rows[0]["id"] if rows else None

    def summaries(self) -> list[Document]:
        rows = self._database.rows("SELECT id, active, summary FROM calibrations ORDER BY id DESC")
        return [
            {"id": row["id"], "active": bool(row["active"])} | json.loads(row["summary"])
            for row in rows
        ]

    def calibration(self, number: int, identity: str | None = None) -> Document:
        """With `identity`, it must be that bench's."""
        query = "SELECT active, bench_identity, document FROM calibrations WHERE id = ?"
        for row in self._database.rows(query, number) if 0 < number < 2**62 else ():
            if identity not in (None, row["bench_identity"]):
                raise InputError(
                    f"calibration {number} is of another bench; `beamctl calibrate` makes one for "
                    "this"
                )
            return dict(json.loads(row["document"])) | {"id": number, "active": bool(row["active"])}
        raise NotFoundError(
            f"there is no calibration {number}; `beamctl calibration list` lists them"
        )
