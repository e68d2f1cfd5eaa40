"""Runs in the store. Blobs hold little-endian doubles, with real and imaginary parts in turn."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from beamctl.errors import InputError, NotFoundError
from beamctl.measurement.runs import (
    Event,
    MeasuredRun,
    ReferenceSample,
    RunSetup,
    RunState,
    RunSummary,
    Samples,
)
from beamctl.model.array import PhasedArray
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Complexes
from beamctl.store.database import Database, timestamp
from beamctl.store.packing import digest_of, pack_array, unpack_array
from beamctl.store.run_json import setup_from_json, setup_keys

_LARGEST_ID = 2**62
_READING_BYTES, _FETCHED_BYTES = 16, 1 << 20


class Recorder:
    """Commits each sample as it is taken, without making the instruments wait for the disk.

    `writer` has one thread, which alone uses the connection.
    """

    def __init__(self, connection: sqlite3.Connection, run: int, writer: Executor) -> None:
        self._connection, self._run, self._writer = connection, run, writer
        self._committing: Future[None] | None = None

    @property
    def pending(self) -> int:
        """How many samples are not yet known to be on disk: at most one."""
        return int(self._committing is not None)

    def sample(self, stop: int, beam: int, reached: Sequence[float], readings: Complexes) -> None:
        """Stores one beam at one stop, after the sample before, so that a run never has a gap."""
        self.flush()
        position = np.array(reached, "<f8").tobytes()
        row = (self._run, stop, beam, _now_ms(), position, readings.astype("<c16").tobytes())
        self._committing = self._writer.submit(self._commit_sample, row)

    def flush(self) -> None:
        if self._committing is not None:
            self._committing.result()
            self._committing = None

    def reference(self, after_samples: int, readings: Complexes) -> None:
        row = (self._run, after_samples, _now_ms(), readings.astype("<c16").tobytes())
        self._execute("INSERT INTO reference_samples VALUES (?, ?, ?, ?)", row)

    def move_reference(self, stop: int) -> None:
        """Changes which stop is repeated to show drift, to one at the same azimuth."""
        self._execute(
            "UPDATE run_setups SET setup = json_set(setup, '$.reference.stop', ?) WHERE run = ?",
            (stop, self._run),
        )

    def event(self, message: str) -> None:
        # A failing store must not stand in the way of making the bench safe.
        with suppress(sqlite3.Error):
            self._execute(
                "INSERT INTO run_events VALUES (?, ?, ?)", (self._run, timestamp(), message)
            )

    def _execute(self, statement: str, row: Sequence[object]) -> None:
        def commit() -> None:
            with self._connection as connection:
                connection.execute(statement, row)

        self._writer.submit(commit).result()

    def _commit_sample(self, row: Sequence[object]) -> None:
        with self._connection as connection:
            connection.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, NULL)", row)
            connection.execute(
                "UPDATE runs SET samples_taken = samples_taken + 1 WHERE id = ?", (self._run,)
            )


class RunStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        # The console reads a live run several times a second.
        self._array = lru_cache(maxsize=1)(self._read_array)

    def begin(self, setup: RunSetup, name: str | None, notes: str | None) -> int:
        content = pack_array(setup.array)
        digest, simulated = digest_of(content), setup.provenance.identity.simulated
        with self._database.connect() as connection, connection:
            run = connection.execute(
                "INSERT INTO runs "
                "(name, notes, state, started_at, simulated, samples_planned, readings_planned) "
                "VALUES (?, ?, 'running', ?, ?, ?, ?)",
                (name, notes, timestamp(), simulated, setup.samples, setup.readings),
            ).lastrowid
            connection.execute("INSERT OR IGNORE INTO arrays VALUES (?, ?)", (digest, content))
            connection.execute(
                "INSERT INTO run_setups VALUES (?, ?, ?)",
                (run, json.dumps(setup_keys(setup)), digest),
            )
            connection.executemany(
                "INSERT INTO run_beams VALUES (?, ?, ?)",
                ((run, at, json.dumps(each.to_dict())) for at, each in enumerate(setup.beams)),
            )
        assert run is not None
        return run

    @contextmanager
    def recording(self, run: int) -> Iterator[Recorder]:
        with self._database.connect() as connection, ThreadPoolExecutor(1) as writer:
            recorder = Recorder(connection, run, writer)
            yield recorder
            recorder.flush()

    def reopen(self, run: int, message: str) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE runs SET state = 'running', error = NULL, finished_at = NULL, verdict = "
                "NULL WHERE id = ?",
                (run,),
            )
            connection.execute(
                "INSERT INTO run_events VALUES (?, ?, ?)", (run, timestamp(), message)
            )

    def note_receiver(self, run: int, correction: str | None, warnings: list[str]) -> None:
        """Keeps the receiver's state of correction as the run began, and its warnings as events."""
        with self._database.connect() as connection, connection:
            if correction is not None:
                connection.execute(
                    "UPDATE run_setups SET setup = json_insert(setup, '$.correction', ?) "
                    "WHERE run = ?",
                    (correction, run),
                )
            connection.executemany(
                "INSERT INTO run_events VALUES (?, ?, ?)",
                ((run, timestamp(), each) for each in warnings),
            )

    def finish(self, run: int, state: RunState, error: str | None = None) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE runs SET state = ?, error = ?, finished_at = ? WHERE id = ?",
                (state, error, timestamp(), run),
            )

    def mark_interrupted(self) -> bool:
        """Closes runs that a dead daemon or a full disk left open, and says if there were any."""
        with self._database.connect() as connection, connection:
            return bool(
                connection.execute(
                    "UPDATE runs SET state = 'interrupted' WHERE state = 'running'"
                ).rowcount
            )

    def summaries(
        self,
        limit: int,
        before: int | None = None,
        search: str | None = None,
        tag: str | None = None,
    ) -> list[RunSummary]:
        """The newest runs first. Each word of `search` must be in a name, a note or a tag."""
        query = "SELECT * FROM runs WHERE id < ? ORDER BY id DESC"
        words = (search or "").casefold().split()

        def matches(run: RunSummary) -> bool:
            text = " ".join([run.name or "", run.notes or "", *run.tags]).casefold()
            return all(word in text for word in words) and tag in (None, *run.tags)

        with self._database.connect() as connection:
            every = map(_summary, connection.execute(query, (before or _LARGEST_ID,)))
            return list(islice(filter(matches, every), limit))

    def summary(self, run: int) -> RunSummary:
        for each in self.summaries(1, run + 1) if 0 < run < _LARGEST_ID else ():
            if each.id == run:
                return each
        raise NotFoundError(f"there is no run {run}; `beamctl runs` lists them")

    def relabel(self, summary: RunSummary) -> None:
        """Stores the summary's name, notes and tags."""
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE runs SET name = ?, notes = ?, tags = ? WHERE id = ?",
                (summary.name, summary.notes, json.dumps(summary.tags), summary.id),
            )

    def keep_verdict(self, judged: RunSummary, verdict: str) -> None:
        """It is dropped if the run has gone on since it was judged."""
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE runs SET verdict = ? WHERE id = ? AND state != 'running' "
                "AND samples_taken = ?",
                (verdict, judged.id, judged.samples_taken),
            )

    def delete(self, run: int) -> None:
        """Its number is never used again."""
        self.summary(run)
        with self._database.connect() as connection, connection:
            if not connection.execute(
                "DELETE FROM runs WHERE id = ? AND state != 'running'", (run,)
            ).rowcount:
                raise InputError(f"run {run} is being measured; abort it first")
            for table in ("samples", "reference_samples", "run_events", "run_beams", "run_setups"):
                connection.execute(f"DELETE FROM {table} WHERE run = ?", (run,))
            connection.execute(
                "DELETE FROM arrays WHERE digest NOT IN (SELECT array FROM run_setups)"
            )

    def read(
        self, run: int, from_stop: int | None = 0, usual_frequency_only: bool = False
    ) -> MeasuredRun:
        """Reads a run as it stands at one moment. With `from_stop` None it has no samples."""
        with self._database.connect() as connection:
            connection.execute("BEGIN")

            def rows(query: str) -> sqlite3.Cursor:
                return connection.execute(query, (run if 0 < run < _LARGEST_ID else 0,))

            if (found := rows("SELECT * FROM runs WHERE id = ?").fetchone()) is None:
                raise NotFoundError(f"there is no run {run}; `beamctl runs` lists them")
            summary = _summary(found)
            keys, digest = rows("SELECT setup, array FROM run_setups WHERE run = ?").fetchone()
            beams = (
                PlannedBeam.from_dict(json.loads(text))
                for (text,) in rows("SELECT beam FROM run_beams WHERE run = ? ORDER BY position")
            )
            setup = setup_from_json(json.loads(keys), beams, self._array(digest))
            usual_frequency_only &= setup.gate is None
            shape, first = setup.sample_shape, setup.usual_frequency if usual_frequency_only else 0
            if usual_frequency_only:
                setup = replace(setup, frequencies_hz=setup.frequencies_hz[[first]])
            references = tuple(
                ReferenceSample(
                    row["after_samples"],
                    row["taken_ms"],
                    np.frombuffer(row["readings"], "<c16").reshape(shape)[
                        first : first + len(setup.frequencies_hz)
                    ],
                )
                for row in rows("SELECT * FROM reference_samples WHERE run = ? ORDER BY rowid")
            )
            events = rows("SELECT at, message FROM run_events WHERE run = ? ORDER BY rowid")
            return MeasuredRun(
                summary,
                setup,
                _samples(connection, summary, setup, from_stop, first),
                references,
                tuple(Event(*row) for row in events),
            )

    def _read_array(self, digest: str) -> PhasedArray:
        [row] = self._database.rows("SELECT content FROM arrays WHERE digest = ?", digest)
        return unpack_array(row["content"])


def _samples(
    connection: sqlite3.Connection,
    summary: RunSummary,
    setup: RunSetup,
    from_stop: int | None,
    first_frequency: int,
) -> Samples:
    """Reads as many frequencies as `setup` has, from the one with the index `first_frequency`."""
    if from_stop is None:
        return Samples.blank(setup, 0)
    begun = -(-summary.samples_taken // len(setup.beams))
    samples = Samples.blank(setup, max(begun - from_stop, 0), from_stop)
    frequency_bytes = _READING_BYTES * len(setup.channels)
    size = frequency_bytes * len(setup.frequencies_hz)
    cursor = connection.execute(
        "SELECT stop - ?1, beam, taken_ms, reached, substr(readings, ?2, ?3), "
        "substr(stored_prediction, ?2, ?3) FROM samples WHERE run = ?4 AND stop >= ?1",
        (from_stop, 1 + first_frequency * frequency_bytes, size, summary.id),
    )
    while rows := cursor.fetchmany(_FETCHED_BYTES // (size + 256) + 1):
        stops, beams, times, positions, readings, predictions = zip(*rows, strict=True)
        samples.taken_ms[stops, beams] = times
        samples.reached[stops, beams] = np.frombuffer(b"".join(positions), "<f8").reshape(
            len(rows), -1
        )
        samples.readings[stops, beams] = _sweeps(readings, setup)
        if any(predictions):
            if samples.stored_prediction is None:
                samples = replace(samples, stored_prediction=np.full_like(samples.readings, np.nan))
            assert samples.stored_prediction is not None
            kept = np.flatnonzero(list(map(bool, predictions)))
            places = np.array(stops)[kept], np.array(beams)[kept]
            samples.stored_prediction[places] = _sweeps(list(filter(None, predictions)), setup)
    return samples


def _sweeps(blobs: Sequence[bytes], setup: RunSetup) -> Complexes:
    return np.frombuffer(b"".join(blobs), "<c16").reshape(len(blobs), *setup.sample_shape)


def _summary(row: sqlite3.Row) -> RunSummary:
    return replace(
        RunSummary(**dict(row)), simulated=bool(row["simulated"]), tags=json.loads(row["tags"])
    )


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
