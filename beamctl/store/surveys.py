"""Surveys in the store: the raw sweeps of a characterization, kept so that it can be resumed."""

import io
import json
import sqlite3
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.survey_plan import SurveyPlan
from beamctl.model.controls import KINDS
from beamctl.model.identity import BenchIdentity
from beamctl.model.units import Complexes, Document, Floats
from beamctl.store.database import Database


@dataclass(frozen=True, eq=False)
class Visit:
    """`sweeps` is [state, frequency, channel], flattened. `session` counts the interruptions."""

    session: int
    reached: Floats
    sweeps: Complexes


@dataclass(frozen=True, eq=False)
class StoredSurvey:
    """`settings` are all that must be the same for it to go on."""

    id: int
    settings: Document
    plan: SurveyPlan


class SurveyStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(self, bench: BenchIdentity, settings: Document, plan: SurveyPlan) -> StoredSurvey:
        row = json.dumps(bench.to_dict()), json.dumps(settings), _packed(plan)
        with self._database.connect() as connection, connection:
            query = "INSERT INTO surveys (identity, settings, plan) VALUES (?, ?, ?)"
            number = connection.execute(query, row).lastrowid
        assert number is not None
        return StoredSurvey(number, json.loads(row[1]), plan)

    def replan(self, survey: StoredSurvey) -> None:
        """Keeps a survey's new settings and plan, which begins as the old one did."""
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE surveys SET settings = ?, plan = ? WHERE id = ?",
                (json.dumps(survey.settings), _packed(survey.plan), survey.id),
            )

    def unfinished(self, bench: BenchIdentity) -> StoredSurvey | None:
        """This bench's newest survey, unless a calibration was made of it."""
        for row in self._database.rows(
            "SELECT id, identity, calibration FROM surveys ORDER BY id DESC"
        ):
            if _is_of(row["identity"], bench):
                return self._read(row["id"]) if row["calibration"] is None else None
        return None

    def add(self, survey: int, index: int, visit: Visit) -> None:
        blobs = visit.reached.astype("<f8").tobytes(), visit.sweeps.astype("<c16").tobytes()
        with self._database.connect() as connection, connection:
            connection.execute(
                "INSERT INTO survey_visits VALUES (?, ?, ?, ?, ?)",
                (survey, index, visit.session, *blobs),
            )

    def visits(self, survey: int) -> list[Visit]:
        rows = self._database.rows(
            "SELECT * FROM survey_visits WHERE survey = ? ORDER BY visit", survey
        )
        return [
            Visit(
                row["session"],
                np.frombuffer(row["reached"], "<f8"),
                np.frombuffer(row["sweeps"], "<c16"),
            )
            for row in rows
        ]

    def finish(self, survey: int, calibration: int) -> None:
        with self._database.connect() as connection, connection:
            connection.execute(
                "UPDATE surveys SET calibration = ? WHERE id = ?", (calibration, survey)
            )

    def _read(self, number: int) -> StoredSurvey:
        [row] = self._database.rows("SELECT settings, plan FROM surveys WHERE id = ?", number)
        with np.load(io.BytesIO(row["plan"]), allow_pickle=False) as tables:
            codes = {kind: tables[kind].astype(int) for kind in KINDS if kind in tables}
            plan = SurveyPlan(tables["stops"], codes, int(tables["anchors"]))
        return StoredSurvey(number, json.loads(row["settings"]), plan)


def delete_surveys_of(connection: sqlite3.Connection, calibration: int) -> None:
    """Deletes a calibration's survey, with the abandoned ones of its bench that it superseded.

    One of those would otherwise be the bench's newest, and so could be resumed.
    """
    made = connection.execute(
        "SELECT id, identity FROM surveys WHERE calibration = ?", (calibration,)
    ).fetchall()
    for number, identity in made:
        bench = BenchIdentity(**json.loads(identity))
        abandoned = connection.execute(
            "SELECT id, identity FROM surveys WHERE calibration IS NULL AND id < ?", (number,)
        )
        superseded = [(row["id"],) for row in abandoned if _is_of(row["identity"], bench)]
        for table, column in (("survey_visits", "survey"), ("surveys", "id")):
            connection.executemany(
                f"DELETE FROM {table} WHERE {column} = ?", [(number,), *superseded]
            )


def _packed(plan: SurveyPlan) -> bytes:
    tables: dict[str, Any] = {str(kind): each.astype(np.int32) for kind, each in plan.codes.items()}
    np.savez_compressed(packed := io.BytesIO(), stops=plan.stops, anchors=plan.anchors, **tables)
    return packed.getvalue()


def _is_of(stored_identity: str, bench: BenchIdentity) -> bool:
    return not BenchIdentity(**json.loads(stored_identity)).mismatch(bench).is_another_unit
