"""Runs in the store."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from beamctl.errors import NotFoundError
from beamctl.lab.run_setup import stored_prediction
from beamctl.model.units import Document
from beamctl.store.database import Database, timestamp


class Recorder:
    """Each call is one commit. `writer` has one thread, which alone uses the connection."""

    def __init__(self, connection: sqlite3.Connection, run: Document, writer: Executor) -> None:
        self._connection, self._run, self._writer = connection, run["id"], writer
        self._frequencies_hz = run["setup"]["frequencies_hz"]
        self._predict = lru_cache(maxsize=1)(stored_prediction(run["setup"]))
        self._committing: Future[None] | None = None

    @property
    def pending(self) -> int:
        """How many samples are not yet known to be on disk: at most one."""
        return int(self._committing is not None)

    def sample(self, stop: int, beam: int, angle_deg: float, measured: Sequence[complex]) -> None:
        """One beam at one stop. It waits for the sample before, so that a run never has a gap."""
        self.flush()
        self._committing = self._writer.submit(
            self._commit_sample, stop, beam, angle_deg, measured, timestamp()
        )

    def flush(self) -> None:
        if self._committing is not None:
            self._committing.result()
            self._committing = None

    def reference(self, after_samples: int, measured: Sequence[complex]) -> None:
        now = timestamp()
        rows = [
            (self._run, after_samples, hertz, now, got.real, got.imag)
            for hertz, got in zip(self._frequencies_hz, measured, strict=True)
        ]
        self._insert("INSERT INTO reference_readings VALUES (?,?,?,?,?,?)", rows)

    def event(self, message: str) -> None:
        """A failing store must not stand in the way of making the bench safe."""
        with suppress(sqlite3.Error):
            self._insert(
                "INSERT INTO run_events VALUES (?,?,?)", [(self._run, timestamp(), message)]
            )

    def _insert(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        def commit() -> None:
            with self._connection as connection:
                connection.executemany(statement, rows)

        self._writer.submit(commit).result()

    def _commit_sample(
        self, stop: int, beam: int, angle_deg: float, measured: Sequence[complex], now: str
    ) -> None:
        predicted = self._predict(angle_deg)[beam].tolist()
        rows = [
            (self._run, stop, beam, hertz, angle_deg, now, got.real, got.imag, due.real, due.imag)
            for hertz, got, due in zip(self._frequencies_hz, measured, predicted, strict=True)
        ]
        with self._connection as connection:
            connection.executemany("INSERT INTO readings VALUES (?,?,?,?,?,?,?,?,?,?)", rows)
            connection.execute(
                "UPDATE runs SET samples_taken = samples_taken + 1 WHERE id = ?", (self._run,)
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
    def recording(self, run: Document) -> Iterator[Recorder]:
        with self._database.connect() as connection, ThreadPoolExecutor(1) as writer:
            recorder = Recorder(connection, run, writer)
            yield recorder
            recorder.flush()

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
