"""Everything in a store, read as `Client` would return it. It needs no daemon."""

from contextlib import suppress
from dataclasses import asdict

from beamctl.errors import InputError
from beamctl.formats.output import joined
from beamctl.measurement.evaluation import evaluate_run
from beamctl.measurement.traces import Judging
from beamctl.model.spec import parse
from beamctl.model.units import Document
from beamctl.store.calibrations import CalibrationStore
from beamctl.store.codebooks import CodebookStore
from beamctl.store.database import Database
from beamctl.store.references import ReferenceStore
from beamctl.store.runs import RunStore
from beamctl.store.surveys import SurveyStore

# A list judges about this many readings, counting each run as the second figure at least.
_MOST_JUDGED_READINGS, _LEAST_COST = 100_000, 4000


class Archive:
    def __init__(self, database: Database, keeps_verdicts: bool = False) -> None:
        self._keeps_verdicts = keeps_verdicts
        self.run_store = RunStore(database)
        self.codebook_store = CodebookStore(database)
        self.calibration_store = CalibrationStore(database)
        self.reference_store = ReferenceStore(database)
        self.survey_store = SurveyStore(database)

    def calibrations(self) -> list[Document]:
        records = self.calibration_store.records()
        return [{"id": each.id, "active": each.active} | each.summary for each in records]

    def calibration(self, calibration: int) -> Document:
        return self.calibration_store.document(calibration)

    def codebooks(self) -> list[Document]:
        return [each.to_dict() for each in self.codebook_store.codebooks()]

    def codebook(self, name: str) -> Document:
        codebook, entries = self.codebook_store.read(name)
        return codebook.to_dict(entries)

    def runs(
        self,
        *,
        limit: int = 50,
        before: int | None = None,
        search: str | None = None,
        tag: str | None = None,
        judge: bool = False,
    ) -> list[Document]:
        """With `judge`, runs that have no verdict yet get one, as far as that is quick."""
        rows, left = [], _MOST_JUDGED_READINGS * judge
        for run in self.run_store.summaries(limit, before, search, tag):
            rows.append(asdict(run))
            cost = max(run.readings_planned, _LEAST_COST)
            if run.verdict is None and run.state == "complete" and cost <= left:
                left -= cost
                # Some runs, such as a single reading, cannot be compared.
                with suppress(InputError):
                    rows[-1]["verdict"] = self.comparison_json(run.id)["verdict"]
        return rows

    def comparison(self, run: int, **limits: float | None) -> Document:
        return dict(joined(self.comparison_json(run, **limits)))

    def comparison_json(self, run: int, **limits: float | None) -> Document:
        """The comparison, with its rows left for `json_pieces` to encode a few at a time."""
        measured = self.run_store.read(run)
        evaluation = evaluate_run(measured, parse(Judging, limits, "limits"))
        facts: Document = {"run": run, "simulated": measured.summary.simulated}
        facts |= evaluation.summary()
        if self._keeps_verdicts and all(each is None for each in limits.values()):
            self.run_store.keep_verdict(measured.summary, facts["verdict"])
        return facts | {"comparisons": evaluation.rows()}

    def report(self, run: int, **limits: float | None) -> str:
        from beamctl.report.page import report_page, run_chapter

        measured = self.run_store.read(run)
        chapter = run_chapter(measured, evaluate_run(measured, parse(Judging, limits, "limits")))
        return report_page(chapter["title"], [chapter])
