"""A run: at each stop every beam, and for each beam every frequency and channel."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl._version import __version__
from beamctl.config.instruments import FixedProbe
from beamctl.errors import AbortedError, DaemonError, InputError
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.sampling import samples_at
from beamctl.lab.station import Station
from beamctl.measurement.coverage import MIN_SAMPLES, beam_in_cut, null_angles_deg
from beamctl.measurement.evaluation import stated_goal
from beamctl.measurement.runs import DriftReference, Provenance, RunSetup, Stop
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import Progress
from beamctl.model.units import format_hz, wrap_deg
from beamctl.store.runs import Recorder, RunStore

MAX_READINGS = 20_000_000
_DEFAULT_ANGLES_DEG = range(-90, 91)
_MOST_NAMED = 5


def stops_of(
    station: Station, request: MeasureRequest, beams: Sequence[PlannedBeam] = ()
) -> list[Stop]:
    """The stops that were asked for; or else the usual ones, and one at each null of `beams`."""
    mount, array = station.mount, station.model.array
    if request.angles_deg:
        angles = list(request.angles_deg)
    elif isinstance(mount, FixedProbe):
        angles = [mount.probe_deg]
    else:
        nulls = [zone for beam in beams for zone in stated_goal(beam, array)[0].nulls]
        at_nulls = null_angles_deg(nulls, array.positions_wavelengths, mount.cut_phi_deg)
        angles = sorted({*_DEFAULT_ANGLES_DEG, *at_nulls})
    return [{"azimuth": float(angle)} for angle in angles]


def doubts_before(setup: RunSetup) -> list[str]:
    """What would make the run a waste of chamber time, and is best said before anything moves."""
    array, doubts = setup.array, []
    ratios = np.abs(np.log10(setup.frequencies_hz / array.frequency_hz))
    if ratios.max() > 1:
        doubts.append(
            f"{format_hz(setup.frequencies_hz[ratios.argmax()])} is far from the bench's "
            f"{format_hz(array.frequency_hz)}; frequencies are in hertz"
        )
    if setup.axes != ("azimuth",) or len(setup.stops) < MIN_SAMPLES:
        return doubts
    angles = wrap_deg(setup.stops[:, 0])
    misses = [
        f"{beam.name}: {miss}"
        for beam in setup.beams
        if (miss := beam_in_cut(beam.predicted(array), beam.aim, setup.cut_phi_deg).miss(angles))
    ]
    more = [f"the cut misses {len(misses) - _MOST_NAMED} more beams"] * (len(misses) > _MOST_NAMED)
    return doubts + misses[:_MOST_NAMED] + more


def set_up_run(
    station: Station, request: MeasureRequest, stops: Sequence[Stop], beams: Sequence[PlannedBeam]
) -> RunSetup:
    """Describes a run, and refuses any stop, frequency or power that the bench cannot do."""
    bench, model = station.bench, station.model
    frequencies = sorted(request.frequencies_hz or bench.frequencies_hz)
    for stop in stops:
        station.check_stop(stop)
    for frequency in (frequencies[0], frequencies[-1]):
        model.array.check_frequency(frequency)
    axes = tuple(stops[0])
    setup = RunSetup(
        axes=axes,
        stops=np.array([[stop[axis] for axis in axes] for stop in stops], float),
        beams=tuple(beams),
        frequencies_hz=np.array(frequencies),
        channels=station.channels,
        has_phase=station.receiver.device.has_phase,
        power_dbm=station.power_dbm(request.power_dbm),
        array=model.array,
        cut_phi_deg=station.mount.cut_phi_deg,
        limits=bench.keys.limits.overridden_by(request.limits),
        provenance=Provenance(
            __version__,
            bench.identity,
            bench.to_dict(),
            bench.file_digests,
            station.identities,
            bench.instruments.lasting_settings(),
            station.beamformer.device.acknowledgement,
            model.calibration_summary,
        ),
    )
    if setup.readings > MAX_READINGS:
        raise InputError(f"the run is over the limit of {MAX_READINGS} readings; split it")
    if not (beams and request.reference_every):
        return setup
    # The strongest reading of the pass is the one that noise disturbs least.
    levels = np.abs(setup.predict(setup.stops, bench.frequency_hz)).T
    beam, stop_index = divmod(int(levels.argmax()), len(stops))
    return replace(setup, reference=DriftReference(request.reference_every, beam, stop_index))


def reopen_run(station: Station, store: RunStore, run: int, zeroed: bool) -> None:
    """Refuses unless the rest of the run would be measured just as its start was."""
    stored = store.read(run, from_stop=None)
    setup, bench = stored.setup, station.bench
    if stored.summary.state == "complete":
        raise InputError(f"run {run} is complete; there is nothing to resume")
    if (mismatch := setup.provenance.identity.mismatch(bench.identity)).is_another_unit:
        raise InputError(
            f"run {run} began on another bench ({mismatch.description}); serve its own bench file"
        )
    then, now = setup.provenance.instrument_settings, bench.instruments.lasting_settings()
    if changed := sorted(role for role in {*then, *now} if then.get(role) != now.get(role)):
        raise InputError(
            f"run {run} began with another {', '.join(changed)}; serve its own bench file"
        )
    if not zeroed and not all(each.device.is_absolute for each in station.positioners.values()):
        raise InputError(
            "this turntable takes its zero from where it stands when the daemon starts; if that "
            "was at zero, pass --zeroed"
        )
    station.power_dbm(setup.power_dbm)
    for index in range(len(setup.stops)):
        station.check_stop(setup.stop(index))
    identities = "; ".join(map(str, station.identities.values()))
    store.reopen(run, f"resumed at sample {stored.summary.samples_taken}, with {identities}")


def take_samples(station: Station, store: RunStore, run: int, progress: Progress) -> None:
    """Measures whatever the run still lacks."""
    try:
        stored = store.read(run, from_stop=None)
        with store.recording(run) as recorder:
            for instrument in station.instruments.values():
                instrument.on_fault = recorder.event
            _record(station, recorder, stored.setup, stored.summary.samples_taken, progress)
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


def _record(
    station: Station, recorder: Recorder, setup: RunSetup, first: int, progress: Progress
) -> None:
    """Takes the samples from number `first` on, with the drift references between them."""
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

    with station.radiating(setup.frequencies_hz.tolist(), setup.power_dbm, checkpoint):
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
