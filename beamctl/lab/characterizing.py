"""Characterizing an array over the air: coded states at a few stops, and the fit to them."""

from collections.abc import Iterator, Sized
from functools import partial
from itertools import groupby

import numpy as np

from beamctl.calibration.characterization import characterize
from beamctl.calibration.effects.base import Part, rms
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import Calibration, Origin
from beamctl.calibration.survey_fit import Characterizing, Survey
from beamctl.calibration.survey_plan import (
    SurveyPlan,
    plan_survey,
    states_per_visit,
    survey_stops,
    with_anchors,
)
from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError
from beamctl.lab.measuring import check_can_go_on
from beamctl.lab.requests import CharacterizeRequest
from beamctl.lab.sampling import DirectPath, facing_the_array, samples_at
from beamctl.lab.station import Station
from beamctl.lab.stops import reachable, shortest_tour
from beamctl.model.controls import Codes
from beamctl.model.geometry import centre_of
from beamctl.model.progress import Progress
from beamctl.model.units import Complexes, Document, Floats
from beamctl.range.gating import check_gate_holds
from beamctl.range.mounts import Stop
from beamctl.range.response import ports_of
from beamctl.store.database import timestamp
from beamctl.store.surveys import StoredSurvey, SurveyStore, Visit

_MOST_READINGS = 30_000_000
# The fit holds about 50 bytes for each element in each sweep.
_MOST_DRIVES = 130_000_000
# The gate is this much wider than the array, since its offset is not yet known.
_UNKNOWN_OFFSET_WAVELENGTHS = 2.0


class Surveying:
    """One survey, new or resumed. Making this checks all that can be, and moves nothing.

    Any parts that the request keeps are those of the `active` calibration.
    """

    def __init__(
        self,
        station: Station,
        store: SurveyStore,
        request: CharacterizeRequest,
        active: Calibration | None = None,
    ) -> None:
        self._station, self._store, bench = station, store, station.bench
        _check_bench(station)
        self._stored: StoredSurvey | None = None
        self._visits: list[Visit] = []
        self._seed = request.seed
        if request.resume:
            if (stored := store.unfinished(bench.identity)) is None:
                raise InputError(
                    "no characterization of this bench was cut short; leave out --resume"
                )
            check_can_go_on(
                station, "the characterization", stored.settings["bench"], request.zeroed
            )
            self._stored, self._visits = stored, store.visits(stored.id)
            self._frequencies, keep = stored.settings["frequencies_hz"], stored.settings.get("keep")
            self._stops, self._anchors = stored.plan.stops, stored.plan.anchors
            self._states = next(iter(stored.plan.codes.values())).shape[1]
        else:
            known = active.unit.frequencies_hz.tolist() if active and request.keep else None
            wanted, keep = request.frequencies_hz or known or bench.frequencies_hz, request.keep
            self._frequencies, stops = sorted({*wanted, bench.frequency_hz}), self._tour()
            effort = request.effort or 1.0
            self._states = states_per_visit(bench.array, len(stops), effort, keep or ())
            self._stops, self._anchors = with_anchors(bench.array, stops, self._states)
        self._job = _job(bench, frozenset(keep or ()), active, self._frequencies)
        for hertz in self._frequencies:
            bench.array.check_frequency(hertz)
        for stop in self._stops.tolist():
            station.check_stop(dict(zip(station.axes, stop, strict=True)))
        self._swept, sweeps = station.swept_hz(self._frequencies), len(self._stops) * self._states
        if sweeps * len(self._swept) * len(station.channels) > _MOST_READINGS:
            raise InputError(
                f"this would take over {_MOST_READINGS:,} readings; lower --effort, or the gate's "
                "`points`"
            )
        if sweeps * bench.array.size > _MOST_DRIVES:
            most = _MOST_DRIVES / sweeps / bench.array.size * (request.effort or 1)
            raise InputError(
                f"{sweeps:,} sweeps of {bench.array.size} elements are too many to fit; lower "
                f"--effort to {0.9 * most:.1f}"
            )

    def estimate(self) -> dict[str, int]:
        """The stops and sweeps that are left, and about how long they will take."""
        station, left = self._station, self._stops[len(self._visits) :]
        stops = [[station.position.get(axis, 0.0) for axis in station.axes]]
        stops += [stop for stop, _ in groupby(left.tolist())]
        sweeps = len(left) * self._states
        seconds = station.pace.moving_s(list(station.axes), np.array(stops))
        seconds += sweeps * station.pace.sample_s(len(self._swept))
        return {"stops": len(stops) - 1, "samples": sweeps, "seconds": round(seconds)}

    def run(self, progress: Progress) -> tuple[Calibration, int]:
        """The calibration, and the number of the survey that it is of."""
        station = self._station
        if len(self._visits) < len(self._stops):
            correction = self._stored.settings.get("correction") if self._stored else None
            with station.radiating(
                self._swept,
                station.power_dbm(None),
                partial(self._report, progress, ()),
                correction,
            ):
                self._measure(progress)
        assert self._stored is not None
        return self._fitted(progress), self._stored.id

    def _tour(self) -> Floats:
        station, array = self._station, self._station.bench.array
        stops = survey_stops(array, station.bench.geometry, partial(reachable, station))
        stops = shortest_tour(station, stops)
        if "probe" not in station.axes:
            return stops
        # The other polarisation shows little but the element's own, so half the stops will do.
        return np.vstack(
            [
                np.pad(stops, ((0, 0), (0, 1))),
                np.pad(stops[::-2], ((0, 0), (0, 1)), constant_values=90),
            ]
        )

    @property
    def _plan(self) -> SurveyPlan:
        assert self._stored is not None
        return self._stored.plan

    def _measure(self, progress: Progress) -> None:
        station = self._station
        if self._stored is None:
            settings: Document = {
                "bench": station.bench.lasting_settings(),
                "frequencies_hz": self._frequencies,
                "keep": sorted(self._job.keep),
                "correction": station.condition.correction,
            }
            self._stored = self._store.begin(
                station.bench.identity, settings, self._planned(progress)
            )
        plan = self._plan
        session = self._visits[-1].session + 1 if self._visits else 0
        left = range(len(self._visits), len(plan.stops))
        for values, own in groupby(left, lambda visit: plan.stops[visit].tolist()):
            stop, sweeps = dict(zip(station.axes, values, strict=True)), list[Complexes]()
            states = (each for visit in list(own) for each in self._states_of(visit))
            for sample in samples_at(
                station, stop, states, partial(self._report, progress, sweeps)
            ):
                sweeps.append(sample.readings)
                if len(sweeps) == self._states:
                    reached = np.array([sample.reached[axis] for axis in station.axes])
                    visit = Visit(session, reached, np.array(sweeps).ravel())
                    self._store.add(self._stored.id, len(self._visits), visit)
                    self._visits.append(visit)
                    sweeps.clear()

    def _planned(self, progress: Progress) -> SurveyPlan:
        """A probe that rolls spends most of the survey on the array's stronger polarisation."""
        station = self._station
        plan = plan_survey(
            station.bench.array, self._stops, self._anchors, self._states, self._seed
        )
        check_gate_holds(station.bench.gate, station.bench.array, plan.codes)
        first: Stop = dict(zip(station.axes, plan.stops[0].tolist(), strict=True))
        codes = {kind: each[0, 0] for kind, each in plan.codes.items()}
        stop = facing_the_array(station, first, codes, partial(self._report, progress, ()))
        if stop.get("probe"):
            plan.stops[:, -1] = 90 - plan.stops[:, -1]
        return plan

    def _states_of(self, visit: int) -> Iterator[Codes]:
        for state in range(self._states):
            yield {kind: each[visit, state] for kind, each in self._plan.codes.items()}

    def _report(self, progress: Progress, further: Sized) -> None:
        done = len(self._visits) * self._states + len(further)
        progress("characterizing", done, len(self._stops) * self._states)

    def _fitted(self, progress: Progress) -> Calibration:
        station, plan, bench = self._station, self._plan, self._station.bench
        sweeps = np.array([each.sweeps for each in self._visits]).reshape(
            -1, len(self._swept), len(station.channels)
        )
        reached = np.array([each.reached for each in self._visits])
        poses = bench.geometry.poses(list(station.axes), reached)
        later = np.repeat(
            bench.geometry.extra_delays_s(poses, centre_of(bench.array.positions_m)), self._states
        )
        direct = DirectPath(
            bench,
            sweeps,
            self._frequencies,
            later_s=later,
            margin_s=_UNKNOWN_OFFSET_WAVELENGTHS / bench.frequency_hz,
            widens=True,
            codes=plan.codes,
        )
        values = direct.of(sweeps, later).reshape(
            len(plan.stops), self._states, len(self._frequencies), -1
        )
        sessions, surveys = np.array([each.session for each in self._visits]), []
        for hertz, column in zip(self._frequencies, np.moveaxis(values, 2, 0), strict=True):
            repeats = column[plan.anchors - 1]
            readings = Readings(
                hertz,
                tuple(station.axes),
                reached,
                ports_of(station.channels, tuple(station.axes)),
                plan.codes,
                column,
                True,
                np.repeat(plan.held[:, None], self._states, axis=1),
                sessions,
            )
            noise = rms(repeats[::2] - repeats[1::2]) / 2**0.5
            surveys.append(Survey(readings, plan.anchors, noise))
        origin = Origin(
            timestamp(), "characterized over the air", True, instruments=station.identities
        )
        return characterize(self._job, surveys, origin, bench.identity, progress).warned(
            *direct.doubts
        )


def _job(
    bench: LoadedBench, keep: frozenset[Part], active: Calibration | None, frequencies: list[float]
) -> Characterizing:
    """Refuses to keep what is not known."""
    job = Characterizing(bench.array, bench.geometry, active, keep)
    if not keep:
        return job
    if active is None or active.design is None:
        raise InputError("keep: the active calibration is no characterization; leave it out")
    if not active.covers(np.array(frequencies)):
        raise InputError("keep: the active calibration does not cover these frequencies")
    if "range" in keep and job.known_range is None:
        raise InputError("keep: the range has changed since it was learnt; leave out `range`")
    return job


def _check_bench(station: Station) -> None:
    if not station.receiver.device.has_phase:
        raise InputError(
            "characterizing needs a receiver with phase, and this one reads only power; "
            "`beamctl calibrate` works with that"
        )
    if not station.positioners:
        raise InputError(
            "characterizing needs a turntable or a scanner; with a fixed probe, use `beamctl "
            "calibrate`"
        )
    if (
        station.geometry.mount.turns_polarization
        and len(station.channels) == 1
        and "probe" not in station.axes
    ):
        raise InputError(
            "rolling the array turns its polarisation, so characterizing on this mount needs both; "
            "give the receiver two `channels`, or roll the probe"
        )
