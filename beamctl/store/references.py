"""Gain references in the store. A run keeps its own copy of the one that it was made under."""

import json
from dataclasses import replace

from beamctl.model.identity import BenchIdentity
from beamctl.model.units import Document
from beamctl.range.gain_reference import GainReference
from beamctl.store.database import Database


class ReferenceStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(
        self, reference: GainReference, bench: BenchIdentity, conditions: Document
    ) -> GainReference:
        """Keeps it with the `conditions` that it was read under, and gives it its number."""
        row = [json.dumps(each) for each in (bench.to_dict(), conditions, reference.to_dict())]
        with self._database.connect() as connection, connection:
            number = connection.execute(
                "INSERT INTO gain_references (identity, conditions, document) VALUES (?, ?, ?)", row
            ).lastrowid
        assert number is not None
        return replace(reference, id=number)

    def newest(self, bench: BenchIdentity) -> tuple[GainReference, Document] | None:
        """This bench's newest, with its conditions."""
        for row in self._database.rows("SELECT * FROM gain_references ORDER BY id DESC"):
            if not BenchIdentity(**json.loads(row["identity"])).mismatch(bench).is_another_unit:
                reference = GainReference.from_dict(json.loads(row["document"]) | {"id": row["id"]})
                return reference, json.loads(row["conditions"])
        return None
