"""The daemon's operations. Every front calls these."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from beamctl._version import __version__
from beamctl.config.bench import Bench
from beamctl.daemon.archive import Archive
from beamctl.daemon.jobs import Job, JobQueue
from beamctl.daemon.planner import Planner
from beamctl.errors import DaemonError, InputError, LimitError
from beamctl.lab.database import Database
from beamctl.lab.measuring import measure, sweep_of
from beamctl.lab.requests import ApplyRequest, MeasureRequest, PlanOptions
from beamctl.lab.runs import RunStore
from beamctl.lab.station import Station
from beamctl.lab.wiring import wire
from beamctl.model.units import Document
from beamctl.planning import Plan
from beamctl.synthesis.beam import Beam


class Service:
    def __init__(
        self, station: Station, database: Database, jobs: JobQueue, planner: Planner
    ) -> None:
        self.jobs = jobs
        self._planner = planner
        self._station = station
        self._state_dir = database.path.parent
        self._store = RunStore(database)
        self._store.mark_interrupted()
        self.archive = Archive(self._store)

    def status(self) -> Document:
        return {
            "version": __version__,
            "state_dir": str(self._state_dir),
            **self._station.status(),
            "jobs": [job.snapshot for job in self.jobs.active()],
        }

    def apply(self, request: ApplyRequest) -> Job:
        def work(job: Job) -> Document:
            [plan] = self._plans([request.beam], request, job)
            job.progress("applying", 0, 1)
            self._station.apply(plan)
            return plan.to_dict()

        return self.jobs.submit("apply", work)

    def measure(self, request: MeasureRequest) -> Job:
        def work(job: Job) -> Document:
            plans = self._plans(request.beams, request, job) or [self._applied()]
            run = measure(
                self._station,
                self._store,
                request,
                plans,
                job.progress,
                lambda run: job.update(run=run),
            )
            warnings = [
                f"{plan.name}: {each}" for plan in plans for each in plan.warnings + plan.missed
            ]
            return {"run": run, "warnings": warnings}

        sweep_of(self._station, request)
        return self.jobs.submit("measure", work)

    def _applied(self) -> Plan:
        if self._station.applied is None:
            raise InputError("no beam is known to be applied; name one to measure, or apply one")
        return self._station.applied

    def _plans(self, beams: Sequence[Beam], options: PlanOptions, job: Job) -> list[Plan]:
        """Every beam is planned before any goes to the hardware."""
        plans = []
        for index, beam in enumerate(beams):
            job.progress("planning", index, len(beams))
            try:
                plan = self._planner.plan(
                    self._station.bench._array, beam, options.quantizer, job.progress
                )
            except InputError as error:
                raise InputError(f"{beam.name or beam.describe()}: {error}") from None
            if plan.missed and not options.allow_missed:
                raise LimitError(
                    f"{plan.name} misses its limits, so nothing was sent: "
                    f"{'; '.join(plan.missed)}. Relax them, or pass --allow-missed",
                    plan.to_dict(),
                )
            plans.append(plan)
        return plans


@contextmanager
def open_service(bench: Bench, state_dir: Path) -> Iterator[Service]:
    with ExitStack() as stack:
        wiring = wire(bench, stack)
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(state_dir / "daemon.lock", timeout=0))
        except Timeout:
            raise DaemonError(
                f"another daemon is using {state_dir}; stop it, or pass another --state-dir"
            ) from None
        except OSError as error:
            raise InputError(
                f"{state_dir} cannot be the state directory: {error.strerror}"
            ) from None
        database = Database(state_dir.resolve(), create=True)
        planner = stack.enter_context(closing(Planner()))
        station = Station(bench, wiring)
        station.connect(stack)
        jobs = JobQueue()
        stack.callback(jobs.close)
        yield Service(station, database, jobs, planner)
