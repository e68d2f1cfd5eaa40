"""The SQLite file that holds everything a state directory keeps."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from beamctl.errors import DaemonError, InputError
from beamctl.model.units import Document

FILE_NAME = "beamctl.sqlite"
FORMAT_VERSION = 1

_SCHEMA = """
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT,
    notes TEXT,
    state TEXT NOT NULL,
    error TEXT,
    started_at TEXT NOT NULL,
    finished_at TEXT,
    simulated INTEGER NOT NULL,
    samples_taken INTEGER NOT NULL DEFAULT 0,
    samples_planned INTEGER NOT NULL
);
CREATE TABLE run_setups (
    run INTEGER PRIMARY KEY REFERENCES runs,
    setup TEXT NOT NULL
);
CREATE TABLE readings (
    run INTEGER NOT NULL REFERENCES runs,
    stop INTEGER NOT NULL,
    beam INTEGER NOT NULL,
    frequency_hz REAL NOT NULL,
    angle_deg REAL NOT NULL,
    taken_at TEXT NOT NULL,
    measured_re REAL NOT NULL,
    measured_im REAL NOT NULL,
    predicted_re REAL NOT NULL,
    predicted_im REAL NOT NULL,
    PRIMARY KEY (run, stop, beam, frequency_hz)
) WITHOUT ROWID;
CREATE TABLE reference_readings (
    run INTEGER NOT NULL REFERENCES runs,
    after_samples INTEGER NOT NULL,
    frequency_hz REAL NOT NULL,
    taken_at TEXT NOT NULL,
    measured_re REAL NOT NULL,
    measured_im REAL NOT NULL
);
CREATE INDEX reference_readings_by_run ON reference_readings (run);
CREATE TABLE run_events (
    run INTEGER NOT NULL REFERENCES runs,
    at TEXT NOT NULL,
    message TEXT NOT NULL
);
CREATE INDEX run_events_by_run ON run_events (run);
CREATE TABLE calibrations (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    bench_identity TEXT NOT NULL,
    active INTEGER NOT NULL DEFAULT 0,
    summary TEXT NOT NULL,
    document TEXT NOT NULL,
    readings TEXT NOT NULL
);
CREATE TABLE codebooks (
    name TEXT PRIMARY KEY,
    created_at TEXT NOT NULL,
    bench TEXT NOT NULL,
    array_fingerprint TEXT NOT NULL,
    size INTEGER NOT NULL
);
CREATE TABLE codebook_entries (
    codebook TEXT NOT NULL REFERENCES codebooks,
    position INTEGER NOT NULL,
    name TEXT NOT NULL,
    setting TEXT NOT NULL,
    PRIMARY KEY (codebook, position)
);
"""


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Database:
    """Each user takes its own connection, so readers never hold up a measurement."""

    def __init__(self, state_dir: Path, create: bool) -> None:
        self.path = state_dir / FILE_NAME
        if not create and not self.path.is_file():
            raise InputError(f"{state_dir} holds no {FILE_NAME}; check --state-dir")
        with self.connect() as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            if empty and create:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.executescript(
                    f"BEGIN; {_SCHEMA} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
                )
            elif version != FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format version {version}, and this beamctl reads "
                    f"{FORMAT_VERSION}; upgrade beamctl, or use another --state-dir"
                )

    def rows(self, query: str, *arguments: object) -> list[Document]:
        with self.connect() as connection:
            return [dict(row) for row in connection.execute(query, arguments)]

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(
                sqlite3.connect(self.path, timeout=30, check_same_thread=False)
            ) as connection:
                connection.row_factory = sqlite3.Row
                # A commit must outlast a power cut, not only a crash.
                connection.execute("PRAGMA synchronous = FULL")
                yield connection
        except sqlite3.Error as error:
            raise DaemonError(
                f"the store {self.path} failed ({error}); is the disk full?"
            ) from error
