"""Commits a run's samples as they are taken, without making the instruments wait for the disk."""

import sqlite3
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import lru_cache

from beamctl.lab.database import timestamp
from beamctl.lab.run_setup import stored_prediction
from beamctl.model.units import Document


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
