"""One turntable pass: at each stop every beam, and for each beam every frequency."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from beamctl.errors import AbortedError, DaemonError, InputError
from beamctl.lab.mount import table_angle
from beamctl.lab.record import describe_setup
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.runs import RunStore, Sample
from beamctl.lab.station import Station
from beamctl.model.progress import Progress
from beamctl.model.setting import Setting

MAX_READINGS = 20_000_000
_DEFAULT_ANGLES_DEG = tuple(float(angle) for angle in range(-90, 91))


def sweep_of(station: Station, request: MeasureRequest) -> tuple[Sequence[float], list[float]]:
    """The angles and frequencies to measure. Refuses any that the bench cannot do."""
    angles = request.angles_deg or _DEFAULT_ANGLES_DEG
    frequencies = sorted(request.frequencies_hz or [station.bench.frequency_hz])
    for angle in angles:
        table_angle(station.mount, angle)
    for frequency in (frequencies[0], frequencies[-1]):
        station.bench._array.check_frequency(frequency)
    return angles, frequencies


def measure(
    station: Station,
    store: RunStore,
    request: MeasureRequest,
    settings: Sequence[Setting],
    progress: Progress,
    on_begin: Callable[[int], None],
) -> int:
    """Returns the run's number, which `on_begin` gets as soon as it exists."""
    angles, frequencies = sweep_of(station, request)
    if len(settings) * len(angles) * len(frequencies) > MAX_READINGS:
        raise InputError(f"the run is over the limit of {MAX_READINGS} readings; split it")
    limits = station.bench._keys.limits.overridden_by(request.limits)
    setup = describe_setup(station, settings, angles, frequencies, limits)
    predictions = [
        [each.predicted(station.array, hertz) for hertz in frequencies] for each in settings
    ]
    total, phi = len(angles) * len(settings), station.mount.cut_phi_deg
    run = store.begin(setup, request.name, request.notes, total)
    on_begin(run)
    try:
        with store.recording(run) as commit, station.radiating(frequencies):
            for stop, wanted in enumerate(angles):
                done = stop * len(settings)
                angle = station.move_to(wanted, partial(progress, "measuring", done, total))
                for beam, setting in enumerate(settings):
                    progress("measuring", done + beam, total)
                    if stop == 0 or len(settings) > 1:
                        station.apply(setting)
                    predicted = [complex(each.cut(angle, phi)) for each in predictions[beam]]
                    commit(Sample(stop, beam, angle, frequencies, station.read(), predicted))
    except BaseException as error:
        with suppress(DaemonError):
            store.finish(
                run, "aborted" if isinstance(error, AbortedError) else "failed", str(error)
            )
        raise
    store.finish(run, "complete")
    return run
