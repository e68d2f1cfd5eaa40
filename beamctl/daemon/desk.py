"""Jobs that leave the bench alone, and so may run during a measurement."""

from beamctl.daemon.jobs import Job, JobQueue
from beamctl.daemon.plans import Plans
from beamctl.lab.file_results import cut_in, evaluate_cut
from beamctl.lab.requests import CodebookRequest, CompareRequest, PlanRequest, PreviewRequest
from beamctl.lab.station import Station
from beamctl.measurement.curves import preview, trace_curves
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document
from beamctl.store.codebooks import CodebookStore


class Desk:
    def __init__(
        self, station: Station, jobs: JobQueue, plans: Plans, codebooks: CodebookStore
    ) -> None:
        self._station, self._jobs, self._plans, self._codebooks = station, jobs, plans, codebooks

    def plan(self, request: PlanRequest) -> Job:
        return self._jobs.submit("plan", lambda job: self._planned(request, job).plan, "planning")

    def preview(self, request: PreviewRequest) -> Job:
        def work(job: Job) -> Document:
            array, phi = self._station.array, request.phi_deg
            setting = self._planned(request, job)
            return preview(setting, array, self._station.mount.cut_phi_deg if phi is None else phi)

        return self._jobs.submit("preview", work, "planning")

    def compare(self, request: CompareRequest) -> Job:
        def work(job: Job) -> Document:
            array, bench, name = self._station.array, self._station.bench, request.file_name
            cut, notes = cut_in(request.content_base64, name, bench, request.options)
            setting = self._planned(request, job)
            evaluation = evaluate_cut(cut, setting, array, bench, request.options)
            curves = [trace_curves(name, evaluation.beams[0].traces[0])]
            return evaluation.to_dict() | {"warnings": notes, "curves": curves}

        return self._jobs.submit("compare", work, "planning")

    def create_codebook(self, request: CodebookRequest) -> Job:
        def work(job: Job) -> Document:
            if not request.replace:
                self._codebooks.check_free(request.name)
            settings = self._plans.settings(
                job, request.beams, request.quantizer, request.allow_missed
            )
            self._codebooks.save(request.name, settings, self._station.bench)
            return self._codebooks.codebook(request.name)

        return self._jobs.submit("codebook", work, "planning")

    def _planned(self, request: PlanRequest, job: Job) -> PlannedBeam:
        return self._plans.settings(job, [request.beam], request.quantizer, allow_missed=True)[0]
