"""What the benchmarks share."""

import statistics
import time
import tracemalloc


def bench(elements, bits=None, layout=None, **tables):
    """`layout` adds to the array's keys. A table given as None is left out."""
    keys = {
        "frequency_hz": 3e9,
        "array": {"elements": elements, "spacing_wavelengths": 0.5} | (layout or {}),
        "phase_shifter": {"bits": bits} if bits else {},
        "attenuator": {"bits": 5, "step_db": 0.5} if bits else {},
    }
    return {key: value for key, value in (keys | tables).items() if value is not None}


def seconds(work, repeats=5):
    """The median, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def traced(work):
    """The result, and the most MiB that Python and NumPy held for it."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()
