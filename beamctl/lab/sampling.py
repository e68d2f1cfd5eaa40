"""The one measuring loop: go to a stop, and take a sample of each beam there.

A sample counts only if its codes were acknowledged before it, and showed no reset after it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np

from beamctl.config.bench import LoadedBench
from beamctl.errors import HardwareError
from beamctl.lab.station import Checkpoint, Station
from beamctl.model.controls import Codes
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Complexes, Floats
from beamctl.range.gating import (
    AddedDelay,
    Gate,
    added_delay,
    check_gate_holds,
    find_gate,
    review_gate,
    spread_s,
    widest_gate,
)
from beamctl.range.mounts import Stop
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
            started = station.clock.now()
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
            station.pace.note_sample(len(readings), station.clock.now() - started)
            yield Sample(reached, readings)


def sweep(station: Station, checkpoint: Checkpoint) -> Complexes:
    """One sweep as [frequency, channel], of whatever is on the mount."""
    return station.receiver.call(lambda device: _whole(device.read(), station), checkpoint)


class DirectPath:
    """The bench's gate, placed by some sweeps [sample, frequency, channel]. It may have none.

    `doubts` say what makes the gated values doubtful at `at_hz`. `later_s` is how late each
    sample's direct path is known to come, and `margin_s` widens the gate for what is not known.
    If it `widens`, a gate whose span is not set grows as far as the echoes allow.

    `codes` [..., channel] are those of the sweeps, and the gate allows for the delay that they
    add. Without them it allows for the delay lines' whole length, which lets more echoes in.
    """

    def __init__(
        self,
        bench: LoadedBench,
        sweeps: Complexes,
        at_hz: Sequence[float],
        is_the_array: bool = True,
        later_s: Floats | None = None,
        margin_s: float = 0.0,
        widens: bool = False,
        codes: Codes | None = None,
    ) -> None:
        self.gate, self.doubts, self._at_hz = None, [], np.array(at_hz)
        self._bench = bench
        if not (keys := bench.gate):
            return
        self._added = added_delay(bench.array, codes) if is_the_array else AddedDelay()
        rows = sweeps.mT.reshape(-1, keys.points)
        later = None if later_s is None else np.repeat(later_s, sweeps.shape[2])
        spread = spread_s(bench.array, self._added.spread_s)
        delay_ns = None
        # Another antenna has other cables, so the delay that the user set does not hold for it.
        if is_the_array and keys.delay_ns is not None:
            delay_ns = keys.delay_ns + self._added.mean_s * 1e9
        self.gate = find_gate(keys.swept_hz, rows, spread + margin_s, delay_ns, keys.span_ns, later)
        gating = review_gate(self.gate, rows, self._at_hz, later)
        self.doubts = [each.message for each in gating.findings]
        if widens and keys.span_ns is None and not self.doubts:
            self.gate = widest_gate(gating, spread)

    def of(
        self, sweeps: Complexes, later_s: Floats | None = None, codes: Codes | None = None
    ) -> Complexes:
        """Turns [..., swept frequency, channel] into [..., wanted frequency, channel].

        Give the sweeps' `codes` if they are not among those that placed the gate.
        """
        if self.gate is None:
            return sweeps
        gate = self.gate if codes is None else self._following(codes)
        later = None if later_s is None else np.repeat(later_s, sweeps.shape[-1])
        gated = gate.apply(sweeps.mT.reshape(-1, sweeps.shape[-2]), self._at_hz, later)
        return gated.reshape(*sweeps.shape[:-2], sweeps.shape[-1], -1).mT

    def _following(self, codes: Codes) -> Gate:
        """The gate, moved to where these codes put the direct path, and widened if they need it."""
        gate, keys, array = self.gate, self._bench.gate, self._bench.array
        assert gate is not None and keys is not None
        check_gate_holds(keys, array, codes)
        placed, added = self._added, added_delay(array, codes)
        wider_s = 0.0
        if keys.span_ns is None:
            wider_s = max(spread_s(array, added.spread_s) - spread_s(array, placed.spread_s), 0.0)
        moved_s = added.mean_s - placed.mean_s
        return replace(gate, delay_s=gate.delay_s + moved_s, span_s=gate.span_s + wider_s)


def facing_the_array(station: Station, stop: Stop, codes: Codes, checkpoint: Checkpoint) -> Stop:
    """The stop, with a probe that can roll turned to the array's stronger polarisation."""
    if "probe" not in stop:
        return stop

    def level(own: Stop) -> float:
        [sample] = samples_at(station, own, [codes], checkpoint)
        return float(np.linalg.norm(sample.readings))

    choices: list[Stop] = [{**stop, "probe": roll} for roll in (0.0, 90.0)]
    return max(choices, key=level)


def _read(station: Station, beam: _Beam, checkpoint: Checkpoint) -> Complexes:
    for attempt in range(station.bench.keys.recovery.attempts):
        if attempt:
            station.write(beam, checkpoint)
        readings = sweep(station, checkpoint)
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
