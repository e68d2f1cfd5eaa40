"""Readings for which the codes were acknowledged before, and showed no reset after."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import chain, pairwise

from beamctl.errors import HardwareError
from beamctl.lab.station import Checkpoint, Station
from beamctl.model.controls import Codes
from beamctl.model.planned_beam import PlannedBeam
from beamctl_drivers import Beamformer, DeviceError
from beamctl_drivers.interfaces import ConfirmingBeamformer, StoringReceiver


def sample(station: Station, beam: Codes | PlannedBeam, checkpoint: Checkpoint) -> list[complex]:
    """A reading for each frequency."""
    station.write(beam, checkpoint)
    return _read(station, beam, checkpoint)


def samples(
    station: Station, beams: Iterable[Codes | PlannedBeam], checkpoint: Checkpoint
) -> Iterator[list[complex]]:
    """Each beam in turn, sent while the last one's sweep is fetched if the receiver allows.

    Nothing else may drive the station in between.
    """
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
                yield readings or sample(station, beam, checkpoint)
            else:
                yield _read(station, beam, checkpoint)


def _read(station: Station, beam: Codes | PlannedBeam, checkpoint: Checkpoint) -> list[complex]:
    for attempt in range(station.bench.keys.recovery.attempts):
        if attempt:
            station.write(beam, checkpoint)
        readings = station.receiver.call(lambda receiver: receiver.read(), checkpoint)
        with suppress(DeviceError):
            station.beamformer.once(lambda array: array.confirm())
            return readings
    raise HardwareError(f"beamformer: it keeps losing its codes: {station.beamformer.error}")


def _read_while_writing(
    station: Station, following: Codes | PlannedBeam, fetcher: Executor
) -> list[complex] | None:
    """One attempt, which gives None after a fault in either instrument."""
    receiver = station.instruments["receiver"]
    with suppress(DeviceError):
        fetch = receiver.once(lambda device: device.sweep())
        fetching = fetcher.submit(lambda: list(receiver.once(lambda _: fetch())))
        try:
            with station.writing(following) as codes:
                station.beamformer.once(lambda array: _confirm_and_write(array, codes))
        finally:
            wait([fetching])
        return fetching.result()
    return None


def _confirm_and_write(array: Beamformer, codes: Mapping[str, Sequence[int]]) -> None:
    if isinstance(array, ConfirmingBeamformer):
        array.confirm_and_write(codes)
    else:
        array.confirm()
        array.write(codes)
