"""The daemon's operations on the bench, which every front calls."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from beamctl._version import __version__
from beamctl.config.bench import LoadedBench
from beamctl.daemon.calibration_service import Calibrations
from beamctl.daemon.desk import Desk
from beamctl.daemon.jobs import Job, JobQueue
from beamctl.daemon.lease import Lease
from beamctl.daemon.plans import Plans
from beamctl.errors import DaemonError, InputError
from beamctl.lab.checking import check_station
from beamctl.lab.measuring import begin_run, reopen_run, sweep_of, take_samples
from beamctl.lab.refining import Refinement
from beamctl.lab.requests import (
    ApplyRequest,
    CalibrateRequest,
    MeasureRequest,
    RefineRequest,
    UseCalibrationRequest,
)
from beamctl.lab.station import Station
from beamctl.lab.wiring import wire_station
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document
from beamctl.planning import planned_beam
from beamctl.store.archive import Archive
from beamctl.store.codebooks import CodebookStore
from beamctl.store.database import Database
from beamctl.store.runs import RunStore
from beamctl.synthesis.beam import Beam


class Service:
    def __init__(self, station: Station, database: Database, stack: ExitStack) -> None:
        self._station = station
        self._state_dir = database.path.parent
        self._runs, self._codebooks = RunStore(database), CodebookStore(database)
        if self._runs.mark_interrupted():
            # The last daemon died in mid-run, so RF may be on and the table on its way.
            station.make_safe()
        self.archive = Archive(database)
        self._calibrations = Calibrations(station, database)
        self._plans = stack.enter_context(closing(Plans(station)))
        stack.callback(station.make_safe)
        self.jobs = stack.enter_context(closing(JobQueue()))
        self.desk = Desk(station, self.jobs, self._plans, self._codebooks)
        self.lease = Lease(lambda: self.is_busy)

    @property
    def is_busy(self) -> bool:
        return any(job.lane == "bench" for job in self.jobs.active())

    @property
    def applied(self) -> PlannedBeam | None:
        return self._station.applied

    def codebook_size(self, name: str) -> int:
        return int(self._codebooks.summary(name)["size"])

    def status(self) -> Document:
        return {
            "version": __version__,
            "state_dir": str(self._state_dir),
            **self._station.status(),
            "lease": self.lease.status(),
            "jobs": [job.snapshot for job in self.jobs.active()],
        }

    def apply(self, request: ApplyRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            entries = None if request.entry is None else [request.entry]
            [setting] = self._chosen([request.beam] if request.beam else [], entries, request, job)
            checkpoint = partial(job.progress, "applying", 0, 1)
            checkpoint()
            self._station.apply(setting, checkpoint)
            return setting.summary

        return self._on_bench("apply", work, lease)

    def measure(self, request: MeasureRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            settings = self._chosen(request.beams, request.entries, request, job) or [
                self._applied()
            ]
            self._runs.mark_interrupted()
            result = self._sampled(begin_run(self._station, self._runs, request, settings), job)
            warnings = [
                f"{each.name}: {warning}"
                for each in settings
                for warning in each.plan["warnings"] + each.plan["missed"]
            ]
            return result | {"warnings": warnings}

        sweep_of(self._station, request)
        return self._on_bench("measure", work, lease)

    def resume(self, run: int, zeroed: bool, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            reopen_run(self._station, self._runs, run, zeroed)
            return self._sampled(run, job)

        return self._on_bench("resume", work, lease)

    def calibrate(self, request: CalibrateRequest, lease: str | None) -> Job:
        return self._on_bench(
            "calibrate", lambda job: self._calibrations.measure(request, job.progress), lease
        )

    def use_calibration(self, request: UseCalibrationRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            which = request.calibration
            return (
                self._calibrations.add(which)
                if isinstance(which, dict)
                else self._calibrations.use(which)
            )

        return self._on_bench("use_calibration", work, lease)

    def refine(self, request: RefineRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            station = self._station
            if request.save is not None:
                self._codebooks.check_free(request.save)
            start = self._plans.searched(job, request.beam)
            plan, result = Refinement(station, start, request, job.progress).run()
            # What was measured stands above what the model predicts of these codes.
            setting = planned_beam(plan).noting(
                calibration=station.calibration_id, missed=[], refined=result
            )
            station.apply(setting)
            if request.save is not None:
                self._codebooks.save(request.save, [setting], station.bench)
            return result | {"plan": setting.plan}

        return self._on_bench("refine", work, lease)

    def check(self, lease: str | None) -> Job:
        return self._on_bench("check", lambda _: check_station(self._station), lease)

    def make_safe(self, lease: str | None) -> Job:
        return self._on_bench("safe", self._make_safe, lease)

    def abort(self) -> list[Job]:
        """Ends every job, and then makes the bench safe. No lease stands in its way."""
        return [*self.jobs.abort(self.jobs.active()), self.jobs.submit("safe", self._make_safe)]

    def _make_safe(self, job: Job) -> Document:
        self._station.make_safe()
        return {}

    def _on_bench(self, kind: str, work: Callable[[Job], Document], lease: str | None) -> Job:
        def renewing(job: Job) -> Document:
            try:
                return work(job)
            finally:
                self.lease.renew()

        with self.lease.lock:
            self.lease.admit(lease)
            return self.jobs.submit(kind, renewing)

    def _sampled(self, run: int, job: Job) -> Document:
        job.update(run=run)
        take_samples(self._station, self._runs, run, job.progress)
        return {"run": run, "warnings": []}

    def _applied(self) -> PlannedBeam:
        if self._station.applied is None:
            raise InputError("no beam is known to be applied; name one to measure, or apply one")
        return self._station.applied

    def _chosen(
        self,
        beams: Sequence[Beam],
        entries: Sequence[int | str] | None,
        request: ApplyRequest | MeasureRequest,
        job: Job,
    ) -> list[PlannedBeam]:
        """Every beam is planned before any goes to the hardware."""
        if request.codebook is not None:
            stored = self._codebooks.settings(request.codebook, entries, self._station.bench.array)
            return [_noting_calibration(each, self._station.calibration_id) for each in stored]
        return self._plans.settings(job, beams, request.quantizer, request.allow_missed)


def _noting_calibration(setting: PlannedBeam, active: int | None) -> PlannedBeam:
    if (planned := setting.plan.get("calibration")) == active:
        return setting
    warning = (
        f"its codes were chosen under calibration {planned or 'none'}, and the active one is "
        f"{active or 'none'}"
    )
    return setting.noting(warnings=[*setting.plan["warnings"], warning])


@contextmanager
def open_service(bench: LoadedBench, state_dir: Path) -> Iterator[Service]:
    with ExitStack() as stack:
        station = wire_station(bench, stack)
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
        station.connect()
        yield Service(station, database, stack)
