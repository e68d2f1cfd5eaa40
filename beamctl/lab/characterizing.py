"""Characterizing an array over the air: coded states at a few stops, and the fit to them."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from beamctl.calibration.characterization import Characterized, characterize
from beamctl.calibration.effects.base import Part, rms
from beamctl.calibration.readings import Readings
from beamctl.calibration.result import Calibration, Origin
from beamctl.calibration.survey_fit import Characterizing, Survey
from beamctl.calibration.survey_plan import (
    MOST_TROUBLES,
    Effort,
    SurveyPlan,
    extended,
    plan_survey,
    survey_stops,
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
# A rolling probe's second roll has every other stop, if that leaves at least so many.
_LEAST_ROLLED_STOPS = 36
# A second pass must be able to multiply the sweeps by this.
_WORTH_A_PASS = 1.5


@dataclass(frozen=True)
class _Settings:
    """What is stored with a survey. It `may_grow` until its first pass has been judged."""

    bench: Document
    frequencies_hz: list[float]
    keep: Sequence[Part] = ()
    correction: Any = None
    effort: float = 1.0
    seed: int = 0
    may_grow: bool = False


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
        if request.resume:
            if (stored := store.unfinished(bench.identity)) is None:
                raise InputError(
                    "no characterization of this bench was cut short; leave out --resume"
                )
            self._stored, self._visits = stored, store.visits(stored.id)
            self._settings = _Settings(**stored.settings)
            self._stops, self._anchors = stored.plan.stops, stored.plan.anchors
            self._states = stored.plan.held.shape[1]
            # Readings that are all there may be fitted again, after the bench file was put right.
            if len(self._visits) < len(self._stops) or self._settings.may_grow:
                check_can_go_on(
                    station, "the characterization", self._settings.bench, request.zeroed
                )
            else:
                _check_readings_fit(station, self._settings.bench, self._stops)
        else:
            known = active.unit.frequencies_hz.tolist() if active and request.keep else None
            wanted = request.frequencies_hz or known or bench.frequencies_hz
            self._settings = _Settings(
                bench.lasting_settings(),
                sorted({*wanted, bench.frequency_hz}),
                sorted(request.keep or ()),
                effort=request.effort or 1.0,
                seed=request.seed,
                may_grow=True,
            )
            stops = self._tour(self._passes()[0])
            self._states = self._effort.states_per_visit(len(stops))
            self._anchors = self._effort.anchors(self._states)
            self._stops = np.vstack([np.repeat(stops[:1], self._anchors - 1, axis=0), stops])
        self._session = self._visits[-1].session + 1 if self._visits else 0
        self._frequencies, keep = self._settings.frequencies_hz, self._settings.keep
        self._job = _job(bench, frozenset(keep), active, self._frequencies)
        for hertz in self._frequencies:
            bench.array.check_frequency(hertz)
        for stop in self._stops.tolist():
            station.check_stop(dict(zip(station.axes, stop, strict=True)))
        self._swept, sweeps = station.swept_hz(self._frequencies), len(self._stops) * self._states
        if self._sweeps_in_all(MOST_TROUBLES) < _WORTH_A_PASS * sweeps:
            self._settings = replace(self._settings, may_grow=False)
        if sweeps * len(self._swept) * len(station.channels) > _MOST_READINGS:
            raise InputError(
                f"this would take over {_MOST_READINGS:,} readings; lower --effort, or the gate's "
                "`points`"
            )
        if sweeps * bench.array.size > _MOST_DRIVES:
            most = _MOST_DRIVES / sweeps / bench.array.size * self._settings.effort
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
        with station.taking_up(()):
            seconds = station.pace.moving_s(list(station.axes), np.array(stops))
        seconds += sweeps * station.pace.sample_s(len(self._swept))
        most = self._sweeps_in_all(MOST_TROUBLES) if self._settings.may_grow else 0
        further = max(most - len(self._stops) * self._states, 0)
        return {
            "stops": len(stops) - 1,
            "samples": sweeps,
            "seconds": round(seconds),
            "further_samples": further // self._states * self._states,
        }

    def run(self, progress: Progress) -> tuple[Calibration, int]:
        """The calibration, and the number of the survey that it is of."""
        self._measure(progress)
        assert self._stored is not None
        if self._settings.may_grow:
            usual = [self._station.bench.frequency_hz]
            first = self._fitted(replace(self._job, is_hasty=True), usual, progress)
            if not self._grow(first.troubles) and first.is_plain and usual == self._frequencies:
                return first.calibration, self._stored.id
            self._measure(progress)
        return self._fitted(self._job, self._frequencies, progress).calibration, self._stored.id

    @property
    def _effort(self) -> Effort:
        station, settings = self._station, self._settings
        has_phase = station.receiver.device.has_phase
        return Effort(station.bench.array, has_phase, settings.effort, settings.keep)

    def _sweeps_in_all(self, troubles: int) -> int:
        most = min(
            _MOST_READINGS // (len(self._swept) * len(self._station.channels)),
            _MOST_DRIVES // self._station.bench.array.size,
        )
        return min(self._effort.sweeps_in_all(troubles), most)

    def _passes(self) -> tuple[Floats, Floats]:
        bench = self._station.bench
        return survey_stops(bench.array, bench.geometry, partial(reachable, self._station))

    def _tour(self, stops: Floats) -> Floats:
        """The stops in a quick order from the first, and back again if the probe rolls."""
        stops = shortest_tour(self._station, stops)
        if "probe" not in self._station.axes:
            return stops
        # The other polarisation shows little but the element's own, so half the stops may do.
        back = stops[:: -2 if len(stops) >= 2 * _LEAST_ROLLED_STOPS else -1]
        return np.vstack(
            [np.pad(stops, ((0, 0), (0, 1))), np.pad(back, ((0, 0), (0, 1)), constant_values=90)]
        )

    def _grow(self, troubles: int | None) -> bool:
        """Adds the second pass, if the first calls for one."""
        assert self._stored is not None
        plan, settings = self._plan, replace(self._settings, may_grow=False)
        if troubles is not None:
            stops = self._passes()[1]
            apart = np.abs(stops - plan.stops[-1, : stops.shape[1]]).max(axis=1)
            stops = self._tour(stops[np.argsort(apart)])
            if "probe" in self._station.axes and plan.stops[0, -1]:
                stops[:, -1] = 90 - stops[:, -1]
            array, sweeps = self._station.bench.array, self._sweeps_in_all(troubles)
            plan = extended(plan, array, stops, sweeps, settings.seed)
        self._settings, self._stops = settings, plan.stops
        self._stored = StoredSurvey(self._stored.id, asdict(settings), plan)
        self._store.replan(self._stored)
        return len(plan.stops) > len(self._visits)

    @property
    def _plan(self) -> SurveyPlan:
        assert self._stored is not None
        return self._stored.plan

    def _measure(self, progress: Progress) -> None:
        """Takes whatever visits the plan still lacks."""
        station, report = self._station, partial(self._report, progress, ())
        if len(self._visits) == len(self._stops):
            return
        # Stops are come at from both sides, which is what shows the play.
        with (
            station.taking_up(()),
            station.radiating(
                self._swept, station.power_dbm(None), report, self._settings.correction
            ),
        ):
            if self._stored is None:
                self._settings = replace(self._settings, correction=station.condition.correction)
                self._stored = self._store.begin(
                    station.bench.identity, asdict(self._settings), self._planned(progress)
                )
            self._visit(self._stored.id, progress)

    def _visit(self, survey: int, progress: Progress) -> None:
        station, plan = self._station, self._plan
        left = range(len(self._visits), len(plan.stops))
        for values, visits in groupby(left, lambda visit: plan.stops[visit].tolist()):
            stop, sweeps = dict(zip(station.axes, values, strict=True)), list[Complexes]()
            states = (each for visit in list(visits) for each in self._states_of(visit))
            for sample in samples_at(
                station, stop, states, partial(self._report, progress, sweeps)
            ):
                sweeps.append(sample.readings)
                if len(sweeps) == self._states:
                    reached = np.array([sample.reached[axis] for axis in station.axes])
                    visit = Visit(self._session, reached, np.array(sweeps).ravel())
                    self._store.add(survey, len(self._visits), visit)
                    self._visits.append(visit)
                    sweeps.clear()

    def _planned(self, progress: Progress) -> SurveyPlan:
        """A probe that rolls spends most of the survey on the array's stronger polarisation."""
        station = self._station
        plan = plan_survey(
            station.bench.array, self._stops, self._anchors, self._states, self._settings.seed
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

    def _fitted(
        self, job: Characterizing, frequencies_hz: list[float], progress: Progress
    ) -> Characterized:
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
            frequencies_hz,
            later_s=later,
            margin_s=_UNKNOWN_OFFSET_WAVELENGTHS / bench.frequency_hz,
            widens=True,
            codes=plan.codes,
        )
        values = direct.of(sweeps, later)
        if direct.gate is None:
            values = values[:, [self._frequencies.index(each) for each in frequencies_hz]]
        values = values.reshape(len(plan.stops), self._states, len(frequencies_hz), -1)
        has_phase = station.receiver.device.has_phase
        sessions, surveys = np.array([each.session for each in self._visits]), []
        held, repeats = plan.held, plan.repeats[:, 1:]
        for hertz, column in zip(frequencies_hz, np.moveaxis(values, 2, 0), strict=True):
            readings = Readings(
                hertz,
                tuple(station.axes),
                reached,
                ports_of(station.channels, tuple(station.axes)),
                plan.codes,
                column,
                has_phase,
                held,
                sessions,
            )
            # A magnitude shows only half of the noise's power.
            noise = rms(np.diff(column, axis=1)[repeats]) / (2**0.5 if has_phase else 1)
            surveys.append(Survey(readings, plan.anchors, noise))
        origin = Origin(
            timestamp(), "characterized over the air", True, instruments=station.identities
        )
        result = characterize(job, surveys, origin, bench.identity, progress)
        return replace(result, calibration=result.calibration.warned(*direct.doubts))


def _job(
    bench: LoadedBench, keep: frozenset[Part], active: Calibration | None, frequencies: list[float]
) -> Characterizing:
    """Refuses to keep what is not known."""
    job = Characterizing(bench.array, bench.geometry, active, keep, bench.gate is not None)
    if not keep:
        return job
    if active is None or active.design is None:
        raise InputError("keep: the active calibration is no characterization; leave it out")
    if not active.covers(np.array(frequencies)):
        raise InputError("keep: the active calibration does not cover these frequencies")
    if "range" in keep and job.known_range is None:
        raise InputError("keep: the range has changed since it was learnt; leave out `range`")
    return job


def _check_readings_fit(station: Station, settings: Document, stops: Floats) -> None:
    """Refuses a bench that would take stored readings for something that they are not."""

    def meaning(tables: Document) -> list[Any]:
        receiver, gate = tables.get("receiver", {}), tables.get("range", {}).get("gate") or {}
        return [*map(receiver.get, ("driver", "channels")), *map(gate.get, ("band_hz", "points"))]

    now = station.bench.lasting_settings()
    if meaning(settings) != meaning(now) or stops.shape[1] != len(station.axes):
        raise InputError(
            "the characterization's readings were taken with another receiver, gate or number of "
            "axes; leave out --resume to measure afresh"
        )


def _check_bench(station: Station) -> None:
    if station.geometry.mount.is_planar and not station.receiver.device.has_phase:
        raise InputError(
            "characterizing on a scanner needs a receiver with phase, and this one reads only "
            "power; `beamctl calibrate` works with that"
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
