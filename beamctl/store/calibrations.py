"""Calibrations in the store. Each belongs to one bench, which has one active at most."""

import base64
import json
import zlib
from dataclasses import dataclass

from beamctl.calibration.document import SUMMARY_KEYS, from_document, to_document
from beamctl.calibration.result import Calibration
from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError, NotFoundError
from beamctl.model.controls import Codes
from beamctl.model.identity import BenchIdentity
from beamctl.model.units import Complexes, Document, format_indices, to_pairs
from beamctl.store.database import Database
from beamctl.store.surveys import delete_surveys_of


@dataclass(frozen=True)
class CalibrationRecord:
    """A stored calibration's line in the list. `identity` is the bench that it is kept for."""

    id: int
    active: bool
    identity: BenchIdentity
    summary: Document


class CalibrationStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(
        self,
        calibration: Calibration,
        bench: LoadedBench,
        readings: tuple[Codes, Complexes] | None = None,
    ) -> int:
        """Keeps it for `bench`, with the codes and the readings [state, frequency] of its fit."""
        document, fitted = to_document(calibration, bench.frequency_hz), None
        if readings is not None:
            # Each is [state, channel], as little-endian 16-bit words.
            codes = {
                kind: base64.b64encode(zlib.compress(each.astype("<u2").tobytes(), 1)).decode()
                for kind, each in readings[0].items()
            }
            fitted = {"codes_zlib_base64": codes, "values": to_pairs(readings[1])}
        row = (
            bench.identity.to_dict(),
            {key: document[key] for key in SUMMARY_KEYS if key in document},
            document,
            fitted,
        )
        with self._database.connect() as connection, connection:
            number = connection.execute(
                "INSERT INTO calibrations (identity, summary, document, readings) "
                "VALUES (?, ?, ?, ?)",
                [json.dumps(each) for each in row],
            ).lastrowid
        assert number is not None
        return number

    def activate(self, number: int | None, bench: BenchIdentity) -> None:
        """Makes one calibration active for `bench`, or none. Other benches keep theirs."""
        own = [each for each in self.records() if not each.identity.mismatch(bench).is_another_unit]
        with self._database.connect() as connection, connection:
            connection.executemany(
                "UPDATE calibrations SET active = ? WHERE id = ?",
                [(each.id == number, each.id) for each in own],
            )

    def delete(self, number: int) -> None:
        """Refuses one that is active, or that a run or a codebook was planned under."""
        if self.record(number).active:
            raise InputError(
                f"calibration {number} is active; `beamctl calibration use` another first"
            )
        users = self._database.rows(
            "SELECT 'run ' || run AS user FROM run_setups WHERE json_extract(setup, "
            "'$.calibration.id') = ?1 UNION SELECT 'run ' || run FROM run_beams WHERE "
            "json_extract(beam, '$.plan.calibration') = ?1 UNION SELECT 'codebook `' || codebook "
            "|| '`' FROM codebook_entries WHERE json_extract(beam, '$.plan.calibration') = ?1",
            number,
        )
        if users:
            listed = format_indices([each["user"] for each in users])
            raise InputError(f"calibration {number} was used by {listed}; delete those first")
        with self._database.connect() as connection, connection:
            delete_surveys_of(connection, number)
            connection.execute("DELETE FROM calibrations WHERE id = ?", (number,))

    def records(self) -> list[CalibrationRecord]:
        """The newest calibrations first."""
        query = "SELECT id, active, identity, summary FROM calibrations ORDER BY id DESC"
        return [
            CalibrationRecord(
                row["id"],
                bool(row["active"]),
                BenchIdentity(**json.loads(row["identity"])),
                json.loads(row["summary"]),
            )
            for row in self._database.rows(query)
        ]

    def record(self, number: int) -> CalibrationRecord:
        for each in self.records():
            if each.id == number:
                return each
        raise NotFoundError(
            f"there is no calibration {number}; `beamctl calibration list` lists them"
        )

    def calibration(self, number: int) -> Calibration:
        return from_document(self.document(number), f"calibration {number}")

    def document(self, number: int) -> Document:
        """The calibration's JSON as it was stored, with its `id` and whether it is `active`."""
        facts = {"id": number, "active": self.record(number).active}
        [row] = self._database.rows("SELECT document FROM calibrations WHERE id = ?", number)
        return dict(json.loads(row["document"])) | facts
