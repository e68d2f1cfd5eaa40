"""Codebooks in the store: beams that were planned once, to be applied by name or index."""

import json
import threading
from collections.abc import Sequence

from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError, NotFoundError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import codes_document
from beamctl.model.planned_beam import PlannedBeam, planned_beam_cache
from beamctl.model.units import Document
from beamctl.store.database import Database, timestamp


class CodebookStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        # Reading an entry costs as much as sending it to a small array.
        self._recent = planned_beam_cache()

    def check_free(self, name: str) -> None:
        if any(each["name"] == name for each in self.summaries()):
            raise InputError(
                f"there is a codebook `{name}` already; choose another name, or pass --replace"
            )

    def save(self, name: str, settings: Sequence[PlannedBeam], bench: LoadedBench) -> None:
        rows = [
            (name, index, each.name, json.dumps(each.to_dict()))
            for index, each in enumerate(settings)
        ]
        with self._lock, self._database.connect() as connection, connection:
            self._recent.clear()
            connection.execute("DELETE FROM codebook_entries WHERE codebook = ?", (name,))
            connection.execute(
                "INSERT OR REPLACE INTO codebooks VALUES (?, ?, ?, ?, ?)",
                (name, timestamp(), bench.name, bench.array.fingerprint, len(rows)),
            )
            connection.executemany("INSERT INTO codebook_entries VALUES (?, ?, ?, ?)", rows)

    def summaries(self) -> list[Document]:
        return self._database.rows("SELECT * FROM codebooks ORDER BY name")

    def codebook(self, name: str) -> Document:
        entries = []
        for index, setting in enumerate(self._settings(name)):
            plan = setting.plan
            entries.append(
                {
                    "index": index,
                    "name": setting.name,
                    "beam": plan["beam"],
                    "missed": plan["missed"],
                }
                | {"metrics": (plan.get("quantized") or plan["ideal"])["metrics"]}
                | codes_document(setting.codes)
            )
        return self.summary(name) | {"entries": entries}

    def settings(
        self, name: str, entries: Sequence[int | str] | None, array: PhasedArray
    ) -> list[PlannedBeam]:
        """The named or numbered entries, or all. They must be for this very array."""
        with self._lock:
            if entries is None:
                self._checked_size(name, array)
                return self._settings(name)
            return [self._remembered(name, entry, array) for entry in entries]

    def _remembered(self, name: str, entry: int | str, array: PhasedArray) -> PlannedBeam:
        if (key := (name, entry, array.fingerprint)) not in self._recent:
            self._recent[key] = self._entry(name, entry, self._checked_size(name, array))
        return self._recent[key]

    def _checked_size(self, name: str, array: PhasedArray) -> int:
        summary = self.summary(name)
        if summary["array_fingerprint"] != array.fingerprint:
            raise InputError(
                f"codebook `{name}` was planned for another array, frequency or state table "
                f"(bench {summary['bench']}); create it again"
            )
        return int(summary["size"])

    def summary(self, name: str) -> Document:
        for row in self._database.rows("SELECT * FROM codebooks WHERE name = ?", name):
            return row
        raise NotFoundError(f"there is no codebook `{name}`; `beamctl codebook list` lists them")

    def _settings(self, name: str) -> list[PlannedBeam]:
        query = "SELECT setting FROM codebook_entries WHERE codebook = ? ORDER BY position"
        return [
            PlannedBeam.from_dict(json.loads(row["setting"]))
            for row in self._database.rows(query, name)
        ]

    def _entry(self, name: str, entry: int | str, size: int) -> PlannedBeam:
        column = "position" if isinstance(entry, int) else "name"
        query = f"SELECT setting FROM codebook_entries WHERE codebook = ? AND {column} = ?"
        found = self._database.rows(query, name, entry)
        if len(found) != 1:
            problem = "several entries" if found else "no entry"
            raise NotFoundError(
                f"codebook `{name}` has {problem} `{entry}`; use an index from 0 to {size - 1}"
            )
        return PlannedBeam.from_dict(json.loads(found[0]["setting"]))
