"""The daemon's operations, which every front calls. Most start a job and return it at once."""

import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from beamctl._version import __version__
from beamctl.calibration.document import from_document
from beamctl.config.bench import LoadedBench
from beamctl.config.calibration_file import read_calibration
from beamctl.daemon.bench_watch import BenchWatch
from beamctl.daemon.jobs import Job, JobQueue, Lane
from beamctl.daemon.lease import Lease
from beamctl.daemon.plans import Planner
from beamctl.errors import DaemonError, InputError
from beamctl.formats.isolation import read_apart
from beamctl.formats.patterns.reading import pattern_in
from beamctl.lab.calibrating import Calibrations
from beamctl.lab.characterizing import Surveying
from beamctl.lab.measuring import doubts_before, duration_s, reopen_run, set_up_run, take_samples
from beamctl.lab.referencing import current_reference, take_reference
from beamctl.lab.refining import Refinement
from beamctl.lab.requests import (
    ApplyRequest,
    CalibrateRequest,
    CharacterizeRequest,
    CodebookRequest,
    CompareRequest,
    MeasureRequest,
    PlanRequest,
    PreviewRequest,
    ReferenceRequest,
    RefineRequest,
    RunChanges,
    UseCalibrationRequest,
)
from beamctl.lab.station import ArrayModel, Station, wire_station
from beamctl.lab.zeros import ZeroWatch
from beamctl.measurement.curves import preview, trace_curves
from beamctl.measurement.evaluation import evaluate_trace
from beamctl.measurement.traces import file_trace
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document
from beamctl.store.archive import Archive
from beamctl.store.codebooks import NameTakenError
from beamctl.store.database import Database
from beamctl.store.positions import PositionStore
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.sector import coverage_of, sector_beams
from beamctl_drivers.interfaces import Condition

# Long enough for a warning, or the time that a run will take, to reach the client before the
# turntable starts.
_TIME_TO_HEAR_S = 0.5
_log = logging.getLogger("beamctl")


class Service:
    def __init__(self, station: Station, database: Database, stack: ExitStack) -> None:
        self._station, self._bench = station, station.bench
        self._state_dir = database.path.parent
        self.archive = Archive(database, keeps_verdicts=True)
        self._runs, self._codebooks = self.archive.run_store, self.archive.codebook_store
        if self._runs.mark_interrupted():
            # The last daemon died in mid-run, so RF may be on and the table on its way.
            station.make_safe()
        self._zeros = ZeroWatch(station, PositionStore(database))
        self._calibrations = Calibrations(station, self.archive.calibration_store)
        self._gain_reference = self._reference_status()
        self._watch = BenchWatch(self._bench)
        for notice in self._bench.warnings + self._calibrations.notices:
            _log.warning("%s", notice)
        self._planner = stack.enter_context(closing(Planner()))
        stack.callback(station.make_safe)
        self.jobs = stack.enter_context(closing(JobQueue()))
        self.aborts = 0
        self.lease = Lease(lambda: self.is_busy)

    @property
    def is_busy(self) -> bool:
        return any(job.lane == "bench" for job in self.jobs.active())

    @property
    def applied(self) -> PlannedBeam | None:
        return self._station.applied

    def status(self) -> Document:
        return {
            "version": __version__,
            "state_dir": str(self._state_dir),
            **self._station.status(),
            "gain_reference": self._gain_reference,
            "lease": self.lease.status(),
            "jobs": [job.snapshot for job in self.jobs.active()],
            "warnings": self._bench_notices() + self._calibrations.notices,
        }

    def codebook_size(self, name: str) -> int:
        return self._codebooks.read(name, [])[0].size

    def codebook(self, name: str) -> Document:
        """A codebook with its entries, and `warnings` of whatever is stale in it for this bench."""
        codebook, beams = self._codebooks.read(name)
        try:
            warnings = codebook.doubts_about(self._bench.identity, beams)
            warnings += self._calibration_doubts(beams[0])
        except InputError as refusal:
            warnings = [str(refusal)]
        return codebook.to_dict(beams) | {"warnings": warnings}

    def edit_run(self, run: int, changes: RunChanges) -> Document:
        with self.lease.lock:
            old = self._runs.summary(run)
            texts: Document = {
                key: getattr(changes, key) or None for key in changes.given("name", "notes")
            }
            tags = sorted({*old.tags, *changes.add_tags}.difference(changes.remove_tags))
            self._runs.relabel(new := replace(old, **texts, tags=tags))
        return asdict(new)

    def delete(self, remove: Callable[[], None], lease: str | None) -> Document:
        """A job that is running or waiting might need what is deleted, so there must be none."""
        with self.lease.lock:
            self.lease.refuse_others(lease)
            if any(
                job.lane == "bench" or job.snapshot["kind"] == "codebook"
                for job in self.jobs.active()
            ):
                raise InputError("the bench is at work, so nothing was deleted; wait until it ends")
            remove()
        return {}

    # These four leave the bench alone, and so may run during a measurement.

    def plan(self, request: PlanRequest) -> Job:
        def work(job: Job) -> Document:
            return self._planned(job, self._station.model, request).plan

        return self._submit("plan", work, "planning")

    def preview(self, request: PreviewRequest) -> Job:
        def work(job: Job) -> Document:
            model, phi = self._station.model, request.phi_deg
            beam = self._planned(job, model, request)
            phi = self._bench.geometry.cut_phi_deg if phi is None else phi
            return preview(beam, model.array, phi, request.frequency_hz)

        return self._submit("preview", work, "planning")

    def compare(self, request: CompareRequest) -> Job:
        def work(job: Job) -> Document:
            model, name, options = self._station.model, request.file_name, request.options
            geometry = self._bench.geometry
            file = (
                request.content_base64,
                name,
                options.reading,
                options,
                self._bench.array,
                geometry,
            )
            imported = read_apart(name, pattern_in, *file, progress=job.progress)
            limits = self._bench.keys.limits.overridden_by(options.limits)
            beam = self._planned(job, model, request)
            trace, changes = file_trace(
                imported.measured,
                beam,
                model.array,
                model.geometry,
                geometry,
                imported.gating is not None,
            )
            evaluation = evaluate_trace(trace, beam, model.array, limits, imported.gating)
            shown = {"warnings": imported.warnings + changes, "curves": trace_curves(name, trace)}
            return evaluation.to_dict() | shown

        return self._submit("compare", work, "planning")

    def create_codebook(self, request: CodebookRequest, lease: str | None) -> Job:
        def check_name() -> None:
            if self._codebooks.has(request.name):
                if not request.replace:
                    raise NameTakenError(request.name)
                # The holder's next `apply` may name this codebook.
                self.lease.refuse_others(lease)

        def work(job: Job) -> Document:
            check_name()
            model, sector, wanted = self._station.model, request.sector, list(request.beams)
            if sector:
                wanted = sector_beams(model.array, wanted[0], sector)
            beams = self._planner.beams(job, model, wanted, request.quantizer, request.allow_missed)
            # Someone may have taken the lease while the beams were planned.
            check_name()
            self._codebooks.save(request.name, beams, self._bench.identity, request.replace)
            covered = {"coverage": coverage_of(model.array, beams, sector)} if sector else {}
            return self.codebook(request.name) | covered

        return self._submit("codebook", work, "planning")

    # The rest drive the bench, one at a time.

    def apply(self, request: ApplyRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            entries = None if request.entry is None else [request.entry]
            [beam] = self._chosen(job, request, [request.beam] if request.beam else [], entries)
            checkpoint = partial(job.progress, "applying", 0, 1)
            checkpoint()
            self._station.apply(beam, checkpoint)
            return beam.summary

        return self._on_bench("apply", work, lease)

    def check_sweep(self, request: MeasureRequest) -> None:
        """Refuses a sweep that cannot be done now, and not after it has waited its turn."""
        set_up_run(self._station, request, [])

    def measure(self, request: MeasureRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            beams = self._chosen(job, request, request.beams, request.entries) or [self._applied()]
            checkpoint = partial(job.progress, "asking the receiver", 0, 1)
            references = self.archive.reference_store
            setup = set_up_run(self._station, request, beams, references, checkpoint)
            warnings = [
                f"{beam.name}: {each}" for beam in beams for each in beam.warnings + beam.missed
            ]
            doubts = self._bench_notices() + doubts_before(setup)
            warnings = doubts + self._calibrations.notices + warnings
            estimate = {"stops": len(setup.stops), "samples": setup.samples}
            estimate["seconds"] = round(duration_s(self._station, setup))
            if request.dry_run:
                return {"run": None, "estimate": estimate, "warnings": warnings}
            self._runs.mark_interrupted()
            job.warn(warnings)
            job.update(estimate=estimate)
            if doubts or (len(setup.axes) > 1 and not self._bench.simulated):
                time.sleep(_TIME_TO_HEAR_S)
            return self._sampled(
                self._runs.begin(setup, request.name, request.notes), job, warnings
            )

        if request.dry_run:
            return self._submit("estimate", work, "planning")
        return self._on_bench("measure", work, lease, request.zeroed)

    def resume(self, run: int, zeroed: bool, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            seconds = reopen_run(self._station, self._runs, run, zeroed)
            job.update(estimate={"seconds": round(seconds)})
            return self._sampled(run, job, self._bench_notices())

        return self._on_bench("resume", work, lease, zeroed)

    def calibrate(self, request: CalibrateRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            return self.archive.calibration(self._calibrations.measure(request, job.progress))

        return self._on_bench("calibrate", work, lease, request.zeroed)

    def characterize(self, request: CharacterizeRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            survey = Surveying(
                self._station, self.archive.survey_store, request, self._calibrations.active
            )
            estimate = survey.estimate()
            if request.dry_run:
                return {"estimate": estimate, "warnings": []}
            job.update(estimate=estimate)
            time.sleep(_TIME_TO_HEAR_S * (not self._bench.simulated))
            calibration, number = survey.run(job.progress)
            kept = self._calibrations.keep(calibration)
            # The readings of a fit that failed stay open, so that they can be fitted again.
            if calibration.quality.trusted:
                self.archive.survey_store.finish(number, kept)
            return self.archive.calibration(kept)

        if request.dry_run:
            return self._submit("estimate", work, "planning")
        return self._on_bench("characterize", work, lease, request.zeroed)

    def reference(self, request: ReferenceRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            store = self.archive.reference_store
            reference, warnings = take_reference(self._station, store, request, job.progress)
            self._gain_reference = self._reference_status()
            return reference.to_dict() | {"warnings": warnings}

        return self._on_bench("reference", work, lease, request.zeroed)

    def use_calibration(self, request: UseCalibrationRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            doubts = []
            if isinstance(request.calibration, dict):
                keys = read_calibration(request.calibration).values
                doubts = self._calibrations.adopt(from_document(keys, "the calibration"))
            else:
                self._calibrations.use(request.calibration)
            summary = self._station.model.calibration_summary
            return {"calibration": summary and summary | {"warnings": doubts}}

        return self._on_bench("use_calibration", work, lease)

    def refine(self, request: RefineRequest, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            station, model = self._station, self._station.model
            if request.save is not None and self._codebooks.has(request.save):
                raise InputError(f"there is a codebook `{request.save}` already; use another name")
            start = self._planner.plan(job, model, request.beam, "search", job.progress)
            refined = Refinement(station, start, request, job.progress).run()
            beam = refined.planned_beam().chosen_under(model.calibration_id)
            station.apply(beam)
            if request.save is not None:
                self._save_refined(request.save, beam)
            return refined.to_dict() | {"plan": beam.plan}

        return self._on_bench("refine", work, lease, request.zeroed)

    def check(self, lease: str | None) -> Job:
        def work(job: Job) -> Document:
            found = self._station.check()
            self._gain_reference = self._reference_status()
            return found

        return self._on_bench("check", work, lease)

    def make_safe(self, lease: str | None) -> Job:
        return self._on_bench("safe", self._make_safe, lease)

    def abort(self) -> list[Job]:
        """Ends every job, and then makes the bench safe. No lease stands in its way."""
        self.aborts += 1
        return [*self.jobs.abort(self.jobs.active()), self.jobs.submit("safe", self._make_safe)]

    def _make_safe(self, job: Job) -> Document:
        self._station.make_safe()
        return {}

    def _on_bench(
        self,
        kind: str,
        work: Callable[[Job], Document],
        lease: str | None,
        zeroed: bool | None = None,
    ) -> Job:
        """Work that moves and measures says whether the user vouches that it is `zeroed`."""

        def renewing(job: Job) -> Document:
            try:
                return work(job) if zeroed is None else self._measuring(job, work, zeroed)
            finally:
                self.lease.renew()

        with self.lease.lock:
            self.lease.admit(lease)
            return self._submit(kind, renewing, "bench")

    def _measuring(self, job: Job, work: Callable[[Job], Document], zeroed: bool) -> Document:
        heard: list[str] = []

        def hear(condition: Condition) -> None:
            self._gain_reference = self._reference_status()
            news = [f"receiver: {each}" for each in condition.warnings]
            news = [each for each in news if each not in heard]
            heard.extend(news)
            if news:
                job.warn(job.snapshot["warnings"] + news)
            if (run := job.snapshot["run"]) is not None:
                self._runs.note_receiver(run, condition.correction, news)

        self._station.on_condition = hear
        with self._zeros.moving(zeroed):
            result = work(job)
        return result | {"warnings": result.get("warnings", []) + heard} if heard else result

    def _submit(self, kind: str, work: Callable[[Job], Document], lane: Lane) -> Job:
        def with_notices(job: Job) -> Document:
            result = work(job)
            if notices := self._bench_notices():
                return result | {"warnings": [*dict.fromkeys(notices + result.get("warnings", []))]}
            return result

        return self.jobs.submit(kind, with_notices, lane)

    def _reference_status(self) -> Document | None:
        if "receiver" not in self._station.instruments:
            return None
        store, power_dbm = self.archive.reference_store, self._station.power_dbm(None)
        reference, stale = current_reference(self._station, store, power_dbm)
        if reference is None:
            return {"stale": stale} if stale else None
        return {"id": reference.id, "created_at": reference.created_at, "stale": None}

    def _bench_notices(self) -> list[str]:
        return self._watch.notices() + self._bench.warnings

    def _sampled(self, run: int, job: Job, warnings: list[str]) -> Document:
        job.warn(warnings)
        job.update(run=run)
        take_samples(self._station, self._runs, run, job.progress)
        return {"run": run, "warnings": warnings}

    def _save_refined(self, name: str, beam: PlannedBeam) -> None:
        """If the name was taken meanwhile, neither that codebook nor this work may be lost."""
        for spare in itertools.chain([name], (f"{name[:190]}-{n}" for n in itertools.count(2))):
            with suppress(NameTakenError):
                self._codebooks.save(spare, [beam], self._bench.identity)
                break
        if spare != name:
            raise InputError(
                f"a codebook `{name}` was made while this ran, and is untouched. The refined beam "
                f"is applied, and was saved as `{spare}`"
            )

    def _planned(self, job: Job, model: ArrayModel, request: PlanRequest) -> PlannedBeam:
        return self._planner.beams(job, model, [request.beam], request.quantizer, True)[0]

    def _applied(self) -> PlannedBeam:
        if (beam := self._station.applied) is None:
            raise InputError("no beam is known to be applied; name one to measure, or apply one")
        return beam.warned(*self._calibration_doubts(beam))

    def _chosen(
        self,
        job: Job,
        request: ApplyRequest | MeasureRequest,
        beams: Sequence[Beam],
        entries: Sequence[int | str] | None,
    ) -> list[PlannedBeam]:
        """The request's beams, all planned or read before any goes to the hardware."""
        if request.codebook is None:
            model = self._station.model
            return self._planner.beams(job, model, beams, request.quantizer, request.allow_missed)
        codebook, stored = self._codebooks.read(request.codebook, entries)
        doubts = codebook.doubts_about(self._bench.identity, stored)
        return [beam.warned(*doubts, *self._calibration_doubts(beam)) for beam in stored]

    def _calibration_doubts(self, beam: PlannedBeam) -> list[str]:
        if beam.calibration == (active := self._station.model.calibration_id):
            return []
        return [
            f"its codes were chosen under calibration {beam.calibration or 'none'}, and the active "
            f"one is {active or 'none'}"
        ]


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
        database = Database.for_daemon(state_dir.resolve())
        station.connect()
        station.start()
        yield Service(station, database, stack)
