"""Benches for tests, and plain sums that share no code with beamctl."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers.emulators.hosts import PtyHost, TcpHost

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
CHAJ = DATA / "chaj-4el-2g4"
TAYLOR = {"kind": "taylor", "sidelobe_db": -30, "nbar": 4}
ATTENUATOR = {"bits": 5, "step_db": 0.5}

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the measured sample data is absent")


def needs_program(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not installed")


needs_private_network = pytest.mark.skipif(
    not (shutil.which("ip") and shutil.which("unshare"))
    or subprocess.run(["unshare", "-rn", "true"]).returncode != 0,
    reason="network namespaces cannot be made here",
)


def in_private_network(script, argument):
    """The script's argument and its output are JSON."""
    command = ["unshare", "-rn", sys.executable, "-c", script, json.dumps(argument)]
    return json.loads(subprocess.check_output(command, timeout=60))


def bench(elements=8, bits=None, spacing=0.5, array=None, **tables):
    """Continuous controls, unless `bits` is given. A table set to None is left out."""
    geometry = array or {}
    if not any(key.startswith("positions") for key in geometry):
        geometry = {"elements": elements, "spacing_wavelengths": spacing} | geometry
    keys = {
        "frequency_hz": 3e9,
        "array": geometry,
        "phase_shifter": {"bits": bits} if bits else {},
        "attenuator": ATTENUATOR if bits else {},
    } | tables
    return {key: value for key, value in keys.items() if value is not None}


def fast_bench(elements=8, bits=5, simulation=None, **tables):
    return bench(elements, bits, simulation={"speed": 1e9} | (simulation or {}), **tables)


def chaj_bench():
    return {
        "frequency_hz": 2.4e9,
        "array": {"positions_m": [0.075, 0.025, -0.025, -0.075]},
        "element": {"file": str(CHAJ / "patterns_2g4_extract/prom_2.csv")},
        "phase_shifter": {"bits": 4, "states": str(CHAJ / "phase_shifter")},
    }


def plain_sum(positions, weights, u, v=0.0):
    u, v = np.broadcast_arrays(np.asarray(u, float), v)
    total = np.zeros(u.shape, complex)
    for (x, y), weight in zip(positions, weights, strict=True):
        total += weight * np.exp(2j * np.pi * (x * u + y * v))
    return total


def db(field):
    return 20 * np.log10(np.maximum(np.abs(field), 1e-15))


def sine(degrees):
    return np.sin(np.radians(degrees))


def line_figures(positions, weights, u0=0.0):
    """Sidelobe level and half-power width of the lobe at u0, by walking down a fine grid."""
    u = np.linspace(-1, 1, 40001)
    level = np.abs(plain_sum(positions, weights, u))
    near = np.abs(u - u0) < 0.5 / np.ptp(np.asarray(positions)[:, 0])
    left = right = int(np.where(near, level, 0).argmax())
    half = level[left] / 2**0.5
    while left > 0 and (level[left] > half or level[left - 1] < level[left]):
        left -= 1
    while right < len(u) - 1 and (level[right] > half or level[right + 1] < level[right]):
        right += 1
    peak = level[left:right].max()
    top = np.degrees(np.arcsin(u[left:right][level[left:right] >= peak / 2**0.5]))
    outside = np.concatenate([level[:left], level[right + 1 :], [0]])
    return db(outside.max() / peak), top[-1] - top[0]


def write_cut(path, angles, field):
    rows = [f"{angle},{level}" for angle, level in zip(angles, db(field), strict=True)]
    path.write_text("\n".join(["angle_deg,level_db", *rows]))
    return path


def write_s2p(path, s21, frequencies=(2.9e9, 3.1e9)):
    values = np.broadcast_to(np.asarray(s21, complex), len(frequencies))
    rows = [f"{f} 0 0 {v.real} {v.imag} 0 0 0 0" for f, v in zip(frequencies, values, strict=True)]
    path.write_text("\n".join(["# Hz S RI R 50", *rows]))


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("it never happened")


@contextmanager
def real_instruments(keys):
    """The keys with addresses, at which emulators answer as real instruments would."""
    truth = SimulatedBench(read_bench(keys))
    with (
        PtyHost(truth.emulators["beamformer"]) as array,
        TcpHost(truth.emulators["receiver"]) as receiver,
        TcpHost(truth.emulators["positioner"]) as table,
    ):
        addresses = {
            "beamformer": {"port": array.port},
            "receiver": {"resource": receiver.visa_resource},
            "positioner": {"address": f"127.0.0.1:{table.port}"},
        }
        yield keys | addresses, truth


def spherical_frame(azimuth_deg, elevation_deg):
    """A direction, and the unit vectors of rising elevation and of rising azimuth."""

    def direction(azimuth, elevation):
        az, el = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
        return np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], -1)

    az, el = np.asarray(azimuth_deg, float), np.asarray(elevation_deg, float)
    return direction(az, el), direction(az, el + 90), direction(az + 90, 0 * el)
