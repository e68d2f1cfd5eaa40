"""One turntable pass: at each stop every beam, and for each beam every frequency."""

from collections.abc import Sequence
from contextlib import suppress

from beamctl.config.instruments import FixedProbe
from beamctl.errors import AbortedError, DaemonError, InputError
from beamctl.lab.mount import table_angle
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.run_setup import describe_setup, hardware_of
from beamctl.lab.sampling import sample, samples
from beamctl.lab.station import Station
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import Progress
from beamctl.model.units import Document
from beamctl.store.runs import Recorder, RunStore

MAX_READINGS = 20_000_000
_DEFAULT_ANGLES_DEG = tuple(float(angle) for angle in range(-90, 91))


def sweep_of(station: Station, request: MeasureRequest) -> Document:
    """The angles, frequencies and power to measure with. Refuses any that the bench cannot do."""
    mount = station.mount
    angles = request.angles_deg or (
        (mount.probe_deg,) if isinstance(mount, FixedProbe) else _DEFAULT_ANGLES_DEG
    )
    frequencies = sorted(request.frequencies_hz or station.bench.frequencies_hz)
    for angle in angles:
        table_angle(mount, angle)
    for frequency in (frequencies[0], frequencies[-1]):
        station.array.check_frequency(frequency)
    return {
        "angles_deg": list(angles),
        "frequencies_hz": frequencies,
        "power_dbm": station.power_dbm(request.power_dbm),
    }


def begin_run(
    station: Station, store: RunStore, request: MeasureRequest, settings: Sequence[PlannedBeam]
) -> int:
    sweep = sweep_of(station, request)
    angles, limits = sweep["angles_deg"], station.bench.keys.limits.overridden_by(request.limits)
    total = len(settings) * len(angles)
    if total * len(sweep["frequencies_hz"]) > MAX_READINGS:
        raise InputError(f"the run is over the limit of {MAX_READINGS} readings; split it")
    if request.reference_every:
        # The strongest reading of the pass is the one that noise disturbs least.
        levels = [
            abs(each.predicted(station.array).cut(angles, station.mount.cut_phi_deg))
            for each in settings
        ]
        beam = max(range(len(settings)), key=lambda index: levels[index].max())
        sweep["reference"] = {
            "every": request.reference_every,
            "beam": beam,
            "angle_deg": angles[levels[beam].argmax()],
        }
    return store.begin(
        describe_setup(station, settings, sweep, limits), request.name, request.notes, total
    )


def reopen_run(station: Station, store: RunStore, run: int, zeroed: bool) -> None:
    """Refuses unless the rest of the run would be measured just as its start was."""
    record = store.run(run)
    if record["state"] == "complete":
        raise InputError(f"run {run} is complete; there is nothing to resume")
    now, then = hardware_of(station), record["setup"]["hardware"]
    if changed := [key for key in now if now[key] != then.get(key)]:
        raise InputError(
            f"run {run} began with another {', '.join(changed)}; serve its own bench file"
        )
    if station.positioner and not station.positioner.device.is_absolute and not zeroed:
        raise InputError(
            "this turntable takes its zero from where it stands when the daemon starts; if that "
            "was at zero, pass --zeroed"
        )
    station.power_dbm(record["setup"]["power_dbm"])
    for angle in record["setup"]["angles_deg"]:
        table_angle(station.mount, angle)
    identities = "; ".join(str(each.identity) for each in station.instruments.values())
    store.reopen(run, f"resumed at sample {record['samples_taken']}, with {identities}")


def take_samples(station: Station, store: RunStore, run: int, progress: Progress) -> None:
    """Measures whatever the run still lacks."""
    record = store.run(run)
    try:
        with store.recording(record) as recorder:
            for instrument in station.instruments.values():
                instrument.on_fault = recorder.event
            _sweep(station, recorder, record, progress)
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


def _sweep(station: Station, recorder: Recorder, record: Document, progress: Progress) -> None:
    setup, first, total = record["setup"], record["samples_taken"], record["samples_planned"]
    settings = [PlannedBeam.from_dict(beam["setting"]) for beam in setup["beams"]]
    frequencies, reference = setup["frequencies_hz"], setup.get("reference")
    # With a fixed probe there is one stop, so references are spaced by samples instead.
    spacing = reference and reference["every"] * (len(settings) if station.positioner else 1)

    taken = first

    def checkpoint() -> None:
        progress("measuring", taken - recorder.pending, total)

    def move_to(angle_deg: float) -> float:
        recorder.flush()
        checkpoint()
        return station.move_to(angle_deg, checkpoint)

    def take_reference() -> None:
        move_to(reference["angle_deg"])
        readings = sample(station, settings[reference["beam"]], checkpoint)
        recorder.reference(taken, readings)

    with station.radiating(frequencies, setup["power_dbm"], checkpoint):
        while taken < total:
            if spacing and (taken == first or taken % spacing == 0):
                take_reference()
            stop, start = divmod(taken, len(settings))
            until_reference = spacing - taken % spacing if spacing else len(settings)
            angle = move_to(setup["angles_deg"][stop])
            readings = samples(station, settings[start : start + until_reference], checkpoint)
            for beam, measured in enumerate(readings, start):
                recorder.sample(stop, beam, angle, measured)
                taken += 1
        if spacing:
            take_reference()
