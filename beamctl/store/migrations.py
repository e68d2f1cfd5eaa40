"""The store's tables, as one step for each format version. A new store takes every step.

A released step never changes what it writes.
"""

import itertools
import json
import re
import sqlite3
from dataclasses import replace

import numpy as np

from beamctl.model.identity import BenchIdentity
from beamctl.model.units import Document
from beamctl.store.packing import digest_of, pack_array
from beamctl.store.run_json import array_from_json, identity_from_json, to_milliseconds

_VERSION_1 = """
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
_VERSION_2 = """
CREATE TABLE arrays (
    digest TEXT PRIMARY KEY,
    content BLOB NOT NULL
);
CREATE TABLE run_beams (
    run INTEGER NOT NULL REFERENCES runs,
    position INTEGER NOT NULL,
    beam TEXT NOT NULL,
    PRIMARY KEY (run, position)
);
CREATE TABLE samples (
    run INTEGER NOT NULL REFERENCES runs,
    stop INTEGER NOT NULL,
    beam INTEGER NOT NULL,
    taken_ms INTEGER NOT NULL,
    reached BLOB NOT NULL,
    readings BLOB NOT NULL,
    stored_prediction BLOB,
    PRIMARY KEY (run, stop, beam)
);
CREATE TABLE reference_samples (
    run INTEGER NOT NULL REFERENCES runs,
    after_samples INTEGER NOT NULL,
    taken_ms INTEGER NOT NULL,
    readings BLOB NOT NULL
);
CREATE INDEX reference_samples_by_run ON reference_samples (run);
CREATE TABLE gain_references (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    identity TEXT NOT NULL,
    conditions TEXT NOT NULL,
    document TEXT NOT NULL
);
CREATE TABLE surveys (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    identity TEXT NOT NULL,
    settings TEXT NOT NULL,
    plan BLOB NOT NULL,
    calibration INTEGER REFERENCES calibrations
);
CREATE TABLE survey_visits (
    survey INTEGER NOT NULL REFERENCES surveys,
    visit INTEGER NOT NULL,
    session INTEGER NOT NULL,
    reached BLOB NOT NULL,
    sweeps BLOB NOT NULL,
    PRIMARY KEY (survey, visit)
);
CREATE TABLE last_positions (
    positioner TEXT PRIMARY KEY,
    readings TEXT NOT NULL
);
ALTER TABLE runs ADD COLUMN readings_planned INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN tags TEXT NOT NULL DEFAULT '[]';
ALTER TABLE runs ADD COLUMN verdict TEXT;
ALTER TABLE run_setups ADD COLUMN array TEXT REFERENCES arrays;
ALTER TABLE calibrations RENAME COLUMN bench_identity TO identity;
ALTER TABLE codebooks ADD COLUMN identity TEXT NOT NULL DEFAULT '';
ALTER TABLE codebook_entries RENAME COLUMN setting TO beam;
"""


def upgrade(connection: sqlite3.Connection, version: int) -> None:
    """Takes a store from `version` to the newest in one transaction, so a kill changes nothing."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        for step in _STEPS[version:]:
            step(connection)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _execute_each(connection: sqlite3.Connection, statements: str) -> None:
    # `executescript` would commit first.
    for statement in statements.split(";"):
        connection.execute(statement)


def _to_version_1(connection: sqlite3.Connection) -> None:
    _execute_each(connection, _VERSION_1)


def _to_version_2(connection: sqlite3.Connection) -> None:
    """Runs get axes and channels, and lose their weights. Every record gets a bench identity."""
    _execute_each(connection, _VERSION_2)
    for (run,) in connection.execute("SELECT run FROM run_setups").fetchall():
        frequencies = _convert_setup(connection, run)
        _convert_readings(connection, run, frequencies)
    _execute_each(connection, "DROP TABLE readings; DROP TABLE reference_readings")
    _convert_codebooks(connection, _convert_calibrations(connection))


def _convert_setup(connection: sqlite3.Connection, run: int) -> int:
    """Returns how many frequencies the run has."""
    [text] = connection.execute("SELECT setup FROM run_setups WHERE run = ?", (run,)).fetchone()
    # The weights follow from the codes and tables, and may be gigabytes once parsed.
    setup = json.loads(_WEIGHTS.sub("", text))
    content = pack_array(array_from_json(setup))
    digest, frequencies = digest_of(content), len(setup["frequencies_hz"])
    connection.execute("INSERT OR IGNORE INTO arrays VALUES (?, ?)", (digest, content))
    connection.executemany(
        "INSERT INTO run_beams VALUES (?, ?, ?)",
        ((run, index, json.dumps(each["setting"])) for index, each in enumerate(setup["beams"])),
    )
    kept = {key: value for key, value in setup.items() if key not in ("array", "beams")}
    kept["identity"] = identity_from_json(setup).to_dict()
    connection.execute(
        "UPDATE run_setups SET setup = ?, array = ? WHERE run = ?", (json.dumps(kept), digest, run)
    )
    connection.execute(
        "UPDATE runs SET readings_planned = samples_planned * ? WHERE id = ?", (frequencies, run)
    )
    return frequencies


def _convert_readings(connection: sqlite3.Connection, run: int, frequencies: int) -> None:
    def blob(rows: list[sqlite3.Row], *columns: str) -> bytes:
        return np.array([[row[each] for each in columns] for row in rows], "<f8").tobytes()

    readings = connection.execute(
        "SELECT * FROM readings WHERE run = ? ORDER BY stop, beam, frequency_hz", (run,)
    )
    for (stop, beam), group in itertools.groupby(readings, lambda row: (row["stop"], row["beam"])):
        if len(rows := list(group)) != frequencies:
            raise ValueError(f"run {run} lacks some frequencies at stop {stop}")
        connection.execute(
            "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                *(run, stop, beam, to_milliseconds(rows[0]["taken_at"])),
                blob(rows[:1], "angle_deg"),
                blob(rows, "measured_re", "measured_im"),
                blob(rows, "predicted_re", "predicted_im"),
            ),
        )
    references = connection.execute(
        "SELECT * FROM reference_readings WHERE run = ? ORDER BY rowid", (run,)
    )
    while rows := references.fetchmany(frequencies):
        taken = (run, rows[0]["after_samples"], to_milliseconds(rows[0]["taken_at"]))
        connection.execute(
            "INSERT INTO reference_samples VALUES (?, ?, ?, ?)",
            (*taken, blob(rows, "measured_re", "measured_im")),
        )


def _convert_calibrations(connection: sqlite3.Connection) -> dict[int, BenchIdentity]:
    """Gives each calibration as much of an identity as format 1 recorded, and returns them."""
    identities = {}
    for (number,) in connection.execute("SELECT id FROM calibrations").fetchall():
        query = "SELECT identity, document FROM calibrations WHERE id = ?"
        digest, text = connection.execute(query, (number,)).fetchone()
        document = json.loads(text)
        # Only an ADAR1000 had a mode, and it named that on connecting.
        mode = re.search(r"ADAR1000 at .*? \((rx|tx)\)", str(document.get("instruments")))
        identities[number] = BenchIdentity(
            document["array_fingerprint"],
            name=str(document.get("bench") or "") or None,
            serial_number="",
            simulated=document.get("simulated"),
            driver="adar1000" if mode else None,
            mode=mode[1] if mode else None,
            version_1_digest=digest,
        )
        connection.execute(
            "UPDATE calibrations SET identity = ? WHERE id = ?",
            (json.dumps(identities[number].to_dict()), number),
        )
    return identities


def _convert_codebooks(
    connection: sqlite3.Connection, calibrations: dict[int, BenchIdentity]
) -> None:
    """A codebook is of the bench that its calibration is of, if it was made under one."""
    query = "SELECT name, bench, array_fingerprint FROM codebooks"
    for name, bench, fingerprint in connection.execute(query).fetchall():
        first = "WHERE codebook = ? AND position = 0"
        [text] = connection.execute(
            f"SELECT beam FROM codebook_entries {first}", (name,)
        ).fetchone()
        entry = json.loads(text)
        identity = calibrations.get(entry["plan"].get("calibration"), BenchIdentity(fingerprint))
        identity = replace(identity, name=bench, serial_number="")
        connection.execute(
            "UPDATE codebooks SET identity = ? WHERE name = ?",
            (json.dumps(identity.to_dict()), name),
        )
        if "refined" in entry["plan"]:
            entry["plan"]["missed"] = _missed_when_refined(entry["plan"])
            connection.execute(
                f"UPDATE codebook_entries SET beam = ? {first}", (json.dumps(entry), name)
            )


def _missed_when_refined(plan: Document) -> list[str]:
    """Format 1 saved every refined beam as if it met its limits, beside the levels measured."""
    asked = {null.get("depth_db") for null in plan["beam"].get("nulls", ())} - {None}
    return [
        f"the null at {each['angle_deg']:g}° measured {each['level_db']:.4g} dB, asked for "
        f"{each['limit_db']:g} dB"
        for each in plan["refined"]["measured"]
        if each["limit_db"] in asked and each["level_db"] > each["limit_db"]
    ]


_WEIGHTS = re.compile(r', "(?:predicted|ideal)_weights": \[[-+\d.,e \[\]]*\]')


def _to_version_3(connection: sqlite3.Connection) -> None:
    """No table changes, but runs and calibrations may hold elements that version 2 cannot read."""


_STEPS = (_to_version_1, _to_version_2, _to_version_3)
FORMAT_VERSION = len(_STEPS)
