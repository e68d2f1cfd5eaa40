"""A run: at each stop every beam, and for each beam every frequency and channel."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl._version import __version__
from beamctl.errors import AbortedError, DaemonError, InputError
from beamctl.lab.referencing import current_reference
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.sampling import facing_the_array, samples_at
from beamctl.lab.station import Checkpoint, Station
from beamctl.lab.stops import route_of
from beamctl.lab.supervised import carry_on
from beamctl.measurement.coverage import MIN_SAMPLES, beam_in_cut
from beamctl.measurement.evaluation import doubts_of_setup
from beamctl.measurement.map_comparison import BeamInMap
from beamctl.measurement.runs import DriftReference, MeasuredRun, Provenance, RunSetup
from beamctl.model.directions import rolled
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import Progress
from beamctl.model.units import SPEED_OF_LIGHT, Document, format_hz
from beamctl.range.gating import check_gate_holds
from beamctl.range.near_field import LEAST_SIDE, too_coarse_to_fit
from beamctl.store.references import ReferenceStore
from beamctl.store.runs import Recorder, RunStore

MAX_READINGS = 20_000_000
_MOST_NAMED = 5


def doubts_before(setup: RunSetup) -> list[str]:
    """What would make the run a waste of chamber time, and is best said before anything moves."""
    array, doubts, geometry = setup.array, [], setup.geometry
    ratios = np.abs(np.log10(setup.wanted_hz / array.frequency_hz))
    if ratios.max() > 1:
        doubts.append(
            f"{format_hz(setup.wanted_hz[ratios.argmax()])} is far from the bench's "
            f"{format_hz(array.frequency_hz)}; frequencies are in hertz"
        )
    doubts += [each.message for each in doubts_of_setup(setup, setup.gate is not None)]
    if geometry.mount.is_planar:
        return doubts + _doubts_of_scan(setup)
    if len(setup.stops) < MIN_SAMPLES * (1 + ("probe" in setup.axes)):
        return doubts
    directions = geometry.poses(setup.axes, setup.stops).directions

    def miss_of(beam: PlannedBeam) -> str | None:
        pattern = beam.predicted(array)
        if setup.plane_deg is None:
            return BeamInMap.of(pattern, beam.aim).miss(directions)
        along, _, ahead = rolled(directions, -setup.plane_deg).T
        angles = np.degrees(np.arctan2(along, ahead))
        return beam_in_cut(pattern, beam.aim, setup.plane_deg).miss(angles)

    misses = [f"{beam.name}: {miss}" for beam in setup.beams if (miss := miss_of(beam))]
    more = [f"the cut misses {len(misses) - _MOST_NAMED} more beams"] * (len(misses) > _MOST_NAMED)
    return doubts + misses[:_MOST_NAMED] + more


def _doubts_of_scan(setup: RunSetup) -> list[str]:
    xs, ys = (np.unique(each) for each in setup.stops.T[:2])
    if min(len(xs), len(ys)) < LEAST_SIDE:
        return [f"a scan of under {LEAST_SIDE} × {LEAST_SIDE} points gives no far field"]
    step = max(np.diff(xs).max(), np.diff(ys).max()) / 1000 * setup.wanted_hz[-1] / SPEED_OF_LIGHT
    scant = too_coarse_to_fit(step, len(xs) * len(ys), setup.array.size)
    return [scant] if scant else []


def duration_s(station: Station, setup: RunSetup, first: int = 0) -> float:
    """About how long the samples from number `first` on will take."""
    here = [station.position.get(axis, 0.0) for axis in setup.axes]
    stops = setup.stops[first // len(setup.beams) :]
    samples, pace = setup.samples - first, station.pace
    if reference := setup.reference:
        places = np.arange(0, len(stops) + 1, reference.every)
        stops = np.insert(stops, places, setup.stops[reference.stop], axis=0)
        samples += len(places)
    moving_s = pace.moving_s(setup.axes, np.vstack([here, stops]))
    return moving_s + samples * pace.sample_s(len(setup.frequencies_hz))


def set_up_run(
    station: Station,
    request: MeasureRequest,
    beams: Sequence[PlannedBeam],
    references: ReferenceStore | None = None,
    checkpoint: Checkpoint = carry_on,
) -> RunSetup:
    """Describes a run, and refuses any stop, frequency or power that the bench cannot do.

    Given `references`, it may talk to the receiver, unless the request is a dry run.
    """
    bench, model, route = station.bench, station.model, route_of(station, request, beams)
    frequencies = sorted(request.frequencies_hz or bench.frequencies_hz)
    for frequency in (frequencies[0], frequencies[-1]):
        model.array.check_frequency(frequency)
    for planned in beams:
        check_gate_holds(bench.gate, model.array, planned.codes)
    power_dbm, swept_hz = station.power_dbm(request.power_dbm), station.swept_hz(frequencies)
    gain = stale = correction = None
    if references:
        if not request.dry_run and references.newest(bench.identity):
            # Anyone may have switched the analyser's correction since it was last seen.
            station.try_receiver(swept_hz, power_dbm, checkpoint)
            correction = station.condition.correction
        gain, stale = current_reference(station, references, power_dbm)
    setup = RunSetup(
        axes=route.axes,
        stops=route.stops,
        beams=tuple(beams),
        frequencies_hz=np.array(swept_hz),
        channels=station.channels,
        has_phase=station.receiver.device.has_phase,
        power_dbm=power_dbm,
        array=model.array,
        geometry=station.geometry,
        limits=bench.keys.limits.overridden_by(request.limits),
        provenance=Provenance(
            __version__,
            bench.identity,
            bench.to_dict(),
            bench.file_digests,
            station.identities,
            bench.lasting_settings(),
            station.beamformer.device.acknowledgement,
            model.calibration_summary,
            correction,
        ),
        plane_deg=route.plane_deg,
        lines=route.lines,
        gate=bench.gate,
        gated_hz=np.array(frequencies) if bench.gate else None,
        gain_reference=gain,
        stale_reference=stale,
        stated_geometry=bench.geometry if model.geometry else None,
    )
    if setup.readings > MAX_READINGS:
        raise InputError(f"the run is over the limit of {MAX_READINGS} readings; split it")
    if not (beams and request.reference_every):
        return setup
    # The strongest reading of the pass is the one that noise disturbs least.
    levels = np.abs(setup.predict(setup.stops, bench.frequency_hz)).T
    beam, stop_index = divmod(int(levels.argmax()), len(setup.stops))
    return replace(setup, reference=DriftReference(request.reference_every, beam, stop_index))


def reopen_run(station: Station, store: RunStore, run: int, zeroed: bool) -> float:
    """Refuses unless the rest of the run would be measured just as its start was.

    Returns about how many seconds it will take.
    """
    stored = store.read(run, from_stop=None)
    setup, bench = stored.setup, station.bench
    if stored.summary.state == "complete":
        raise InputError(f"run {run} is complete; there is nothing to resume")
    if (mismatch := setup.provenance.identity.mismatch(bench.identity)).is_another_unit:
        raise InputError(
            f"run {run} began on another bench ({mismatch.description}); serve its own bench file"
        )
    check_can_go_on(station, f"run {run}", setup.provenance.instrument_settings, zeroed)
    station.power_dbm(setup.power_dbm)
    for index in range(len(setup.stops)):
        station.check_stop(setup.stop(index))
    identities = "; ".join(map(str, station.identities.values()))
    store.reopen(run, f"resumed at sample {stored.summary.samples_taken}, with {identities}")
    return duration_s(station, setup, stored.summary.samples_taken)


def check_can_go_on(
    station: Station, name: str, settings: Mapping[str, Document], zeroed: bool
) -> None:
    """Refuses to resume work that began under other `settings`, or from a zero that may be lost.

    It talks to no instrument, so a dry run may call it. `Station.radiating` checks the receiver.
    """
    # A key that a later release added is None until it is used.
    then, now = (
        {role: {key: own[key] for key in own if own[key] is not None} for role, own in each.items()}
        for each in (settings, station.bench.lasting_settings())
    )
    if changed := sorted(role for role in {*then, *now} if then.get(role) != now.get(role)):
        raise InputError(
            f"{name} began with another {', '.join(changed)}; serve its own bench file"
        )
    if not zeroed and not all(each.device.is_absolute for each in station.positioners.values()):
        raise InputError(
            "this turntable takes its zero from where it stands when its controller starts; if "
            "that was at zero, pass --zeroed"
        )


def take_samples(station: Station, store: RunStore, run: int, progress: Progress) -> None:
    """Measures whatever the run still lacks."""
    try:
        stored = store.read(run, from_stop=None)
        with store.recording(run) as recorder:
            for instrument in station.instruments.values():
                instrument.on_fault = recorder.event
            _record(station, recorder, stored, progress)
    except BaseException as error:
        # On a full disk this fails too; the run is then marked when the daemon next can.
        with suppress(DaemonError):
            store.finish(
                run, "aborted" if isinstance(error, AbortedError) else "failed", str(error)
            )
        raise
    finally:
        for instrument in station.instruments.values():
            instrument.on_fault = None
    store.finish(run, "complete")


def _record(station: Station, recorder: Recorder, run: MeasuredRun, progress: Progress) -> None:
    """Takes the samples that the run lacks, with the drift references between them."""
    setup, first = run.setup, run.summary.samples_taken
    beams, reference, taken = setup.beams, setup.reference, first
    # With a fixed probe there is one stop, so references are spaced by samples instead.
    spacing = reference.every * (len(beams) if station.positioners else 1) if reference else 0

    def checkpoint() -> None:
        progress("measuring", taken - recorder.pending, setup.samples)

    def take_reference() -> None:
        assert reference is not None
        recorder.flush()
        stop, beam = setup.stop(reference.stop), beams[reference.beam]
        [sample] = samples_at(station, stop, [beam], checkpoint)
        recorder.reference(taken, sample.readings)

    swept_hz, correction = setup.frequencies_hz.tolist(), setup.provenance.correction
    with station.radiating(swept_hz, setup.power_dbm, checkpoint, correction):
        if reference and "probe" in setup.axes and not run.references:
            reference = _co_polar(station, setup, reference, checkpoint)
            recorder.move_reference(reference.stop)
        while taken < setup.samples:
            if spacing and (taken == first or taken % spacing == 0):
                take_reference()
            stop, start = divmod(taken, len(beams))
            batch = beams[start : start + spacing - taken % spacing] if spacing else beams[start:]
            recorder.flush()
            samples = samples_at(station, setup.stop(stop), batch, checkpoint)
            for beam, sample in enumerate(samples, start):
                reached = [sample.reached[axis] for axis in setup.axes]
                recorder.sample(stop, beam, reached, sample.readings)
                taken += 1
        if spacing:
            take_reference()


def _co_polar(
    station: Station, setup: RunSetup, reference: DriftReference, checkpoint: Checkpoint
) -> DriftReference:
    """The reference at whichever roll of the probe reads more. The model may not know which."""
    codes = setup.beams[reference.beam].codes
    stop = facing_the_array(station, setup.stop(reference.stop), codes, checkpoint)
    is_there = (setup.stops == [stop[axis] for axis in setup.axes]).all(axis=1)
    return replace(reference, stop=int(is_there.argmax()))
