"""The one measuring loop: go to a stop, and take a sample of each beam there.

A sample counts only if its codes were acknowledged before it, and showed no reset after it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np

from beamctl.errors import HardwareError
from beamctl.lab.station import Checkpoint, Station
from beamctl.measurement.runs import Stop
from beamctl.model.controls import Codes
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Complexes
from beamctl_drivers import Beamformer, DeviceError
from beamctl_drivers.interfaces import ConfirmingBeamformer, StoringReceiver

_Beam: TypeAlias = Codes | PlannedBeam


@dataclass(frozen=True, eq=False)
class Sample:
    """One sweep. `readings` is [frequency, channel], and `reached` is where the axes stood."""

    reached: Stop
    readings: Complexes


def samples_at(
    station: Station, stop: Stop, beams: Iterable[_Beam], checkpoint: Checkpoint
) -> Iterator[Sample]:
    """Measures each beam in turn. RF must be on, and nothing else may drive the station meanwhile.

    Where the receiver allows, a beam is sent while the sweep before it is fetched.
    """
    checkpoint()
    reached = station.move_to(stop, checkpoint)
    can_overlap, is_written = isinstance(station.receiver.device, StoringReceiver), False
    with ThreadPoolExecutor(1) as fetcher:
        for beam, following in pairwise(chain(beams, [None])):
            assert beam is not None
            checkpoint()
            if not is_written:
                station.write(beam, checkpoint)
            if can_overlap and following is not None:
                readings = _read_while_writing(station, following, fetcher)
                is_written = readings is not None
                if readings is None:
                    station.write(beam, checkpoint)
                    readings = _read(station, beam, checkpoint)
            else:
                readings = _read(station, beam, checkpoint)
            yield Sample(reached, readings)


def _read(station: Station, beam: _Beam, checkpoint: Checkpoint) -> Complexes:
    for attempt in range(station.bench.keys.recovery.attempts):
        if attempt:
            station.write(beam, checkpoint)
        readings = station.receiver.call(lambda device: _whole(device.read(), station), checkpoint)
        with suppress(DeviceError):
            station.beamformer.once(lambda array: array.confirm())
            return readings
    raise HardwareError(f"beamformer: it keeps losing its codes: {station.beamformer.error}")


def _read_while_writing(station: Station, following: _Beam, fetcher: Executor) -> Complexes | None:
    """Makes one attempt, which gives None after a fault in either instrument."""
    receiver = station.instruments["receiver"]
    with suppress(DeviceError):
        fetch = receiver.once(lambda device: device.sweep())
        fetching = fetcher.submit(lambda: receiver.once(lambda _: _whole(fetch(), station)))
        try:
            with station.writing(following) as codes:
                station.beamformer.once(lambda array: _confirm_and_write(array, codes))
        finally:
            wait([fetching])
        return fetching.result()
    return None


def _whole(values: Iterable[complex], station: Station) -> Complexes:
    """A driver's readings as [frequency, channel]. Too few, or a NaN, is the receiver's fault."""
    readings, (frequencies, channels) = np.array(list(values), complex), station.sample_shape
    if readings.size != frequencies * channels or not np.isfinite(readings).all():
        raise DeviceError(f"its sweep is not {frequencies * channels} finite numbers")
    return readings.reshape(frequencies, channels)


def _confirm_and_write(array: Beamformer, codes: Mapping[str, Sequence[int]]) -> None:
    if isinstance(array, ConfirmingBeamformer):
        array.confirm_and_write(codes)
    else:
        array.confirm()
        array.write(codes)
