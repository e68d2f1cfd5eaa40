"""What the benchmarks share."""

import statistics
import time
import tracemalloc

import numpy as np


def bench(elements, bits=None, layout=None, **tables):
    """`layout` adds to the array's keys. A table given as None is left out."""
    keys = {
        "frequency_hz": 3e9,
        "array": {"elements": elements, "spacing_wavelengths": 0.5} | (layout or {}),
        "phase_shifter": {"bits": bits} if bits else {},
        "attenuator": {"bits": 5, "step_db": 0.5} if bits else {},
    }
    return {key: value for key, value in (keys | tables).items() if value is not None}


def scattered(across, up, bits=None):
    """A half-wave lattice with each element moved at random, by up to a fifth of a wavelength."""
    places = np.indices((across, up)).reshape(2, -1).T * 0.5
    places += np.random.default_rng(0).uniform(-0.2, 0.2, places.shape)
    return bench(0, bits, array={"positions_wavelengths": places.tolist()})


def ratio(work, other, repeats=5):
    """Each one's median seconds, and their median ratio. They take turns, to share any noise."""
    work(), other()
    times = np.array([[_once(work), _once(other)] for _ in range(repeats)])
    return *np.median(times, axis=0), np.median(times[:, 0] / times[:, 1])


def seconds(work, repeats=5):
    """The median, after one call to warm up."""
    work()
    return statistics.median(_once(work) for _ in range(repeats))


def _once(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def traced(work):
    """The result, and the most MiB that Python and NumPy held for it."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()
