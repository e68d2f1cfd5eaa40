"""The SQLite file that holds everything a state directory keeps."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from beamctl.errors import DaemonError, InputError
from beamctl.model.units import Document
from beamctl.store.migrations import FORMAT_VERSION, upgrade

FILE_NAME = "beamctl.sqlite"
_DAMAGE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Database:
    """Each user takes its own connection, so readers never hold up a measurement."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def for_daemon(cls, state_dir: Path) -> "Database":
        """Makes the store or brings it up to date. The caller must hold the directory's lock."""
        database = cls(state_dir / FILE_NAME)
        if (version := database._version()) < FORMAT_VERSION:
            database._upgrade(version)
        return database

    @classmethod
    @contextmanager
    def for_reading(cls, state_dir: Path) -> Iterator["Database"]:
        """Opens the store without changing it. An older format is read through an upgraded copy.

        A daemon of that older release may still be using the original.
        """
        database = cls(state_dir / FILE_NAME)
        if not database.path.is_file() or not (version := database._version()):
            raise InputError(f"{state_dir} holds no {FILE_NAME}; check --state-dir")
        if version == FORMAT_VERSION:
            yield database
            return
        with tempfile.TemporaryDirectory(prefix="beamctl-") as folder:
            copy = cls(Path(folder, FILE_NAME))
            with copy.connect() as target, database.connect() as source:
                source.backup(target)
            copy._upgrade(version, called=database.path)
            yield copy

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
            if getattr(error, "sqlite_errorcode", None) in _DAMAGE:
                raise _damaged(self.path, error) from None
            raise DaemonError(
                f"the store {self.path} failed ({error}); is the disk full?"
            ) from error

    def _version(self) -> int:
        """The format version, which is 0 for an empty file."""
        with self.connect() as connection:
            version = int(connection.execute("PRAGMA user_version").fetchone()[0])
            is_empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
        if is_empty:
            return 0
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this beamctl reads up to "
                f"{FORMAT_VERSION}; upgrade beamctl, or use another --state-dir"
            )
        return version

    def _upgrade(self, version: int, called: Path | None = None) -> None:
        with self.connect() as connection:
            connection.execute("PRAGMA journal_mode = WAL")
            try:
                upgrade(connection, version)
            except (ValueError, LookupError, TypeError) as error:
                raise _damaged(called or self.path, repr(error)) from error


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is damaged ({cause}); restore it from a backup, or use another --state-dir"
    )
