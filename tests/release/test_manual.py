"""Runs the manual's examples, page by page, in a folder like the one that the demo leaves."""

import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.api.demo import write_examples
from support import ROOT, bench, db, plain_sum, write_cut

BLOCK = re.compile(r"^```(sh|toml|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ALL_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The driver guide's example is installed and run by tests/drivers/test_third_party.py.
PAGES = [
    page
    for page in ALL_PAGES
    if page.name != "drivers.md" and BLOCK.search(page.read_text(encoding="utf-8"))
]


def write_a_labs_own_files():
    places, angles = [(0.5 * k, 0) for k in range(16)], np.arange(-90, 91)
    write_cut(
        Path("cut.csv"), angles, np.abs(plain_sum(places, [1] * 16, np.sin(np.radians(angles))))
    )
    codes = np.random.default_rng(0).integers(16, size=(200, 16))
    levels = db(np.exp(2j * np.pi * codes / 16).sum(axis=1))
    header = ",".join(f"ph{k + 1}" for k in range(16)) + ",power_dbm"
    np.savetxt("sweeps.csv", np.c_[codes, levels], "%g", ",", header=header, comments="")
    x, y = (each.ravel() for each in np.meshgrid(*[np.arange(-600, 601, 50)] * 2))
    far_mm = np.sqrt(x**2 + y**2 + 300**2)
    field = np.exp(-2j * np.pi * far_mm / 100) / far_mm**5
    rows = np.c_[x, y, field.real, field.imag]
    np.savetxt("scan.csv", rows, delimiter=",", header="x_mm,y_mm,v_re,v_im", comments="")
    Path("token").write_text("0123456789abcdef")


def check_keys(keys):
    if "array" in keys:
        assert beamctl.load_bench(keys).frequency_hz in (
            keys.get("frequency_hz"),
            1e9 * keys.get("frequency_ghz", 0),
        )
    elif "frequency_hz" in keys:
        assert not beamctl.design(keys).missed
    elif "bench" not in keys:
        assert not beamctl.plan(keys, bench(32, 5)).missed


def run_line(cli, line):
    program, *words = shlex.split(line, comments=True)
    if program == "beamctl":
        if "serve" in words or "--serve" in words:
            # Later options win, and keep it on a free loopback port.
            words += ["--port", "0"]
        if "serve" in words:
            words += ["--host", "127.0.0.1", "--scpi-port", "0", "--state-dir", "own-state"]
        result = cli(*words)
        assert result.code == 0, f"{line}\n{result.out}{result.err}"
    else:
        assert program in ("make", "cd"), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.slow
def test_examples_run(page, cli, monkeypatch, tmp_path):
    for folder in (tmp_path, tmp_path / "beamctl-demo"):
        write_examples(folder)
        with (folder / "taylor.beam.toml").open("a") as beam:
            beam.write("search = { effort = 0.05 }\n")
    write_a_labs_own_files()
    # The commands are on trial here, and not how well the searches do.
    monkeypatch.setattr("beamctl.synthesis.design.annealing._MOVES", 100)
    for module in ("serve", "demo"):
        monkeypatch.setattr(f"beamctl.cli.{module}.wait_until_stopped", lambda *_: None)
    with beamctl.local_daemon("demo.bench.toml") as client, ExitStack() as daemons:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        if page.stem in ("formats", "codes"):
            client.calibrate()
            client.measure({}, angles_deg=range(-90, 91, 5))
        for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if named := re.match(r"# (\S+\.(toml|py))\n", text):
                Path(named[1]).write_text(text, encoding="utf-8")
            if language == "toml":
                check_keys(tomllib.loads(text))
            elif language == "sh":
                for line in text.splitlines():
                    run_line(cli, line)
                    if served := re.match(r"beamctl serve --bench (?!demo)(\S+)", line):
                        own = daemons.enter_context(beamctl.local_daemon(served[1], simulate=True))
                        monkeypatch.setenv("BEAMCTL_URL", own.url)
            elif named:
                subprocess.run([sys.executable, "-m", "pytest", named[1]], check=True)
            else:
                exec(text, {"beamctl": beamctl})


def test_commands_in_prose_exist():
    """The examples above run. This covers what is only mentioned, or needs root or Windows."""
    pinned = (ROOT / "tests/release/interface.txt").read_text().splitlines()
    known = {line for line in pinned if line.startswith("beamctl ")} | {"beamctl --help"}
    commands, flags = ({line.split()[at] for line in known} for at in (1, -1))
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for page in ALL_PAGES:
        text = page.read_text(encoding="utf-8")
        for span in re.findall(r"`([^`\n]+)`", text):
            first, *rest = span.removeprefix(".venv/bin/").split()
            if first == "beamctl" and rest:
                first, *rest = rest
                assert first in commands, (page.name, span)
            if first.startswith("--"):
                assert first in flags, (page.name, span)
            elif first in commands:
                command = " ".join(["beamctl", first, *rest[:1]])
                if not any(line.startswith(f"{command} -") for line in known):
                    command = f"beamctl {first}"
                options = {f"{command} {each}" for each in rest if each.startswith("--")}
                assert options <= known, (page.name, span)
        assert set(re.findall(r"(?:^|`)make ([\w-]+)", text, re.MULTILINE)) <= set(targets)
        for path in re.findall(r"(?<![\w/])(?:systemd|tests|benchmarks)/[\w./-]*\w", text):
            assert (ROOT / path).exists(), (page.name, path)


def test_every_public_name_is_in_the_manual():
    for package, page, members in (("beamctl", "api", True), ("beamctl_drivers", "drivers", False)):
        words = set(re.findall(r"\w+", (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")))
        for line in (ROOT / "tests/release/interface.txt").read_text().splitlines():
            if re.fullmatch(rf"{package}\.[\w.]+", line) and not line.endswith("__init__"):
                assert line.split(".")[-1 if members else 1] in words, line


def test_links_lead_somewhere():
    for page in ALL_PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles]
                assert anchor in slugs, (page.name, file, anchor)
