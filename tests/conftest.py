import json
import logging
import os
from types import SimpleNamespace

# Tests run side by side, and BLAS threads would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Files are read in another process, where pytest's own filter does not reach.
os.environ.setdefault("PYTHONWARNINGS", "error::RuntimeWarning")

import pytest
from hypothesis import settings

from beamctl.cli.main import main

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI provides everything, so a skip fails: {report.longrepr}"
    return report


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name in ("BEAMCTL_URL", "BEAMCTL_TOKEN", "BEAMCTL_LEASE"):
        monkeypatch.delenv(name, raising=False)
    # `serve` and `check` take over signals and logging for the whole process.
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(logging.getLogger("beamctl"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("beamctl"), "propagate", True)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in arguments else None
        return SimpleNamespace(code=ended.value.code, out=out, err=err, json=document)

    yield run
    for name in ("beamctl", "beamctl.trace"):
        logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture
def saved(tmp_path):
    """Writes keys as a JSON file and gives its path."""

    def save(name, keys):
        (tmp_path / name).write_text(json.dumps(keys))
        return tmp_path / name

    return save
