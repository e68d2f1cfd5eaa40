"""Codebooks: beams that were planned once, to be applied by name or index."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from beamctl.errors import InputError, NotFoundError
from beamctl.model.controls import codes_document
from beamctl.model.identity import BenchIdentity
from beamctl.model.planned_beam import PlannedBeam, planned_beam_cache
from beamctl.model.units import Document
from beamctl.store.database import Database, timestamp


class NameTakenError(InputError):
    """There is a codebook of that name already."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"there is a codebook `{name}` already; choose another name, or pass --replace"
        )


@dataclass(frozen=True)
class Codebook:
    """A codebook without its entries. `identity` is the bench that they were planned for."""

    name: str
    created_at: str
    identity: BenchIdentity
    size: int

    def doubts_about(self, bench: BenchIdentity, beams: Sequence[PlannedBeam]) -> list[str]:
        """Refuses a bench on which these entries' codes or figures are wrong, or else warns."""
        mismatch, named = self.identity.mismatch(bench), f"codebook `{self.name}`"
        if "array" in mismatch.parts:
            raise InputError(
                f"{named} was planned for another array, frequency or state table "
                f"(bench {self.identity.name}); create it again"
            )
        mend = "create it again. To keep its codes, export it and use `codebook create --from`"
        if "element" in mismatch.parts:
            raise InputError(
                f"{named} was planned for another element pattern, so its figures no longer hold; "
                + mend
            )
        if mismatch.is_another_unit and any(beam.rests_on_measurements for beam in beams):
            raise InputError(
                f"{named} was calibrated or refined on another bench ({mismatch.description}); "
                + mend
            )
        doubts = []
        if mismatch.is_another_unit:
            doubts.append(f"{named} was planned for another bench ({mismatch.description})")
        if self.identity.is_from_version_1:
            doubts.append(
                f"{named} is from an earlier beamctl, which did not record the element pattern or "
                "whether the bench was simulated; create it again to be sure of its figures"
            )
        return doubts

    def to_dict(self, entries: Sequence[PlannedBeam] | None = None) -> Document:
        document: Document = {
            "name": self.name,
            "created_at": self.created_at,
            "bench": self.identity.name,
            "simulated": self.identity.simulated,
            "array_fingerprint": self.identity.array,
            "size": self.size,
        }
        if entries is not None:
            document["entries"] = [
                {"index": index, "name": beam.name, "beam": beam.beam_keys, "missed": beam.missed}
                | {"metrics": (beam.plan.get("quantized") or beam.plan["ideal"])["metrics"]}
                | codes_document(beam.codes)
                for index, beam in enumerate(entries)
            ]
        return document


class CodebookStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        # Reading an entry costs as much as sending it to a small array.
        self._recent = planned_beam_cache()
        self._known: dict[str, Codebook] = {}

    def has(self, name: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM codebooks WHERE name = ?", name))

    def save(
        self, name: str, beams: Sequence[PlannedBeam], bench: BenchIdentity, replace: bool = False
    ) -> None:
        """Raises NameTakenError rather than overwrite a codebook, unless told to `replace` it."""
        rows = [(name, at, each.name, json.dumps(each.to_dict())) for at, each in enumerate(beams)]
        facts = (name, timestamp(), bench.name, bench.array, len(rows), json.dumps(bench.to_dict()))
        with self._lock, self._database.connect() as connection, connection:
            self._recent.clear()
            self._known.clear()
            if replace:
                connection.execute("DELETE FROM codebook_entries WHERE codebook = ?", (name,))
                connection.execute("DELETE FROM codebooks WHERE name = ?", (name,))
            try:
                connection.execute("INSERT INTO codebooks VALUES (?, ?, ?, ?, ?, ?)", facts)
            except sqlite3.IntegrityError:
                raise NameTakenError(name) from None
            connection.executemany("INSERT INTO codebook_entries VALUES (?, ?, ?, ?)", rows)

    def delete(self, name: str) -> None:
        """Runs keep their own copies of its beams."""
        self.read(name, [])
        with self._lock, self._database.connect() as connection, connection:
            self._recent.clear()
            self._known.clear()
            connection.execute("DELETE FROM codebook_entries WHERE codebook = ?", (name,))
            connection.execute("DELETE FROM codebooks WHERE name = ?", (name,))

    def codebooks(self) -> list[Codebook]:
        return list(map(_codebook, self._database.rows("SELECT * FROM codebooks ORDER BY name")))

    def read(
        self, name: str, entries: Sequence[int | str] | None = None
    ) -> tuple[Codebook, list[PlannedBeam]]:
        """A codebook, with the entries that have these names or indices, or else all of them."""
        with self._lock:
            if name not in self._known:
                rows = self._database.rows("SELECT * FROM codebooks WHERE name = ?", name)
                if not rows:
                    raise NotFoundError(
                        f"there is no codebook `{name}`; `beamctl codebook list` lists them"
                    )
                self._known[name] = _codebook(rows[0])
            codebook = self._known[name]
            if entries is None:
                return codebook, self._beams("codebook = ? ORDER BY position", name)
            return codebook, [self._entry(codebook, entry) for entry in entries]

    def _entry(self, codebook: Codebook, entry: int | str) -> PlannedBeam:
        if (key := (codebook.name, entry)) not in self._recent:
            column = "position" if isinstance(entry, int) else "name"
            found = self._beams(f"codebook = ? AND {column} = ?", *key)
            if len(found) != 1:
                raise NotFoundError(
                    f"codebook `{codebook.name}` has {'several entries' if found else 'no entry'} "
                    f"`{entry}`; use an index from 0 to {codebook.size - 1}"
                )
            self._recent[key] = found[0]
        return self._recent[key]

    def _beams(self, condition: str, *arguments: object) -> list[PlannedBeam]:
        rows = self._database.rows(
            f"SELECT beam FROM codebook_entries WHERE {condition}", *arguments
        )
        return [PlannedBeam.from_dict(json.loads(row["beam"])) for row in rows]


def _codebook(row: Document) -> Codebook:
    identity = BenchIdentity(**json.loads(row["identity"]))
    return Codebook(row["name"], row["created_at"], identity, row["size"])
