"""What is stored, read with or without a daemon."""

from beamctl.lab.results import evaluate_run, run_curves
from beamctl.measurement.comparison import Limits
from beamctl.model.spec import parse
from beamctl.model.units import Document
from beamctl.store.calibrations import CalibrationStore
from beamctl.store.codebooks import CodebookStore
from beamctl.store.database import Database
from beamctl.store.runs import RunStore


class Archive:
    def __init__(self, database: Database) -> None:
        self._store = RunStore(database)
        self._codebooks = CodebookStore(database)
        self._calibrations = CalibrationStore(database)

    def calibrations(self) -> list[Document]:
        return self._calibrations.summaries()

    def calibration(self, calibration: int) -> Document:
        return self._calibrations.calibration(calibration)

    def codebooks(self) -> list[Document]:
        return self._codebooks.summaries()

    def codebook(self, name: str) -> Document:
        return self._codebooks.codebook(name)

    def runs(self, *, limit: int = 50, before: int | None = None) -> list[Document]:
        return self._store.summaries(limit, before)

    def run(self, run: int, *, readings: bool = False) -> Document:
        record = self._store.run(run)
        return record | {"readings": self._store.readings(run)} if readings else record

    def readings(self, run: int, *, from_stop: int = 0) -> Document:
        self._store.run(run)
        return self._store.readings(run, from_stop)

    def curves(self, run: int) -> list[Document]:
        return run_curves(self._store.run(run)["setup"], self._store.readings(run))

    def comparison(self, run: int, **limits: float | None) -> Document:
        record = self._store.run(run)
        evaluation = evaluate_run(self._store, record, parse(Limits, limits, "limits"))
        return {"run": run, "simulated": record["simulated"]} | evaluation.to_dict()

    def report(self, run: int, **limits: float | None) -> str:
        from beamctl.report.page import report_page, run_chapter

        record = self._store.run(run)
        chapter = run_chapter(
            record, evaluate_run(self._store, record, parse(Limits, limits, "limits"))
        )
        return report_page(chapter["title"], [chapter])
