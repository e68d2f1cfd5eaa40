"""Beams → settings for the bench, remembered so that a second use costs only the wire."""

import json
import threading
from collections.abc import Sequence
from functools import partial

from beamctl.daemon.jobs import Job
from beamctl.daemon.planner import Planner
from beamctl.errors import InputError, LimitError
from beamctl.lab.station import Station
from beamctl.model.planned_beam import PlannedBeam, planned_beam_cache
from beamctl.model.progress import Progress
from beamctl.planning import Plan, planned_beam
from beamctl.synthesis.beam import Beam


class Plans:
    """Each lane of jobs plans in a process of its own."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._lock = threading.Lock()
        self._cache = planned_beam_cache()
        self._planners = {"bench": Planner(), "planning": Planner()}
        self._planners["bench"].start()

    def close(self) -> None:
        for planner in self._planners.values():
            planner.close()

    def searched(self, job: Job, beam: Beam) -> Plan:
        return self._planners[job.lane].plan(self._station.array, beam, "search", job.progress)

    def settings(
        self, job: Job, beams: Sequence[Beam], quantizer: str, allow_missed: bool
    ) -> list[PlannedBeam]:
        array, calibration = self._station.array, self._station.calibration_id
        settings = []
        for index, beam in enumerate(beams):
            key = (array, json.dumps(beam.to_dict()), quantizer)
            with self._lock:
                setting = self._cache.get(key)
            if setting is None:
                progress = partial(_overall, job.progress, index, len(beams))
                try:
                    plan = self._planners[job.lane].plan(array, beam, quantizer, progress)
                except InputError as error:
                    raise InputError(f"{beam.name or beam.describe()}: {error}") from None
                setting = planned_beam(plan).noting(calibration=calibration)
                with self._lock:
                    self._cache[key] = setting
            settings.append(setting)
        if not allow_missed:
            _refuse_missed(settings)
        return settings


def _overall(progress: Progress, beam: int, beams: int, stage: str, done: int, total: int) -> None:
    progress(*((stage, done, total) if beams == 1 else ("planning", beam, beams)))


def _refuse_missed(settings: Sequence[PlannedBeam]) -> None:
    for setting in settings:
        if missed := setting.plan["missed"]:
            raise LimitError(
                f"{setting.name} misses its limits, so nothing was sent or stored: "
                f"{'; '.join(missed)}. Relax them, or pass --allow-missed",
                setting.plan,
            )
