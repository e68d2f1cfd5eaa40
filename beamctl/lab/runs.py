"""Runs in the store. A sample is one beam at one turntable stop, with a reading per frequency."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from beamctl.errors import NotFoundError
from beamctl.lab.database import Database, timestamp
from beamctl.model.units import Document


@dataclass(frozen=True)
class Sample:
    stop: int
    beam: int
    angle_deg: float
    frequencies_hz: Sequence[float]
    measured: Sequence[complex]
    predicted: Sequence[complex]


class Recorder:
    """Each call is one commit."""

    def __init__(self, connection: sqlite3.Connection, run: int) -> None:
        self._connection, self._run = connection, run

    def sample(self, sample: Sample) -> None:
        place, now = (self._run, sample.stop, sample.beam), timestamp()
        rows = [
            (*place, hertz, sample.angle_deg, now, got.real, got.imag, due.real, due.imag)
            for hertz, got, due in zip(
                sample.frequencies_hz, sample.measured, sample.predicted, strict=True
            )
        ]
        with self._connection as connection:
            connection.executemany("INSERT INTO readings VALUES (?,?,?,?,?,?,?,?,?,?)", rows)
            connection.execute(
                "UPDATE runs SET samples_taken = samples_taken + 1 WHERE id = ?", (self._run,)
            )

    def reference(
        self, after_samples: int, frequencies_hz: Sequence[float], measured: Sequence[complex]
    ) -> None:
        now = timestamp()
        rows = [
            (self._run, after_samples, hertz, now, got.real, got.imag)
            for hertz, got in zip(frequencies_hz, measured, strict=True)
        ]
        with self._connection as connection:
            connection.executemany("INSERT INTO reference_readings VALUES (?,?,?,?,?,?)", rows)

    def event(self, message: str) -> None:
        """A failing store must not stand in the way of making the bench safe."""
        with suppress(sqlite3.Error), self._connection as connection:
            connection.execute(
                "INSERT INTO run_events VALUES (?, ?, ?)", (self._run, timestamp(), message)
            )


class RunStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(self, setup: Document, name: str | None, notes: str | None, samples: int) -> int:
        with self._database.connect() as connection, connection:
            run = connection.execute(
                "INSERT INTO runs (name, notes, state, started_at, simulated, samples_planned) "
                "VALUES (?, ?, 'running', ?, ?, ?)",
                (name, notes, timestamp(), setup["simulated"], samples),
            ).lastrowid
            connection.execute("INSERT INTO run_setups VALUES (?, ?)", (run, json.dumps(setup)))
        assert run is not None
        return run

    @contextmanager
    def recording(self, run: int) -> Iterator[Recorder]:
        with self._database.connect() as connection:
            yield Recorder(connection, run)

    def reopen(self, run: int, message: str) -> None:
        with self._database.connect() as connection:
            connection.execute(
                "UPDATE runs SET state = 'running', error = NULL, finished_at = NULL WHERE id = ?",
                (run,),
            )
            connection.execute(
                "INSERT INTO run_events VALUES (?, ?, ?)", (run, timestamp(), message)
            )
            connection.commit()

    def finish(self, run: int, state: str, error: str | None = None) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE runs SET state = ?, error = ?, finished_at = ? WHERE id = ?",
                (state, error, timestamp(), run),
            )

    def mark_interrupted(self) -> bool:
        """For runs that a dead daemon or a full disk left open. True if there were any."""
        with self._database.connect() as connection, connection:
            return bool(
                connection.execute(
                    "UPDATE runs SET state = 'interrupted' WHERE state = 'running'"
                ).rowcount
            )

    def summaries(self, limit: int, before: int | None = None) -> list[Document]:
        """Newest first."""
        rows = self._database.rows(
            "SELECT * FROM runs WHERE id < ? ORDER BY id DESC LIMIT ?", before or 2**62, limit
        )
        return [row | {"simulated": bool(row["simulated"])} for row in rows]

    def run(self, run: int) -> Document:
        found = self.summaries(1, run + 1) if 0 < run < 2**62 else []
        if not found or found[0]["id"] != run:
            raise NotFoundError(f"there is no run {run}; `beamctl runs` lists them")
        setup = self._database.rows("SELECT setup FROM run_setups WHERE run = ?", run)[0]["setup"]
        events = self._database.rows("SELECT at, message FROM run_events WHERE run = ?", run)
        query = "SELECT * FROM reference_readings WHERE run = ? ORDER BY rowid"
        references = self._database.rows(query, run)
        return found[0] | {"setup": json.loads(setup), "events": events, "references": references}

    def readings(self, run: int, from_stop: int = 0) -> dict[str, list[Any]]:
        """Columns, in the order of stop, beam and frequency."""
        with self._database.connect() as connection:
            connection.row_factory = None
            cursor = connection.execute(
                "SELECT * FROM readings WHERE run = ? AND stop >= ? "
                "ORDER BY stop, beam, frequency_hz",
                (run, from_stop),
            )
            columns: dict[str, list[Any]] = {each[0]: [] for each in cursor.description}
            while rows := cursor.fetchmany(4096):
                for column, values in zip(columns.values(), zip(*rows, strict=True), strict=True):
                    column.extend(values)
        del columns["run"]
        return columns
