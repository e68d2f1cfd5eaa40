"""What a run costs to keep and to read back. `benchmarks/large_runs.py` has the full sizes."""

import tracemalloc

import numpy as np

import beamctl
from support import fast_bench

BAND = np.linspace(2.9e9, 3.1e9, 401)


def test_a_run_stores_no_weights_and_shares_its_array(tmp_path):
    beams = [{"method": "codes", "phase_codes": [code] * 256} for code in range(4)]
    with beamctl.local_daemon(fast_bench(256, 4, attenuator=None), state_dir=tmp_path) as client:
        for _ in range(2):
            client.measure(*beams, angles_deg=[0], frequencies_hz=BAND)
    # The weights alone would be 2 runs × 4 beams × 401 × 256 × 16 bytes, or 13 MB.
    assert sum(file.stat().st_size for file in tmp_path.glob("beamctl.sqlite*")) < 1e6


def test_reading_back_takes_under_200_bytes_a_reading():
    with beamctl.local_daemon(fast_bench(2, 4)) as client:
        client.measure({}, quantizer="round", angles_deg=range(25), frequencies_hz=BAND)
        client.readings(1, from_stop=24)  # This loads the modules that it needs.
        tracemalloc.start()
        readings = client.readings(1)
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert len(readings["stop"]) == 25 * 401
    assert held / len(readings["stop"]) < 200
