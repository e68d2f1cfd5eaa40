"""No file may crash or hang beamctl: damaged files, and seeded mutations of sound ones."""

import base64
import contextlib
import io
import json
import os
import random
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import openpyxl
import pytest
import tomli_w
from scipy.io import savemat

import beamctl
from beamctl.formats import isolation
from beamctl.formats.codebook_tables import read_beams
from pattern_files import FILES, ffd
from support import TAYLOR, bench, fast_bench

pytestmark = pytest.mark.slow

DAMAGED = Path(__file__).with_name("damaged.mat")
CUT = {"angle_deg": np.arange(-90.0, 91, 15), "level_db": -np.abs(np.arange(-6.0, 7))}
INDEX = "Source Name File Name X Y Z\n" + "".join(f"p{n} a {n * 0.04996541} 0 0\n" for n in (0, 1))
PIECES = [
    *(b"", b"\n", b",", b" ", b"-", b"0", b'"', b"#", b"\0", b"\xff\xff\xff\x7f", b"[", b"="),
    *(b"1e999", b"1e300", b"1e-320", b"nan", b"-inf", b"9" * 30, b"9" * 400, b"x" * 300),
]
MUTATIONS = int(os.environ.get("BEAMCTL_MUTATIONS", 60))


def written(save):
    save(file := io.BytesIO())
    return file.getvalue()


def workbook(file):
    book = openpyxl.Workbook()
    for row in [list(CUT), *zip(*CUT.values(), strict=True)]:
        book.active.append(row)
    book.save(file)


def calibration(suffix):
    def make(folder):
        (folder / "sound.csv").write_text(LOG)
        fitted = beamctl.calibrate(folder / "sound.csv", bench(2, 2))
        return beamctl.export(fitted, folder / f"sound{suffix}").read_bytes()

    return make


def as_pattern(path):
    compare = partial(beamctl.compare, path, bench(2, 2), phase_codes=[0, 0])
    element = partial(beamctl.load_bench, bench(2, element={"file": str(path)}))
    return [partial(beamctl.inspect, path), lambda: predicted(element()), compare]


def as_states(path):
    source = path.parent if path.suffix == ".s2p" else path
    loaded = partial(beamctl.load_bench, bench(2, phase_shifter={"states": str(source)}))
    return [partial(beamctl.inspect, path), lambda: predicted(loaded())]


def predicted(loaded):
    return beamctl.plan({}, loaded, quantizer="round").to_dict()


LOG = "ph1,ph2,re,im\n" + "".join(
    f"{a},{b},{(1j**a + 0.8 * 1j**b).real},{(1j**a + 0.8 * 1j**b).imag}\n"
    for a in range(4)
    for b in range(4)
)
S2P = "# GHz S MA R 50\n1 0 0 1 {0} 0 0 0 0\n4 0 0 1 {0} 0 0 0 0\n"
S3P = "# GHz S RI R 50\n" + "".join(f"{f}" + " 1 0 0 1 0 1\n" * 3 for f in (2, 4))
PATTERNS = {
    **FILES,
    "a.msi": "NAME a\nFREQUENCY 3000\nGAIN 3\nHORIZONTAL 4\n0 0\n90 3\n180 9\n270 4\n"
    "VERTICAL 1\n0 0\n",
    "a.csv": "freq_ghz,phi,theta_deg,s21_db,s21_deg\n"
    + "".join(f"3,0,{n * 20},-{abs(n)},{n}\n" for n in range(-5, 6)),
    "b.txt": "f_low [GHz]: 3\n\n0\t0\t3\t3\n-90\t0\t-5\t1\n0\t0\t-1\t2\n90\t0\t-6\t3\n",
    "index.txt": INDEX,
    "a.mat": written(lambda file: savemat(file, CUT)),
    "packed.mat": written(lambda file: savemat(file, CUT, do_compression=True)),
    "a.npz": written(lambda file: np.savez(file, **CUT)),
    "a.xlsx": written(workbook),
}
# Each sound file, and every way in which a user's command reads one like it.
READERS = {
    **{name: (content, as_pattern) for name, content in PATTERNS.items()},
    "states.csv": ("code,gain_db,phase_deg\n0,0,0\n1,-1,20\n2,-1,45\n", as_states),
    "1.s2p": (S2P.format(90), as_states),
    "feed.s3p": (S3P, lambda path: [partial(beamctl.calibrate, path, bench(2, 2))]),
    "log.csv": (
        LOG,
        lambda path: [
            partial(beamctl.inspect, path),
            partial(beamctl.calibrate, path, bench(2, 2)),
        ],
    ),
    "weights.csv": (
        "element,amplitude,phase_deg\n0,1,0\n1,0.5,30\n",
        lambda path: [
            lambda: beamctl.load_beam({"method": "weights", "file": str(path)}).to_dict()
        ],
    ),
    "book.csv": ("name,ph1,ph2\na,0,1\nb,2,3\n", lambda path: [partial(read_beams, path)]),
    **{
        f"calibration{suffix}": (
            calibration(suffix),
            lambda path: [
                lambda: beamctl.plan({}, bench(2, 2), calibration=path, quantizer="round").to_dict()
            ],
        )
        for suffix in (".json", ".csv")
    },
    "a.bench.toml": (tomli_w.dumps(fast_bench(2)), lambda path: [lambda: predicted(path)]),
    "a.beam.toml": (
        tomli_w.dumps({"steer_deg": 5, "taper": TAYLOR}),
        lambda path: [lambda: beamctl.load_beam(path).to_dict()],
    ),
}


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        # Headers and counts are near the start.
        at = rng.randrange(min(len(data), rng.choice([60, 400, 10**6])) + 1)
        numbers = list(re.finditer(rb"[\d.]+", data[:400]))
        how = rng.randrange(5)
        if how == 0 and numbers:
            number = rng.choice(numbers)
            data = data[: number.start()] + rng.choice(PIECES) + data[number.end() :]
        elif how == 1:
            data = data[:at] + rng.choice(PIECES) + data[at + rng.randrange(12) :]
        elif how == 2 and rng.random() < 0.3:
            data = data[:at]
        else:
            data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
    return data


@pytest.mark.parametrize("name", READERS)
def test_a_mutated_file_gives_a_result_or_a_clear_error(tmp_path, name):
    (content, uses), rng, path = READERS[name], random.Random(name), tmp_path / name
    content = content(tmp_path) if callable(content) else content
    sound = content if isinstance(content, bytes) else content.encode()
    (tmp_path / "a.ffd").write_text(ffd())
    (tmp_path / "0.s2p").write_text(S2P.format(0))
    path.write_bytes(sound)
    assert uses(path)[0]()
    for _ in range(MUTATIONS):
        path.write_bytes(mutated(sound, rng))
        for use in uses(path):
            try:
                json.dumps(use(), allow_nan=False)
            except beamctl.InputError as error:
                # Only SciPy's reader may need the last resort; ours must say what is wrong.
                assert name.endswith(".mat") or "its reader" not in str(error)


def test_a_file_that_crashes_its_reader_exits_2():
    done = subprocess.run(
        [sys.executable, "-m", "beamctl", "inspect", DAMAGED], capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert re.search("damaged.mat .*damaged", done.stderr)


def test_a_damaged_upload_leaves_a_run_going():
    body = {"beam": {}, "file_name": "up.mat"}
    with beamctl.local_daemon(fast_bench(simulation={"speed": 1})) as client:
        client.measure({}, wait=False)

        def compared(content):
            keys = body | {"content_base64": base64.b64encode(content).decode()}
            url = f"{client.url}/v1/compare?wait_s=60"
            return httpx.post(url, json=keys, trust_env=False, timeout=60).json()

        error = compared(DAMAGED.read_bytes())["error"]
        assert (error["type"], error["message"][:6]) == ("InputError", "up.mat")
        assert compared(PATTERNS["a.mat"])["state"] == "done"
        assert [job["state"] for job in client.status()["jobs"]] == ["running"]


def test_a_reader_that_hangs_is_stopped_and_the_next_file_is_read(monkeypatch):
    monkeypatch.setattr(isolation, "_LEAST_S", 1)
    with pytest.raises(beamctl.InputError, match=r"slow.txt .* took over 1 s"):
        isolation.read_apart("slow.txt", re.match, "(a+)+$", "a" * 60 + "b")
    with pytest.raises(beamctl.InputError, match=r"fatal.txt .* crashed"):
        isolation.read_apart("fatal.txt", signal.raise_signal, signal.SIGSEGV)
    assert isolation.read_apart("sound.txt", abs, -3) == 3


def test_a_forked_child_reads_with_a_process_of_its_own():
    before = isolation.read_apart("", os.getpid)
    if (child := os.fork()) == 0:
        with contextlib.suppress(BaseException):
            os._exit(isolation.read_apart("", os.getppid) != os.getpid())
        os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert isolation.read_apart("", os.getpid) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ffe", re.sub(r"(Samples: )\d+", r"\g<1>1e200", FILES["a.ffe"]), "should have inf rows"),
        ("index.txt", INDEX.replace(" a ", f" {'a' * 300} "), "line 2: no file can be named"),
    ],
    ids=["huge count", "long name"],
)
def test_absurd_headers_are_named(cli, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    result = cli("inspect", name)
    assert (result.code, name in result.err, message in result.err) == (2, True, True)


def test_a_damaged_store_is_named(cli, tmp_path):
    (tmp_path / "beamctl.sqlite").write_bytes(b"no database" * 500)
    result = cli("runs", "--state-dir", tmp_path)
    assert (result.code, "beamctl.sqlite is damaged" in result.err) == (2, True)
