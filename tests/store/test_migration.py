"""`version_1` was written by release 0fed10e, with what its client returned. Never remake it."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import beamctl
from beamctl.store.database import Database

STORED = Path(__file__).with_name("version_1")
EXPECTED = json.loads((STORED / "expected.json").read_text())
ADAR = EXPECTED["benches"]["adar"]
# Each child is killed just before one more statement than the last, until one gets through.
KILLER = """
import itertools, os, signal, sqlite3, sys
from pathlib import Path
from beamctl.store.database import Database

def contents():
    connection = sqlite3.connect(Path(sys.argv[1], "beamctl.sqlite"))
    dump = [connection.execute("PRAGMA user_version").fetchone(), *connection.iterdump()]
    connection.close()
    return dump

def doomed(*arguments, connect=sqlite3.connect, **options):
    connection = connect(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")  # So that pages reach the disk before the commit.
    connection.set_trace_callback(lambda _: next(left) or os.kill(os.getpid(), signal.SIGKILL))
    return connection

before = contents()
for statements in itertools.count():
    if os.fork() == 0:
        left, sqlite3.connect = itertools.count(statements, -1), doomed
        Database.for_daemon(Path(sys.argv[1]))
        os._exit(0)
    if (status := os.wait()[1]) == 0:
        break
    assert status == signal.SIGKILL and contents() == before, statements
print(statements)
"""


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(STORED, tmp_path / "state")


def assert_holds(new, old, path=""):
    """Everything that the old release gave is still there. Weights are worked out afresh."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{path}.{key}")
    elif isinstance(old, list):
        for one, other in zip(new, old, strict=True):
            assert_holds(one, other, path)
    else:
        assert new == (pytest.approx(old, abs=1e-12) if "_weights" in path else old), path


def test_runs_come_back_whole_through_a_daemon_and_without_one(state):
    before = (state / "beamctl.sqlite").read_bytes()
    for number, old in enumerate(EXPECTED["runs"], 1):
        assert_holds(beamctl.Run.open(state, number).to_dict(), old["run"])
    assert (state / "beamctl.sqlite").read_bytes() == before
    with beamctl.local_daemon(ADAR, state_dir=state, simulate=True) as client:
        for number, old in enumerate(EXPECTED["runs"], 1):
            assert_holds(client.run(number, readings=True), old["run"])
            assert_holds(beamctl.Run.open(client, number).to_dict(), old["run"])
            stray = client.comparison(number)["stray_signal_db"]
            assert max(stray, -200) == pytest.approx(max(old["stray_signal_db"], -200))


def test_a_run_that_the_old_client_fetched_still_exports(state, tmp_path):
    for number, old in enumerate(EXPECTED["runs"], 1):
        from_dict = beamctl.export(old["run"], tmp_path / "a.csv").read_text()
        from_store = beamctl.export(beamctl.Run.open(state, number), tmp_path / "b.csv").read_text()
        assert from_dict == from_store
        assert beamctl.export(
            old["run"],
            tmp_path / "a.msi",
            beam=0,
            frequency_hz=old["run"]["setup"]["frequencies_hz"][0],
        ).exists()


@pytest.mark.parametrize(
    ("changes", "active"),
    [
        ({}, 1),
        ({"name": "another"}, None),
        ({"beamformer": ADAR["beamformer"] | {"mode": "tx"}}, None),
        ({"beamformer": ADAR["beamformer"] | {"channel_map": [3, 2, 1, 0]}}, None),
    ],
)
def test_an_old_calibration_stays_with_its_own_bench(state, changes, active):
    with beamctl.local_daemon(ADAR | changes, state_dir=state, simulate=True) as client:
        assert (client.status()["calibration"] or {}).get("id") == active
        assert client.calibration(1)["deep"]


def test_an_old_refined_beam_gets_back_its_missed_limit(state):
    with beamctl.local_daemon(ADAR, state_dir=state, simulate=True) as client:
        applied = client.apply(codebook="refined", entry=0)
    assert applied["missed"] == ["the null at 40° measured -43.57 dB, asked for -110 dB"]
    assert "earlier beamctl" in applied["warnings"][0]


@pytest.mark.slow
def test_a_kill_before_any_statement_leaves_version_1_untouched(state):
    statements = int(subprocess.check_output([sys.executable, "-c", KILLER, state]))
    assert statements > 60
    assert_holds(beamctl.Run.open(state, 2).to_dict(), EXPECTED["runs"][1]["run"])


def changed(state, statement):
    with closing(sqlite3.connect(state / "beamctl.sqlite")) as connection, connection:
        connection.execute(statement)
    return (state / "beamctl.sqlite").read_bytes()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 99", "format version 99"),
        ("UPDATE run_setups SET setup = '{}' WHERE run = 2", "is damaged"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_untouched(state, statement, message):
    before = changed(state, statement)
    with pytest.raises(beamctl.InputError, match=message):
        Database.for_daemon(state)
    assert (state / "beamctl.sqlite").read_bytes() == before
