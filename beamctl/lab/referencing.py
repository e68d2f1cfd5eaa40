"""Reading a standard antenna, and telling whether that reading still holds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from beamctl.errors import InputError
from beamctl.lab.requests import ReferenceRequest
from beamctl.lab.sampling import DirectPath, sweep
from beamctl.lab.station import Station
from beamctl.model.interpolation import bracket
from beamctl.model.progress import Progress
from beamctl.model.units import DB_PER_NEPER, Complexes, Document, Floats, to_db
from beamctl.range.gain_reference import CarriedReading, GainReference, change_of_correction
from beamctl.store.database import timestamp
from beamctl.store.references import ReferenceStore

_SWEEPS = 8
_MOST_SPREAD_DB = 0.5
# Beyond this share of the frequency, a horn's gain moves by some tenths of a decibel.
_ONE_GAIN_BAND = 0.05
# A standard antenna that is turned for one port gives the other at most this much.
_SLANTED_DB = -15.0
_UNITS_OF_AGE = {"days": 86_400, "hours": 3600, "minutes": 60}


def take_reference(
    station: Station, store: ReferenceStore, request: ReferenceRequest, progress: Progress
) -> tuple[GainReference, list[str]]:
    """Turns the mount to face the probe, and reads what is on it. The array is not touched."""
    bench, range_m = station.bench, station.geometry.distance_m
    if station.geometry.mount.is_planar:
        raise InputError("a gain reference needs a turntable or a fixed probe, not a scanner")
    if request.distance_m is not None and range_m is None:
        raise InputError(
            "distance_m: the bench does not say how far the probe is; set it in [range]"
        )
    frequencies = sorted({*(request.frequencies_hz or bench.frequencies_hz)})
    gain_at, power_dbm = _gain_function(request), station.power_dbm(request.power_dbm)
    gains, swept = np.array(list(map(gain_at, frequencies))), station.swept_hz(frequencies)
    sweeps: list[Complexes] = []

    def checkpoint() -> None:
        progress("reading the reference", len(sweeps), _SWEEPS)

    fixed = bench.instruments.fixed_probe
    stop = station.stop_at(fixed.probe_deg if fixed else 0.0)
    station.check_stop(stop)
    with (
        _mounted(station, partial(np.interp, xp=frequencies, fp=gains)),
        station.radiating(swept, power_dbm, checkpoint),
    ):
        station.move_to(stop, checkpoint)
        for _ in range(_SWEEPS):
            checkpoint()
            sweeps.append(sweep(station, checkpoint))
    direct = DirectPath(bench, np.array(sweeps), frequencies, is_the_array=False)
    values = direct.of(np.array(sweeps))
    totals, ports = np.linalg.norm(values, axis=2), np.linalg.norm(values, axis=(0, 1))
    spread_db = float(DB_PER_NEPER * np.max(totals.std(axis=0) / (totals.mean(axis=0) + 1e-300)))
    if spread_db > _MOST_SPREAD_DB or not totals.all():
        raise InputError(
            f"the reference reads {to_db(totals.mean()):.0f} dB and varies by {spread_db:.1f} dB, "
            "so it is in the noise; connect it, turn it to the probe's polarisation, or raise the "
            "power"
        )
    nearer = (range_m or 1) / (request.distance_m or range_m or 1)
    isotropic = {station.channels[ports.argmax()]: to_db(totals.mean(axis=0) / nearer) - gains}
    correction = station.condition.correction
    reference = GainReference(
        0, timestamp(), np.array(frequencies), gains, isotropic, spread_db, correction
    )
    earlier, _ = current_reference(station, store, power_dbm)
    if earlier and np.array_equal(earlier.frequencies_hz, frequencies):
        reference = _with_other_channels(reference, earlier)
    warnings = direct.doubts + _doubts(station, request, reference, ports)
    return store.save(reference, bench.identity, _conditions(station, power_dbm)), warnings


def current_reference(
    station: Station, store: ReferenceStore, power_dbm: float | None
) -> tuple[GainReference | None, str | None]:
    """The bench's newest reference, if it holds at this power; or else why it is stale.

    The receiver is not asked anything: its correction is taken as it was last seen.
    """
    if (found := store.newest(station.bench.identity)) is None:
        return None, None
    (reference, then), now = found, _conditions(station, power_dbm)
    if changed := [key for key in now | then if then.get(key) != now.get(key)]:
        reason = f"it was read with another {', '.join(changed)}"
    elif change := change_of_correction(reference.correction, station.condition.correction):
        reason = f"since it was read, {change}"
    else:
        return reference, None
    return None, (
        f"gain reference {reference.id} is stale, so there is no gain: {reason}. Run `beamctl "
        "reference` again"
    )


def _with_other_channels(reference: GainReference, earlier: GainReference) -> GainReference:
    """The reference of one channel, with the readings that an `earlier` one has of the others."""
    [(channel, levels_db)] = reference.isotropic_db.items()
    changes_db = levels_db - earlier.isotropic_db.get(channel, levels_db)
    moved_db = float(changes_db[np.abs(changes_db).argmax()])
    if channel in earlier.carried and earlier.carried[channel].is_doubtful:
        # It has only caught up with a change that the other channel had shown already.
        moved_db = 0.0
    others = {name: each for name, each in earlier.isotropic_db.items() if name != channel}
    carried = {}
    for name in others:
        kept = earlier.carried.get(name, CarriedReading(earlier.id, earlier.created_at))
        carried[name] = replace(kept, other_moved_db=kept.other_moved_db + moved_db)
    return replace(reference, isotropic_db={channel: levels_db, **others}, carried=carried)


def _conditions(station: Station, power_dbm: float | None) -> Document:
    """All that a reference's reading depends on, by the key that a user would know it by."""
    settings = station.bench.lasting_settings()
    keys = {
        f"{table}.{key}": value
        for table in ("receiver", "range")
        for key, value in settings.get(table, {}).items()
    }
    return keys | {"receiver.power_dbm": power_dbm, "receiver": station.identities["receiver"]}


def _gain_function(request: ReferenceRequest) -> Callable[[float], float]:
    if not isinstance(table := request.gain_dbi, tuple):
        return lambda _: table
    frequencies, gains = np.array(sorted(table)).T
    if not np.diff(frequencies).all():
        raise InputError("gain_dbi: the table holds a frequency twice; list each once")

    def gain_at(hertz: float) -> float:
        below, above, share = bracket(frequencies, hertz, "the table of gains")
        return float((1 - share) * gains[below] + share * gains[above])

    return gain_at


@contextmanager
def _mounted(station: Station, gain_at: Callable[[float], float]) -> Iterator[None]:
    """On a simulated bench, stands for the person who exchanges the antennas."""
    if station.simulation is None:
        yield
        return
    station.simulation.standard_dbi = gain_at
    try:
        yield
    finally:
        station.simulation.standard_dbi = None


def _doubts(
    station: Station, request: ReferenceRequest, reference: GainReference, ports: Floats
) -> list[str]:
    doubts, frequencies = [], reference.frequencies_hz
    if (
        not isinstance(request.gain_dbi, tuple)
        and np.ptp(frequencies) > _ONE_GAIN_BAND * frequencies[0]
    ):
        doubts.append("one gain was taken for the whole band; give the antenna's table instead")
    if len(ports) > 1 and to_db(ports.min() / ports.max()) > _SLANTED_DB:
        doubts.append("the antenna reaches both channels, so their sum was used; turn it for one")
    elif lacking := [name for name in station.channels if name not in reference.isotropic_db]:
        doubts.append(
            f"channel {lacking[0]} is taken to have the same path as the other; to read its own, "
            "roll the antenna by 90° and run this again"
        )
    for name, carried in reference.carried.items():
        age = _age(carried.read_at, reference.created_at)
        doubts.append(
            f"channel {name} was not read now: its reading is that of gain reference "
            f"{carried.reference}, which is {age} old. If its path has changed since, roll the "
            "antenna by 90° and run this again"
        )
    return doubts + reference.doubts()


def _age(then: str, now: str) -> str:
    seconds = (datetime.fromisoformat(now) - datetime.fromisoformat(then)).total_seconds()
    for unit, size_s in _UNITS_OF_AGE.items():
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"
