"""Plans beams in other processes, so that the daemon keeps answering and an abort is immediate."""

import json
import logging
import threading
from collections.abc import Sequence
from functools import partial

from beamctl._worker import Worker, WorkerError, report_progress
from beamctl.daemon.jobs import Job
from beamctl.errors import DaemonError, InputError, LimitError
from beamctl.lab.station import ArrayModel
from beamctl.model.planned_beam import PlannedBeam, planned_beam_cache
from beamctl.model.progress import Progress
from beamctl.planning import Plan, plan_beam, planned_beam
from beamctl.synthesis.beam import Beam

_log = logging.getLogger("beamctl")


class Planner:
    """Remembers its plans, so that using a beam again costs only the wire.

    It serves one bench for life, so a plan is stale only if the calibration has changed.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cache = planned_beam_cache()
        self._workers = {"bench": Worker(), "planning": Worker()}
        self._workers["bench"].start()

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()

    def plan(
        self, job: Job, model: ArrayModel, beam: Beam, quantizer: str, progress: Progress
    ) -> Plan:
        work = partial(plan_beam, model.array, beam, quantizer, report_progress)
        try:
            return self._workers[job.lane].call(work, "planning", progress)
        except WorkerError as error:
            if error.details is None:
                raise DaemonError(
                    "the planning process died; was the machine out of memory?"
                ) from None
            _log.error("%s", error.details)
            raise DaemonError(f"planning hit a bug, shown in the log: it {error}") from None

    def beams(
        self, job: Job, model: ArrayModel, beams: Sequence[Beam], quantizer: str, allow_missed: bool
    ) -> list[PlannedBeam]:
        """Plans every beam, and refuses any that misses its limits unless that is allowed."""
        planned = []
        for index, beam in enumerate(beams):
            key = (model.calibration_id, json.dumps(beam.to_dict()), quantizer)
            with self._lock:
                known = self._cache.get(key)
            if known is None:
                progress = partial(_overall, job.progress, index, len(beams))
                try:
                    plan = self.plan(job, model, beam, quantizer, progress)
                except InputError as error:
                    raise InputError(f"{beam.name or beam.describe()}: {error}") from None
                known = planned_beam(plan).chosen_under(model.calibration_id)
                with self._lock:
                    self._cache[key] = known
            planned.append(known)
        for each in planned:
            if each.missed and not allow_missed:
                raise LimitError(
                    f"{each.name} misses its limits, so nothing was sent or stored: "
                    f"{'; '.join(each.missed)}. Relax them, or pass --allow-missed",
                    each.plan,
                )
        return planned


def _overall(progress: Progress, beam: int, beams: int, stage: str, done: int, total: int) -> None:
    progress(*((stage, done, total) if beams == 1 else ("planning", beam, beams)))
